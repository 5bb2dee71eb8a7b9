"""Reading SEG-Y and Seismic Unix files.

segyio cannot detect the byte order, and misreads unnormalised IBM floats and an open count of text headers.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import STRAINS
from wavegpu._descriptions.components import STRAIN_RATE
from wavegpu._io.formats import require_room
from wavegpu._numerics.arrays import row_blocks

TEXT, FILE_HEADER, TRACE_HEADER = 3200, 3600, 240
IBM = 1
SAMPLE_TYPES = {IBM: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}

# Of a trace header: the first byte as the standard counts it, and the type. The last four are Seismic Unix's.
FIELDS = {
    "record": (9, "i4"),
    "kind": (29, "i2"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "elevation_scalar": (69, "i2"),
    "coordinate_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "delay": (109, "i2"),
    "samples": (115, "u2"),
    "interval": (117, "u2"),
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "unit": (203, "i2"),
    "time_scalar": (215, "i2"),
    "d1": (181, "f4"),
    "f1": (185, "f4"),
    "d2": (189, "f4"),
    "f2": (193, "f4"),
}
# Of revision 2's first extension to that header. Each takes the place of its namesake, unless it is zero.
EXTENDED = {
    "record": (17, "i8"),
    "receiver_elevation": (33, "f8"),
    "receiver_depth": (41, "f8"),
    "source_elevation": (49, "f8"),
    "source_depth": (57, "f8"),
    "source_x": (97, "f8"),
    "source_y": (105, "f8"),
    "receiver_x": (113, "f8"),
    "receiver_y": (121, "f8"),
    "samples": (137, "u4"),
    "interval": (145, "f8"),
}
METRES, METRES_A_SECOND, METRES_A_SECOND_SQUARED = 5, 6, 7  # codes of a trace's unit
# A trace's identification code and its unit's code, by component.
COMPONENT_CODES = {"pressure": (1, 1)} | {
    f"{quantity}{axis}": (kind, unit)
    for quantity, unit in (("v", METRES_A_SECOND), ("u", METRES), ("a", METRES_A_SECOND_SQUARED))
    for axis, kind in zip("zyx", (12, 13, 14), strict=True)
}
# The standard has no code for strain. These are among those that it leaves free, with its unit "other".
STRAIN_CODES = {name: (256 + number, -1) for number, name in enumerate((*STRAINS, STRAIN_RATE))}
COMPONENT_CODES |= STRAIN_CODES
BLANKS = (0x20, 0x40)  # in ASCII and in EBCDIC. Some programs fill the fields that they do not use with them


@dataclass(frozen=True)
class TraceFile:
    """Traces of one length, each behind its header. Indexing reads samples."""

    path: Path
    order: str
    offset: int
    code: int
    samples: int
    interval: float = 0.0  # microseconds, as the file's own header has it
    feet: bool = False
    revision: int = 0
    header_bytes: int = TRACE_HEADER  # with its extensions
    trailer: int = 0  # bytes after the last trace
    is_interval_extended: bool = False  # and so beyond what the trace headers can hold

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * int(SAMPLE_TYPES[self.code][1])

    @cached_property
    def shape(self) -> tuple[int, int]:
        return (self.path.stat().st_size - self.offset - self.trailer) // self.trace_bytes, self.samples

    def is_whole(self) -> bool:
        return (
            self.samples > 0
            and self.shape[0] > 0
            and self.path.stat().st_size == self.offset + self.shape[0] * self.trace_bytes + self.trailer
        )

    def _blocks(self, start: int, stop: int) -> Iterator[Array]:
        with self.path.open("rb") as file:
            file.seek(self.offset + start * self.trace_bytes)
            for rows in row_blocks((stop - start, self.trace_bytes), 1 << 22):
                yield np.fromfile(file, np.uint8, (rows.stop - rows.start) * self.trace_bytes).reshape(
                    -1, self.trace_bytes
                )

    def headers(self, count: int | None = None) -> dict[str, Array]:
        """The fields of the first `count` traces. Those of the extension have "extended_" before their names."""
        blocks = self._blocks(0, min(count or self.shape[0], self.shape[0]))
        raw = np.concatenate([block[:, : min(self.header_bytes, 2 * TRACE_HEADER)].copy() for block in blocks])
        fields = dict(FIELDS)
        if raw[0, 2 * TRACE_HEADER - 8 :].tobytes() in (b"SEG00001", "SEG00001".encode("cp037"), bytes(8)):
            fields |= {f"extended_{name}": (TRACE_HEADER + byte, kind) for name, (byte, kind) in EXTENDED.items()}
        values = {}
        for name, (byte, kind) in fields.items():
            stored = raw[:, byte - 1 : byte - 1 + int(kind[1])].copy()
            if name not in ("samples", "interval") and any((stored == blank).all() for blank in BLANKS):
                stored[:] = 0
            values[name] = stored.view(self.order + kind)[:, 0].astype(kind)
        return values

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        kind = np.dtype(self.order + SAMPLE_TYPES[self.code])
        dtype = np.dtype(np.float32) if self.code == IBM else np.promote_types(kind, np.float32)
        require_room((stop - start) * self.samples * dtype.itemsize)
        values, done = np.empty((stop - start, self.samples), dtype), 0
        for block in self._blocks(start, stop):
            stored = block[:, self.header_bytes :].copy().view(kind)
            with np.errstate(over="ignore", invalid="ignore"):
                values[done : done + len(block)] = from_ibm(stored) if self.code == IBM else stored
            done += len(block)
        return values


def from_ibm(words: Array) -> Array:
    """A sign, a power of 16 in excess 64, and a fraction of 24 bits."""
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24) & 127).astype(np.int32) - 280)
    return np.where(words >> 31, -size, size)


def plausible_share(values: Array, low: float, high: float) -> float:
    """Of values that are zero or of a sensible size. In the wrong byte order, few are."""
    with np.errstate(invalid="ignore"):
        size = np.abs(values.astype(float))
    return float(np.mean((size == 0) | ((low < size) & (size < high))))


def text_header(path: Path) -> str:
    with path.open("rb") as file:
        return _decoded(file.read(TEXT))


def _decoded(block: bytes) -> str:
    return block.decode("cp037" if block.count(0x40) > block.count(0x20) else "latin-1")


def open_segy(path: Path) -> TraceFile:
    with path.open("rb") as file:
        head = file.read(FILE_HEADER)
    if len(head) < FILE_HEADER:
        raise ValueError(
            f"It is cut short or not SEG-Y: it has {len(head)} bytes, and the headers alone take {FILE_HEADER}."
        )

    def field(byte: int, kind: str) -> Any:
        """A field of the binary header. One of the optional ones is zero if it holds only blanks."""
        stored = head[byte - 1 : byte - 1 + struct.calcsize(order + kind)]
        is_blank = byte >= 3261 and any(set(stored) == {blank} for blank in BLANKS)
        return 0 if is_blank else struct.unpack(order + kind, stored)[0]

    order = "<" if head[3224] else ">"
    if (code := field(3225, "h")) not in SAMPLE_TYPES:
        raise ValueError(
            f"It is not SEG-Y that can be read: its sample format is {code}, and those known are "
            f"{', '.join(map(str, SAMPLE_TYPES))}. For a Seismic Unix file, pass format='su'."
        )
    revision = next((byte for byte in head[3500:3502] if byte), 0) if max(head[3500:3502]) <= 2 else 0
    texts, code_and_feet = field(3505, "h"), {"code": code, "feet": field(3255, "h") == 2}
    offset = _end_of_text(path) if texts == -1 else FILE_HEADER + TEXT * max(texts, 0)
    stated = TraceFile(path, order, offset, samples=field(3221, "H"), interval=field(3217, "H"), **code_and_feet)
    stated = replace(stated, revision=revision)
    if revision == 2:
        stated = _with_revision_2(stated, field)
    # Before revision 1, the count of extended headers may hold anything.
    for start in dict.fromkeys([stated.offset, *([] if field(3501, "H") else [FILE_HEADER])]):
        own = _first_length(path, order, start)
        for samples in dict.fromkeys((stated.samples, own)):
            found = replace(stated, offset=start, samples=samples)
            if found.is_whole() and _lengths(found) in ([{own}] + [{0, samples}] * (samples == stated.samples)):
                if revision == 2 and found.shape[0] < (count := field(3513, "Q")):
                    raise ValueError(f"Its header says {count} traces, and it has {found.shape[0]}. It is cut short.")
                short = field(3217, "H")
                if revision == 2 and field(3269, "I") not in (0, samples) and abs(found.interval - short) >= 1:
                    # The wide count of samples is wrong, so the wide interval beside it is not trusted either.
                    return replace(found, interval=short, is_interval_extended=False)
                return found
    raise ValueError(_mismatch(replace(stated, samples=stated.samples or _first_length(path, order, offset)), "SEG-Y"))


def _with_revision_2(file: TraceFile, field: Callable[[int, str], Any]) -> TraceFile:
    """Its wider fields take the place of the old ones, unless they are zero."""
    size, interval = file.path.stat().st_size, field(3273, "d")
    if field(3521, "Q") >= size or not 0 <= interval < 1e12:
        raise ValueError("Its header says revision 2, and the first trace's place or the interval cannot be right.")
    interval = interval if interval > 1e-9 else 0.0  # an integer in its place reads as next to nothing
    more = field(3507, "I")  # revision 2.1 gives its last two bytes to another field
    more = more if more < 1 << 16 and not field(3502, "B") else field(3507, "H")
    file = replace(
        file,
        offset=field(3521, "Q") or file.offset,
        samples=field(3269, "I") or file.samples,
        interval=interval or file.interval,
        is_interval_extended=interval > 0,
        header_bytes=TRACE_HEADER * (1 + more),
    )
    trailers, count = field(3529, "i"), field(3513, "Q")
    if trailers < 0 and count:  # of unknown length
        return replace(file, trailer=max(size - file.offset - count * file.trace_bytes, 0))
    return replace(file, trailer=TEXT * max(trailers, 0))


def open_su(path: Path) -> TraceFile:
    trials = [TraceFile(path, order, 0, 5, _first_length(path, order, 0)) for order in "<>"]
    fitting = [trial for trial in trials if trial.is_whole() and _lengths(trial) == {trial.samples}]
    if not fitting:
        raise ValueError(_mismatch(min(trials, key=lambda trial: trial.samples), "Seismic Unix"))
    # Zeros read the same either way, and then only the headers' small numbers tell.
    return max(fitting, key=lambda t: (plausible_share(t[:64], 1e-30, 1e15), -_header_size(t)))


def _header_size(traces: TraceFile) -> float:
    headers = traces.headers(8)
    return sum(
        float(np.log1p(np.abs(headers[name].astype(float))).sum()) for name, (_, kind) in FIELDS.items() if kind != "f4"
    )


def _lengths(traces: TraceFile) -> set[int]:
    return set(traces.headers(64)["samples"].tolist())


def _first_length(path: Path, order: str, offset: int) -> int:
    with path.open("rb") as file:
        file.seek(offset + FIELDS["samples"][0] - 1)
        return int.from_bytes(file.read(2), "little" if order == "<" else "big")


def _end_of_text(path: Path) -> int:
    with path.open("rb") as file:
        file.seek(FILE_HEADER)
        for _ in range(10_000):
            if "((seg:endtext))" in _decoded(file.read(TEXT)).lower().replace(" ", ""):
                return file.tell()
    raise ValueError("Its extended text headers never end: the stanza ((SEG: EndText)) is missing.")


def _mismatch(expected: TraceFile, name: str) -> str:
    traces = max(0, expected.path.stat().st_size - expected.offset) / expected.trace_bytes
    return (
        f"Its header says {expected.samples} samples a trace, which makes {traces:.3f} traces of its "
        f"{expected.path.stat().st_size} bytes. It is cut short, its traces differ in length, or it is not {name}."
    )
