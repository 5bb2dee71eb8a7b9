"""Reading SEG-Y and Seismic Unix (SU) files. Bytes are numbered from 1, as the standard numbers them.

segyio is not used for this: it cannot detect the byte order, and it misreads unnormalised IBM floats and an open count
of text headers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import STRAINS
from wavegpu._descriptions.components import STRAIN_RATE, Quantity
from wavegpu._io.formats import require_room
from wavegpu._numerics.arrays import row_blocks

# Sizes in bytes.
TEXT_HEADER = 3200
FILE_HEADER = 3600  # the text header and the binary header
TRACE_HEADER = 240

# The codes of sample formats, and NumPy's type for each.
IBM = 1
IEEE = 5
SAMPLE_TYPES = {
    IBM: "u4",
    2: "i4",
    3: "i2",
    IEEE: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}

# Some programs fill the fields that they do not use with blanks.
_ASCII_BLANK = 0x20
_EBCDIC_BLANK = 0x40
BLANKS = (_ASCII_BLANK, _EBCDIC_BLANK)


class HeaderField(NamedTuple):
    """Where a number lies in a header, and how it is stored."""

    first_byte: int
    dtype: str  # NumPy's code, without the byte order

    @property
    def span(self) -> slice:
        return slice(self.first_byte - 1, self.first_byte - 1 + np.dtype(self.dtype).itemsize)


# The fields of a trace header. "kind" is the trace identification code, and the last four are SU's.
FIELDS = {
    "record": HeaderField(9, "i4"),
    "kind": HeaderField(29, "i2"),
    "receiver_elevation": HeaderField(41, "i4"),
    "source_elevation": HeaderField(45, "i4"),
    "source_depth": HeaderField(49, "i4"),
    "elevation_scalar": HeaderField(69, "i2"),
    "coordinate_scalar": HeaderField(71, "i2"),
    "source_x": HeaderField(73, "i4"),
    "source_y": HeaderField(77, "i4"),
    "receiver_x": HeaderField(81, "i4"),
    "receiver_y": HeaderField(85, "i4"),
    "coordinate_units": HeaderField(89, "i2"),
    "delay": HeaderField(109, "i2"),
    "samples": HeaderField(115, "u2"),
    "interval": HeaderField(117, "u2"),
    "cdp_x": HeaderField(181, "i4"),
    "cdp_y": HeaderField(185, "i4"),
    "inline": HeaderField(189, "i4"),
    "crossline": HeaderField(193, "i4"),
    "unit": HeaderField(203, "i2"),
    "time_scalar": HeaderField(215, "i2"),
    "d1": HeaderField(181, "f4"),
    "f1": HeaderField(185, "f4"),
    "d2": HeaderField(189, "f4"),
    "f2": HeaderField(193, "f4"),
}
# The fields of revision 2's first extension to a trace header. Each takes the place of its namesake, unless it is zero.
EXTENDED = {
    "record": HeaderField(17, "i8"),
    "receiver_elevation": HeaderField(33, "f8"),
    "receiver_depth": HeaderField(41, "f8"),
    "source_elevation": HeaderField(49, "f8"),
    "source_depth": HeaderField(57, "f8"),
    "source_x": HeaderField(97, "f8"),
    "source_y": HeaderField(105, "f8"),
    "receiver_x": HeaderField(113, "f8"),
    "receiver_y": HeaderField(121, "f8"),
    "samples": HeaderField(137, "u4"),
    "interval": HeaderField(145, "f8"),
}
# The name in the last 8 bytes of that extension: in ASCII, in EBCDIC, or left out.
_EXTENSION_NAMES = (b"SEG00001", "SEG00001".encode("cp037"), bytes(8))

# The fields of the binary header, counted from the start of the file.
_BINARY_FIELDS = {
    "interval": HeaderField(3217, "u2"),
    "samples": HeaderField(3221, "u2"),
    "sample_format": HeaderField(3225, "i2"),
    "measurement_system": HeaderField(3255, "i2"),
    "extended_samples": HeaderField(3269, "u4"),
    "extended_interval": HeaderField(3273, "f8"),
    "revision_bytes": HeaderField(3501, "u2"),
    "minor_revision": HeaderField(3502, "u1"),
    "extended_text_headers": HeaderField(3505, "i2"),
    "trace_header_extensions": HeaderField(3507, "u4"),
    "trace_header_extensions_in_2_1": HeaderField(3507, "u2"),  # revision 2.1 gives two bytes to another field
    "traces": HeaderField(3513, "u8"),
    "first_trace_offset": HeaderField(3521, "u8"),
    "trailers": HeaderField(3529, "i4"),
}
_FIRST_OPTIONAL_BYTE = 3261
_FEET = 2  # as the measurement system

# The codes of a trace's unit.
OTHER_UNIT = -1
PASCALS = 1
METRES = 5
METRES_A_SECOND = 6
METRES_A_SECOND_SQUARED = 7
MOTION_UNITS = {
    Quantity.VELOCITY: METRES_A_SECOND,
    Quantity.DISPLACEMENT: METRES,
    Quantity.ACCELERATION: METRES_A_SECOND_SQUARED,
}

# Trace identification codes.
SEISMIC_DATA = 1
MOTION_KINDS = {"z": 12, "y": 13, "x": 14}  # the vertical, cross-line and in-line components
_FIRST_FREE_KIND = 256  # the standard has no code for strain, and leaves these free


class TraceCodes(NamedTuple):
    """How a trace header names a component."""

    kind: int  # the trace identification code
    unit: int


STRAIN_CODES = {
    name: TraceCodes(kind, OTHER_UNIT) for kind, name in enumerate((*STRAINS, STRAIN_RATE), _FIRST_FREE_KIND)
}
_MOTION_CODES = {
    quantity.value + axis: TraceCodes(kind, unit)
    for quantity, unit in MOTION_UNITS.items()
    for axis, kind in MOTION_KINDS.items()
}
COMPONENT_CODES = {"pressure": TraceCodes(SEISMIC_DATA, PASCALS), **_MOTION_CODES, **STRAIN_CODES}

_BLOCK_BYTES = 1 << 22  # read at a time
_TRIAL_TRACES = 64  # how many are looked at to tell whether a layout fits a file


@dataclass(frozen=True)
class TraceFile:
    """The layout of a file of equally long traces, each behind its header. Slicing it reads (trace, sample)."""

    path: Path
    byte_order: str  # "<" or ">"
    offset: int  # bytes before the first trace
    sample_format: int  # a key of SAMPLE_TYPES
    samples: int  # in a trace
    interval: float = 0.0  # microseconds, as the binary header has it
    feet: bool = False  # whether lengths are in feet
    revision: int = 0
    header_bytes: int = TRACE_HEADER  # of a trace, with its extensions
    trailer: int = 0  # bytes after the last trace
    is_interval_extended: bool = False  # and so perhaps beyond what the trace headers can hold

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a sample as it is stored."""
        return np.dtype(self.byte_order + SAMPLE_TYPES[self.sample_format])

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * self.dtype.itemsize

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The number of whole traces in the file, and the number of samples in each."""
        return (self.path.stat().st_size - self.offset - self.trailer) // self.trace_bytes, self.samples

    def is_whole(self) -> bool:
        """Return whether one or more traces of this layout fill the file exactly."""
        expected_size = self.offset + self.shape[0] * self.trace_bytes + self.trailer
        return self.samples > 0 and self.shape[0] > 0 and self.path.stat().st_size == expected_size

    def _blocks(self, start: int, stop: int) -> Iterator[Array]:
        """Yield the bytes of a range of traces, with their headers, in blocks shaped (trace, byte)."""
        with self.path.open("rb") as file:
            file.seek(self.offset + start * self.trace_bytes)
            for rows in row_blocks((stop - start, self.trace_bytes), _BLOCK_BYTES):
                block = np.fromfile(file, np.uint8, (rows.stop - rows.start) * self.trace_bytes)
                yield block.reshape(-1, self.trace_bytes)

    def headers(self, count: int | None = None) -> dict[str, Array]:
        """Return each of `FIELDS` for the first `count` traces, or for all.

        If the traces have the standard extension, its fields come too, with "extended_" before their names.
        """
        blocks = self._blocks(0, min(count or self.shape[0], self.shape[0]))
        width = min(self.header_bytes, 2 * TRACE_HEADER)
        raw = np.concatenate([block[:, :width].copy() for block in blocks])
        values = {name: self._read_field(raw, name, field) for name, field in FIELDS.items()}
        extensions = raw[:, TRACE_HEADER:]
        if extensions[0, TRACE_HEADER - 8 :].tobytes() in _EXTENSION_NAMES:
            for name, field in EXTENDED.items():
                values[f"extended_{name}"] = self._read_field(extensions, f"extended_{name}", field)
        return values

    def _read_field(self, headers: Array, name: str, field: HeaderField) -> Array:
        """Return a field of headers that are shaped (trace, byte). One that is blank in every trace is zero."""
        stored = headers[:, field.span].copy()
        is_required = name in ("samples", "interval")
        if not is_required and any((stored == blank).all() for blank in BLANKS):
            stored[:] = 0
        return stored.view(self.byte_order + field.dtype)[:, 0].astype(field.dtype)

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        is_ibm = self.sample_format == IBM
        dtype = np.dtype(np.float32) if is_ibm else np.promote_types(self.dtype, np.float32)
        require_room((stop - start) * self.samples * dtype.itemsize)
        values = np.empty((stop - start, self.samples), dtype)
        done = 0
        for block in self._blocks(start, stop):
            stored = block[:, self.header_bytes :].copy().view(self.dtype)
            with np.errstate(over="ignore", invalid="ignore"):
                values[done : done + len(block)] = from_ibm(stored) if is_ibm else stored
            done += len(block)
        return values


def from_ibm(bits: Array) -> Array:
    """Return the values of IBM floats, which have a sign bit, a power of 16 in excess 64 and a fraction of 24 bits."""
    fraction = (bits & 0xFFFFFF).astype(float)
    power_of_16 = ((bits >> 24) & 0x7F).astype(np.int32) - 64
    magnitude = np.ldexp(fraction, 4 * power_of_16 - 24)
    return np.where(bits >> 31, -magnitude, magnitude)


def plausible_share(values: Array, low: float, high: float) -> float:
    """Return the share of the values that are zero or between `low` and `high` in size.

    In the wrong byte order, few are.
    """
    with np.errstate(invalid="ignore"):
        size = np.abs(values.astype(float))
    return float(np.mean((size == 0) | ((low < size) & (size < high))))


def text_header(path: Path) -> str:
    """Return the 3200 characters at the start of a SEG-Y file."""
    with path.open("rb") as file:
        return _decode_text(file.read(TEXT_HEADER))


def _decode_text(block: bytes) -> str:
    is_ebcdic = block.count(_EBCDIC_BLANK) > block.count(_ASCII_BLANK)
    return block.decode("cp037" if is_ebcdic else "latin-1")


class _BinaryHeader:
    """The binary header of a SEG-Y file. Indexing it by a name of `_BINARY_FIELDS` gives that number."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._bytes = file.read(FILE_HEADER)
        if len(self._bytes) < FILE_HEADER:
            raise ValueError(
                f"It is cut short or not SEG-Y: it has {len(self._bytes)} bytes, and the headers alone take "
                f"{FILE_HEADER}."
            )
        # The code of a sample format fits in one byte, which comes first only in little-endian files.
        self.byte_order = "<" if self._stored("sample_format")[0] else ">"

    def _stored(self, name: str) -> bytes:
        return self._bytes[_BINARY_FIELDS[name].span]

    def __getitem__(self, name: str) -> Any:
        field = _BINARY_FIELDS[name]
        stored = self._stored(name)
        if field.first_byte >= _FIRST_OPTIONAL_BYTE and any(set(stored) == {blank} for blank in BLANKS):
            return 0
        return np.frombuffer(stored, self.byte_order + field.dtype).item()

    @property
    def revision(self) -> int:
        """The major revision, which writers put in either of two bytes. Anything unknown counts as 0."""
        first, second = self._stored("revision_bytes")
        return (first or second) if max(first, second) <= 2 else 0


def open_segy(path: Path) -> TraceFile:
    """Return the layout of a SEG-Y file. Where its headers disagree, it is the one that fits the file's size."""
    header = _BinaryHeader(path)
    if header["sample_format"] not in SAMPLE_TYPES:
        raise ValueError(
            f"It is not SEG-Y that can be read: its sample format is {header['sample_format']}, and those known are "
            f"{', '.join(map(str, SAMPLE_TYPES))}. For a Seismic Unix file, pass format='su'."
        )
    text_headers = header["extended_text_headers"]
    end_of_text = _end_of_open_text(path) if text_headers == -1 else FILE_HEADER + TEXT_HEADER * max(text_headers, 0)
    stated = TraceFile(
        path,
        header.byte_order,
        end_of_text,
        header["sample_format"],
        header["samples"],
        interval=header["interval"],
        feet=header["measurement_system"] == _FEET,
        revision=header.revision,
    )
    if header.revision == 2:
        stated = _with_revision_2(stated, header)

    layout = _fitting_layout(stated, header)
    if layout is None:
        samples = stated.samples or _samples_in_trace_header(path, header.byte_order, end_of_text)
        raise ValueError(_size_mismatch(replace(stated, samples=samples), "SEG-Y"))
    return _checked_revision_2(layout, header) if header.revision == 2 else layout


def _fitting_layout(stated: TraceFile, header: _BinaryHeader) -> TraceFile | None:
    """Return the first layout that fits the file: the one that its binary header states, or one of two repairs.

    The number of samples may be right only in the trace headers. Before revision 1, the count of extended text headers
    may hold anything.
    """
    offsets = [stated.offset] if header["revision_bytes"] else [stated.offset, FILE_HEADER]
    for offset in dict.fromkeys(offsets):
        in_first_trace = _samples_in_trace_header(stated.path, stated.byte_order, offset)
        for samples in dict.fromkeys((stated.samples, in_first_trace)):
            layout = replace(stated, offset=offset, samples=samples)
            if not layout.is_whole():
                continue
            lengths = _trace_lengths(layout)
            some_are_unset = samples == stated.samples and lengths == {0, samples}
            if lengths == {in_first_trace} or some_are_unset:
                return layout
    return None


def _with_revision_2(layout: TraceFile, header: _BinaryHeader) -> TraceFile:
    """Return the layout with revision 2's wider fields in the place of the old ones, unless they are zero."""
    size = layout.path.stat().st_size
    interval = header["extended_interval"]
    if header["first_trace_offset"] >= size or not 0 <= interval < 1e12:
        raise ValueError("Its header says revision 2, and the first trace's place or the interval cannot be right.")
    has_interval = interval > 1e-9  # an integer in its place reads as next to nothing
    extensions = header["trace_header_extensions"]
    if extensions >= 1 << 16 or header["minor_revision"]:
        extensions = header["trace_header_extensions_in_2_1"]
    layout = replace(
        layout,
        offset=header["first_trace_offset"] or layout.offset,
        samples=header["extended_samples"] or layout.samples,
        interval=interval if has_interval else layout.interval,
        is_interval_extended=has_interval,
        header_bytes=TRACE_HEADER * (1 + extensions),
    )
    if header["trailers"] < 0 and header["traces"]:  # their number is unknown, so they take what the traces leave
        return replace(layout, trailer=max(size - layout.offset - header["traces"] * layout.trace_bytes, 0))
    return replace(layout, trailer=TEXT_HEADER * max(header["trailers"], 0))


def _checked_revision_2(layout: TraceFile, header: _BinaryHeader) -> TraceFile:
    """Compare a layout that fits the file with revision 2's counts, and return it with an interval to be trusted."""
    if layout.shape[0] < header["traces"]:
        raise ValueError(f"Its header says {header['traces']} traces, and it has {layout.shape[0]}. It is cut short.")
    if header["extended_samples"] not in (0, layout.samples) and abs(layout.interval - header["interval"]) >= 1:
        # The wide count of samples is wrong, so the wide interval beside it is not trusted either.
        return replace(layout, interval=header["interval"], is_interval_extended=False)
    return layout


def open_su(path: Path) -> TraceFile:
    """Return the layout of an SU file, in the byte order that makes the most sense of it."""
    trials = [TraceFile(path, order, 0, IEEE, _samples_in_trace_header(path, order, 0)) for order in "<>"]
    fitting = [trial for trial in trials if trial.is_whole() and _trace_lengths(trial) == {trial.samples}]
    if not fitting:
        raise ValueError(_size_mismatch(min(trials, key=lambda trial: trial.samples), "Seismic Unix"))

    def plausibility(trial: TraceFile) -> tuple[float, float]:
        """Zeros read the same either way, and then only the headers' small numbers tell."""
        return plausible_share(trial[:_TRIAL_TRACES], 1e-30, 1e15), -_header_magnitude(trial)

    return max(fitting, key=plausibility)


def _header_magnitude(layout: TraceFile) -> float:
    """Return the sum of the logarithms of the integers in the first trace headers. The wrong byte order raises it."""
    headers = layout.headers(8)
    integers = [headers[name] for name, field in FIELDS.items() if field.dtype != "f4"]
    return sum(float(np.log1p(np.abs(values.astype(float))).sum()) for values in integers)


def _trace_lengths(layout: TraceFile) -> set[int]:
    """Return the numbers of samples that the first trace headers state."""
    return set(layout.headers(_TRIAL_TRACES)["samples"].tolist())


def _samples_in_trace_header(path: Path, byte_order: str, offset: int) -> int:
    """Return the number of samples that the trace header at `offset` states, or 0 if the file ends before that."""
    with path.open("rb") as file:
        file.seek(offset + FIELDS["samples"].span.start)
        return int.from_bytes(file.read(2), "little" if byte_order == "<" else "big")


def _end_of_open_text(path: Path) -> int:
    """Return the offset at which extended text headers end, in a file that does not count them."""
    with path.open("rb") as file:
        file.seek(FILE_HEADER)
        for _ in range(10_000):
            if "((seg:endtext))" in _decode_text(file.read(TEXT_HEADER)).lower().replace(" ", ""):
                return file.tell()
    raise ValueError("Its extended text headers never end: the stanza ((SEG: EndText)) is missing.")


def _size_mismatch(expected: TraceFile, format_name: str) -> str:
    """Return the message for a file that traces of the expected layout do not fill."""
    size = expected.path.stat().st_size
    traces = max(0, size - expected.offset) / expected.trace_bytes
    return (
        f"Its header says {expected.samples} samples a trace, which makes {traces:.3f} traces of its {size} bytes. "
        f"It is cut short, its traces differ in length, or it is not {format_name}."
    )
