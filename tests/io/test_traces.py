"""SEG-Y, SU and RSF: public files, files that other libraries write, and damaged ones."""

import struct
import warnings

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st

import wavegpu as wg
from tests.support import COARSE_INTERFACES, data, small_model, small_problem
from wavegpu._io.segy import from_ibm

with warnings.catch_warnings(action="ignore"):
    import obspy


@pytest.mark.parametrize(
    ("name", "shape", "interval", "total"),
    [
        ("small.sgy", (25, 50), 0.004, 4025.3059),
        ("small-lsb.sgy", (25, 50), 0.004, 4025.3059),
        ("small.su", (25, 50), None, 4025.3059),
        ("small-lsb.su", (25, 50), None, 4025.3059),
        ("f3.sgy", (414, 75), 0.004, 780251),
        ("shot-gather.sgy", (61, 25), 0.001, 8987.4997),
        ("unit_test_shot_records_1.segy", (120, 501), 0.002, 0),
    ],
)
def test_public_files(name, shape, interval, total):
    traces = wg.read_traces(data(f"formats/{name}"))
    assert (traces.data.shape, traces.sample_interval) == (shape, interval)
    assert traces.data.sum(dtype=float) == pytest.approx(total, abs=1e-3)


def test_headers_of_public_files():
    assert wg.read_traces(data("formats/f3.sgy")).source_x[0] == 620197.2
    assert wg.read_traces(data("formats/multi-text.sgy")).data.shape == (1, 1)
    assert list(np.unique(wg.read_traces(data("formats/shot-gather.sgy")).record)) == [2, 3, 5, 8]
    assert wg.read_traces(data("formats/small.su"), sample_interval=0.004).sample_interval == 0.004
    judi = wg.read_traces(data("formats/unit_test_shot_records_1.segy"))
    assert (set(judi.source_x), judi.receiver_x[0], judi.receiver_x[-1]) == ({100}, 50, 1150)
    section = wg.read_traces(data("formats/image2d.rsf"))
    assert (section.data.shape, section.sample_interval) == ((128, 512), 0.004)
    np.testing.assert_array_equal(
        section.data.ravel(), np.frombuffer(data("formats/image2d.rsf").read_bytes()[-4 * 128 * 512 :], "<f4")
    )


def test_ibm_floats_need_not_be_normalised():
    bits = np.array([0xC276A000, 0x41100000, 0x42010000, 0x46000001, 0, 0x40800000], np.uint32)
    assert list(from_ibm(bits)) == [-118.625, 1, 1, 1, 0, 0.5]


def write_with_segyio(path, values, code=5, endian="big", scalar=-10):
    """Write (trace, sample) as one shot at 2 ms, and return the path. Header fields are named by their first byte."""
    spec = segyio.spec()
    spec.format = code
    spec.endian = endian
    spec.samples = 2.0 * np.arange(values.shape[1])
    spec.tracecount = len(values)
    with segyio.create(str(path), spec) as file:
        for i, trace in enumerate(values):
            file.header[i] = {73: 1234, 81: 10 * i, 71: scalar, 41: -50, 49: 30, 69: scalar, 115: len(trace), 117: 2000}
            file.trace[i] = trace.astype(file.dtype)
    return path


@given(
    st.sampled_from([1, 2, 3, 5, 6, 8]),
    st.sampled_from(["big", "little"]),
    st.sampled_from([-100, -1, 0, 10]),
    st.integers(1, 9),
    st.integers(2, 300),
)
def test_whatever_segyio_writes_is_read(tmp_path_factory, code, endian, scalar, count, samples):
    values = np.random.default_rng(samples).integers(-120, 120, (count, samples))
    traces = wg.read_traces(write_with_segyio(tmp_path_factory.mktemp("segy") / "a.sgy", values, code, endian, scalar))
    factor = -1 / scalar if scalar < 0 else scalar or 1
    np.testing.assert_array_equal(traces.data, values)
    np.testing.assert_allclose(traces.receiver_x, 10 * factor * np.arange(count))
    np.testing.assert_allclose(
        [traces.source_x[0], traces.source_z[0], traces.receiver_z[0]], factor * np.array([1234, 30, 50])
    )


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [50, 257, 512])
def test_seismic_unix_in_either_byte_order(tmp_path, order, samples):
    values = np.random.default_rng(0).standard_normal((4, samples)).astype(np.float32)
    stream = obspy.Stream([obspy.Trace(row, {"delta": 0.002}) for row in values])
    with warnings.catch_warnings(action="ignore"):
        stream.write(tmp_path / "a.su", "SU", byteorder=order)
    traces = wg.read_traces(tmp_path / "a.su")
    np.testing.assert_array_equal(traces.data, values)
    assert traces.sample_interval == 0.002


def test_an_open_count_of_text_headers_and_feet(tmp_path):
    path = write_with_segyio(tmp_path / "a.sgy", np.ones((2, 5)))
    raw = bytearray(path.read_bytes())
    raw[3504:3506], raw[3254:3256] = struct.pack(">h", -1), struct.pack(">h", 2)
    path.write_bytes(raw[:3600] + b"words".ljust(3200) + "((SEG: EndText))".ljust(3200).encode("cp037") + raw[3600:])
    traces = wg.read_traces(path)
    assert (traces.data.sum(), traces.source_x[0]) == (10, pytest.approx(123.4 * 0.3048))


def test_rsf_with_shot_and_offset_axes(tmp_path):
    values = np.arange(24, dtype=">f4").reshape(2, 3, 4)
    values.tofile(tmp_path / "a.rsf@")
    (tmp_path / "a.rsf").write_text(
        'n1=9 n1=4 d1=4 unit1=ms n2=3 o2=0.1 d2=0.025 label2="Offset" unit2="km" n3=2 o3=500 d3=50 label3="Shot" '
        'unit3="m" data_format="xdr_float" in="/moved/from/here/a.rsf@"'
    )
    traces = wg.read_traces(tmp_path / "a.rsf")
    shots, gathers = traces.shots(wg.Ricker(10))
    assert traces.sample_interval == 0.004
    np.testing.assert_allclose(shots[1].receivers.x, [650, 675, 700])
    np.testing.assert_array_equal(gathers[1], values[1])


@pytest.mark.parametrize("source", ["touch MARK |", "| touch MARK", "$(touch MARK)", "`touch MARK`", "/dev/zero"])
def test_an_rsf_header_runs_no_command_and_reads_no_device(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.rsf").write_text(f'n1=4 n2=2 in="{source}"')
    with pytest.raises(ValueError, match="does not exist"):
        wg.read_traces("a.rsf")
    assert not (tmp_path / "MARK").exists()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("a.sgy", lambda raw: raw[:-7], "cut short"),
        ("a.sgy", lambda raw: raw[:100], "cut short or not SEG-Y"),
        ("a.sgy", lambda raw: b"", "empty"),
        ("a.sgy", lambda raw: raw[3600:], "not SEG-Y"),
        ("a.su", lambda raw: raw, "not Seismic Unix"),
        ("a.sgy", lambda raw: b"\x93NUMPY" + raw, "contents are npy"),
        ("a.sgy", lambda raw: raw[:3504] + b"\x7f\xff" + raw[3506:3500] + raw[3506:-4], "cut short"),
        ("a.sgy", lambda raw: raw[:3216] + b"\x0f\xa0" + raw[3218:], "from 2000 to 4000 .* sample_interval="),
        ("a.rsf", lambda raw: b"n1=99999999999 n2=99999999999\x0c\x0c\x04" + raw, "cut short, or the header"),
        ("a.rsf", lambda raw: b"n1=-4\x0c\x0c\x04", "not a count"),
        ("a.xyz", lambda raw: raw, "Pass format="),
    ],
)
def test_a_damaged_or_mislabelled_file_is_refused(tmp_path, name, change, message):
    (tmp_path / name).write_bytes(change(write_with_segyio(tmp_path / "good.sgy", np.ones((20, 50))).read_bytes()))
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        wg.read_traces(tmp_path / name)


@given(
    st.sampled_from(["sgy", "su", "rsf"]),
    st.lists(st.tuples(st.integers(0, 740), st.integers(0, 255)), max_size=12),
    st.integers(0, 2),
)
def test_corrupted_headers_give_traces_or_a_value_error(tmp_path_factory, suffix, changes, cut):
    path = tmp_path_factory.mktemp("fuzz") / f"a.{suffix}"
    whole = write_with_segyio(path, np.ones((3, 40))).read_bytes()
    raw = bytearray(
        {"sgy": whole, "su": whole[3600:], "rsf": b"n1=40 d1=0.004 n2=3 o2=1\x0c\x0c\x04" + bytes(480)}[suffix]
    )
    for place, value in changes:
        raw[{"sgy": 3200 + place, "su": place % 240, "rsf": place % 27}[suffix]] = value
    path.write_bytes(raw[: len(raw) - cut // 2 * 4])
    try:
        assert wg.read_traces(path).data.nbytes <= 8 * len(raw)
    except ValueError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(("interval", "origin"), [(0.004, 0.0), (20e-6, 0.0), (0.001, 6_200_000.25)])
def test_written_segy_reads_back_in_segyio_and_obspy(tmp_path, interval, origin):
    base = small_model((12, 14, 15))
    model = wg.Model(base.vp, base.spacing, origin=(0, origin, origin))
    receivers = wg.Receivers(x=origin + np.array([5.5, 100.25, 131]), y=origin + 7, z=[4.5, 88, 109])
    shot = wg.Shot(wg.Source(x=origin + 63.75, y=origin + 52, z=17.25, wavelet=wg.Ricker(20)), receivers)
    result = wg.simulate(model, shot, 0.12, sample_interval=interval, spacing="model")
    path = tmp_path / "$(a) b;'.sgy"
    result.save(path)

    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], result.traces["pressure"])
        assert file.bin[segyio.BinField.Interval] == file.header[0][117] == round(interval * 1e6)
        np.testing.assert_array_equal(file.attributes(81)[:] / -file.header[0][71], receivers.x)
    with path.open("rb") as file:
        stream = obspy.read(file, "SEGY", unpack_trace_headers=True)
    for trace, expected, x, z in zip(stream, result.traces["pressure"], receivers.x, receivers.z, strict=True):
        header = trace.stats.segy.trace_header
        across = -header.scalar_to_be_applied_to_all_coordinates
        down = -header.scalar_to_be_applied_to_all_elevations_and_depths
        np.testing.assert_array_equal(trace.data, expected)
        assert trace.stats.delta == pytest.approx(interval)
        assert (header.group_coordinate_x / across, header.source_coordinate_y / across) == (x, origin + 52)
        assert (-header.receiver_group_elevation / down, header.source_depth_below_surface / down) == (z, 17.25)
    (again,), (gather,) = wg.read_traces(path).shots(wg.Ricker(20), 3)
    assert again.sources == shot.sources
    np.testing.assert_array_equal([again.receivers.x, again.receivers.z], [receivers.x, receivers.z])
    np.testing.assert_array_equal(gather, result.traces["pressure"])


@COARSE_INTERFACES
def test_components_keep_their_names(tmp_path):
    model, shot = small_problem("elastic")
    result = wg.simulate(model, wg.Shot(shot.sources[0], shot.receivers), 0.1, output=tmp_path / "a.sgy")
    traces = wg.read_traces(tmp_path / "a.sgy")
    for name, values in result.traces.items():
        np.testing.assert_array_equal(traces.data[traces.component == name], values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample_interval": 1 / 300}, "whole number of microseconds"),
        ({"sample_interval": 0.04}, "from 1 to 32767"),
        ({"duration": 40, "sample_interval": 0.001}, "at most 32767 samples"),
        ({"snapshots": [0.05]}, "no snapshots"),
        ({"origin": 3e9}, "cannot hold positions"),
        ({"sources": 2}, "one source position"),
    ],
)
@pytest.mark.parametrize("function", [wg.simulate, wg.simulate_survey])
def test_what_segy_cannot_hold_is_refused_before_the_run(tmp_path, monkeypatch, function, changes, message):
    monkeypatch.setattr("wavegpu._running.run.make_programs", None)
    options = {"duration": 0.1, **changes}
    x = options.pop("origin", 0)
    shot = wg.Shot([wg.Source(x=x + 9, z=9, wavelet=wg.Ricker(20))] * options.pop("sources", 1), wg.Receivers(x=x, z=5))
    with pytest.raises(ValueError, match=message):
        function(wg.Model(small_model().vp, 10, origin=(0, x)), shot, output=tmp_path / "a.sgy", **options)
    assert not list(tmp_path.iterdir())
