"""Writers of test files, which follow the formats' definitions and return the file's name; and checks of messages."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import wavegpu as wg

FOOT = 0.3048
RICKER = wg.Ricker(15)
VP = 5000 + 200.0 * np.arange(4)[:, None] + 10 * np.arange(6)  # plausible in m/s and in ft/s
CUBE = VP[:, None, :] + np.arange(3)[:, None]
PULSE = np.array([0, -0.25, 0.5, 1, 0.5, -0.125, 0])

# In an empty folder, and with any warning that a test does not expect as a failure.
STRICT = [pytest.mark.usefixtures("in_empty_folder"), pytest.mark.filterwarnings("error::UserWarning")]


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=1e-6)


def warned(message):
    return pytest.warns(UserWarning, match=message)


def refused(message):
    return pytest.raises(ValueError, match=message)


def text(name, content):
    Path(name).write_text(content, encoding="utf-8")
    return name


def npy(name, values):
    np.save(name, values)
    return name


def npz(variables):
    np.savez("a.npz", **variables)
    return "a.npz"


def matlab_5(variables):
    scipy.io.savemat("a.mat", variables, do_compression=True)
    return "a.mat"


def matlab_7_3(variables):
    """Write HDF5 behind a block of 512 bytes, with the axes reversed. A list becomes a cell array."""

    def write(group, name, values):
        if isinstance(values, list):
            cells = [write(file.require_group("#refs#"), f"{name}{n}", cell).ref for n, cell in enumerate(values)]
            dataset = group.create_dataset(name, data=np.array([cells], h5py.ref_dtype).T)
        else:
            dataset = group.create_dataset(name, data=np.atleast_2d(values).T)
        dataset.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(values, list) else "double")
        return dataset

    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, values in variables.items():
            write(file, name, values)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")
    return "a.mat"


def plain_hdf5(variables):
    with h5py.File("a.h5", "w") as file:
        file.update(variables)
    return "a.h5"


ARCHIVES = [npz, matlab_5, matlab_7_3, plain_hdf5]


def lines(rows):
    """Return rows of numbers as text, with blanks between them."""
    return "".join(" ".join(f"{value:.10g}" for value in row) + "\n" for row in rows)


def rsf(name, values, keys):
    """Write an RSF header with these further `keys`, and its data. The last axis of `values` is axis 1."""
    values.astype("<f4").tofile(f"{name}@")
    sizes = " ".join(f"n{axis}={size}" for axis, size in enumerate(values.shape[::-1], 1))
    return text(name, f'{sizes} {keys} data_format="native_float" in="{name}@"\n')


def packed(size, fields, first=1):
    """Return a header of `size` bytes from {first byte: (struct code, value)}. Bytes are numbered from `first`."""
    block = bytearray(size)
    for byte, (kind, value) in fields.items():
        struct.pack_into(f">{kind}", block, byte - first, value)
    return bytes(block)


def trace_records(traces, header=lambda _: {}, extension=lambda _: b""):
    """Return traces as SEG-Y stores them. `header` and `extension` give the fields and the bytes for trace i."""
    usual = {115: ("H", traces.shape[1] % 65536), 117: ("H", 2000)}
    return b"".join(
        packed(240, usual | header(i)) + extension(i) + trace.astype(">f4").tobytes() for i, trace in enumerate(traces)
    )


def segy(name, traces, binary=None, title="", trailer=b"", **records):
    """Write SEG-Y of revision 1 with IEEE floats, 2 ms apart. `binary` overrides fields of the binary header."""
    fields = {3217: ("H", 2000), 3221: ("H", traces.shape[1] % 65536), 3225: ("h", 5), 3501: ("B", 1), 3503: ("h", 1)}
    head = f"C 1 {title}".ljust(3200).encode("cp037") + packed(400, fields | (binary or {}), 3201)
    Path(name).write_bytes(head + trace_records(traces, **records) + trailer)
    return name


def sps_points(kind, rows, revised=True, headers=()):
    """Return SPS records of the `kind` "S" or "R", from rows of line, point, x, y, elevation and depth."""
    lines = [f"{'H00 SPS format version num.':32}{'SPS 2.1' if revised else 'SPS001'};"]
    lines += [f"{record:32}{value};" for record, value in headers]
    for line, point, x, y, elevation, depth in rows:
        start = f"{line:10.2f}{point:10.2f}  " if revised else f"{line:<16}{point:8}"
        lines.append(f"{kind}{start}1G1{0:4}{depth:4.1f}".ljust(46) + f"{x:9.1f}{y:10.1f}{elevation:6.1f}123081500")
    return "".join(f"{line:80}\n" for line in lines)


def sps_relations(rows, revised=True):
    """Return SPS relation records.

    A row holds the record, the source's line and point, the first and last channel and their step, and the receivers'
    line with its first and last point.
    """
    new = "X{0:6}{1:8}11{2:10.2f}{3:10.2f}1{4:5}{5:5}{6}{7:10.2f}{8:10.2f}{9:10.2f}1\n"
    old = "X{0:<6}{1:4}11{2:<16}{3:8}1{4:4}{5:4}{6}{7:<16}{8:8}{9:8}1\n"
    return "".join((new if revised else old).format(1, *row) for row in rows)


def receivers(content, name="r.txt", **keymessage):
    """Return the (x, z) of each receiver that is read from a table with this content."""
    shots = wg.read_shots(text("s.csv", "x,z\n50,5\n"), text(name, content), wavelet=RICKER, **keymessage)
    return np.c_[shots[0].receivers.x, shots[0].receivers.z]
