"""Writing SEG-Y, revision 1 with IEEE floats, through segyio."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField
from segyio import TraceField as Field

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._io import stamps
from wavegpu._io.segy import COMPONENT_CODES, FILE_HEADER, STRAIN_CODES, TRACE_HEADER
from wavegpu._numerics.surface import Surface
from wavegpu._version import __version__

LARGEST = 2**15 - 1  # of a count or an interval, which are signed 16-bit numbers
ROUNDING = 0.01  # the most that a position may be rounded by, in cells
ELSEWHERE = "Write HDF5 (.h5) instead"

Headers = dict[int, Array | int]


def _interval(value: float, unit: str, name: str) -> int:
    if not 1 <= round(value) <= LARGEST or abs(value - round(value)) > 1e-6 * value:
        raise ValueError(
            f"SEG-Y holds the {name} as a whole number of {unit} from 1 to {LARGEST}, and this one is {value:.9g}. "
            f"{ELSEWHERE}, or choose another."
        )
    return round(value)


def _count(samples: int) -> int:
    if samples > LARGEST:
        raise ValueError(f"SEG-Y holds at most {LARGEST} samples a trace, and these have {samples}. {ELSEWHERE}.")
    return samples


def _divisor(values: Array, cell: float) -> int:
    """The smallest power of ten that makes the positions whole numbers, or else the largest that fits."""
    largest = np.abs(values).max()
    fitting = [power for power in (1, 10, 100, 1000, 10000) if largest * power < 2**31 - 1]
    errors = {power: np.abs(np.rint(values * power) / power - values).max() for power in fitting}
    best = next((power for power in fitting if errors[power] < 1e-7 * cell), max(fitting, default=0))
    if not best or errors[best] > ROUNDING * cell:
        raise ValueError(
            f"SEG-Y's headers cannot hold positions up to {largest:g} m to within {ROUNDING * cell:g} m. {ELSEWHERE}."
        )
    return best


def _whole(values: Array, divisor: int = 1) -> Array:
    return np.rint(values * divisor).astype(np.int64)


class ShotFile:
    """The layout of a file of shots. Making it refuses whatever SEG-Y cannot hold."""

    def __init__(
        self, model: Model, shots: Sequence[Shot], samples: int, interval: float, max_frequency: float | None = None
    ) -> None:
        self.shots, self.samples, self.ndim, self.max_frequency = shots, _count(samples), model.ndim, max_frequency
        self.ground = None if model.topography is None else Surface.of(model, model.topography)
        self.interval = _interval(interval * 1e6, "microseconds", "sample_interval")
        for number, shot in enumerate(shots):
            if len(shot.sources) > 1:
                raise ValueError(
                    f"SEG-Y holds one source position a trace, and shot {number} has {len(shot.sources)}. {ELSEWHERE}."
                )
        self.counts = [len(shot.receivers) * len(shot.receivers.record) for shot in shots]
        points: Any = dict.fromkeys(point for shot in shots for point in (*shot.sources, shot.receivers))
        depths, *others = coordinates(points, model.ndim)
        if self.ground:
            depths = np.r_[depths, self.ground(others), depths - self.ground(others)]
        self.down, self.across = (_divisor(values, min(model.spacing)) for values in (depths, np.array(others)))

    def write(self, path: Path, traces: Iterable[dict[str, Array]], notes: Sequence[str] = ()) -> None:
        strained = any(name in STRAIN_CODES for shot in self.shots for name in shot.receivers.record)
        text = [
            f"{stamps.SHOT_RECORDS} SI units; z and the vertical component point down.",
            "Shot: bytes 9-12. Source x, y: 73-80. Receiver x, y: 81-88. Scalar: 71-72.",
            "Source depth: 49-52. Receiver elevation, minus its depth: 41-44. Scalar: 69.",
            "Component: 29-30 (1 pressure, 12 z, 13 y, 14 x). Unit: 203-204.",
            *[f"From 256 on: {', '.join(STRAIN_CODES)}."] * strained,
            *notes,
            *stamps.lines_for(self.shots, sum(self.counts)),
            *[f"{stamps.LOW_PASS}{self.max_frequency!r} Hz"] * (self.max_frequency is not None),
        ]
        _write(path, text, self.samples, self.interval, self.counts, self._gathers(traces))

    def _gathers(self, traces: Iterable[dict[str, Array]]) -> Iterator[tuple[Headers, Array]]:
        for number, (shot, components) in enumerate(zip(self.shots, traces, strict=True), 1):
            (sz, *source), (gz, *group) = (
                np.array(coordinates([p], self.ndim)) for p in (shot.sources[0], shot.receivers)
            )
            apart, level = (
                np.subtract(group, source),
                _whole(self.ground(source) if self.ground else np.minimum(sz, 0), self.down),
            )
            headers: Headers = {
                Field.FieldRecord: number,
                Field.EnergySourcePoint: number,
                Field.TraceNumber: 1 + np.arange(len(gz)),
                Field.offset: _whole(apart[0] if self.ndim == 2 else np.hypot(*apart)),
                Field.SourceDepth: _whole(sz, self.down) - level,
                Field.SourceSurfaceElevation: -level,
                Field.ReceiverGroupElevation: _whole(-gz, self.down),
                Field.ElevationScalar: _scalar(self.down),
                Field.SourceGroupScalar: _scalar(self.across),
            }
            fields = ((Field.SourceX, Field.GroupX, Field.CDP_X), (Field.SourceY, Field.GroupY, Field.CDP_Y))
            for names, s, g in zip(fields, source[::-1], group[::-1], strict=False):
                headers |= {name: _whole(x, self.across) for name, x in zip(names, (s, g, (s + g) / 2), strict=True)}
            for name in shot.receivers.record:
                kind, unit = COMPONENT_CODES[name]
                yield (
                    headers | {Field.TraceIdentificationCode: kind, Field.TraceValueMeasurementUnit: unit},
                    components[name],
                )


class ImageFile:
    """The same for a depth image: a trace for each column of the model."""

    def __init__(self, model: Model) -> None:
        self.model, self.samples = model, _count(model.shape[0])
        self.interval = _interval(model.spacing[0] * 1e3, "millimetres", "depth step")
        self.indices = np.indices(model.shape[1:]).reshape(model.ndim - 1, -1)
        self.places = np.reshape(model.origin[1:], (-1, 1)) + np.reshape(model.spacing[1:], (-1, 1)) * self.indices
        self.divisor = _divisor(self.places, min(model.spacing))

    def write(self, path: Path, image: Array) -> None:
        text = [
            f"Depth image. The first sample is at {self.model.origin[0]:g} m; the interval is in mm.",
            "x, y: bytes 181-188. Scalar: 71-72. Inline (y) and crossline (x): 189-196.",
        ]
        headers: Headers = {Field.SourceGroupScalar: _scalar(self.divisor), Field.INLINE_3D: 1}
        headers |= {Field.CDP: 1 + np.arange(self.indices.shape[1]), Field.TraceIdentificationCode: 1}
        headers |= dict(zip((Field.CDP_X, Field.CDP_Y), _whole(self.places[::-1], self.divisor), strict=False))
        headers |= dict(zip((Field.CROSSLINE_3D, Field.INLINE_3D), 1 + self.indices[::-1], strict=False))
        _write(path, text, self.samples, self.interval, [image[0].size], [(headers, image.reshape(len(image), -1).T)])


def _scalar(divisor: int) -> int:
    return 1 if divisor == 1 else -divisor


def _write(
    path: Path,
    text: list[str],
    samples: int,
    interval: int,
    counts: list[int],
    gathers: Iterable[tuple[Headers, Array]],
) -> None:
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, range(samples), sum(counts)
    lines = dict(enumerate([f"Written by wavegpu {__version__}.", *text], 1)) | {
        39: "SEG Y REV1",
        40: "END TEXTUAL HEADER",
    }
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(lines)
        binary = {BinField.Interval: interval, BinField.IntervalOriginal: interval, BinField.AuxTraces: 0}
        binary |= {BinField.Traces: max(counts) if max(counts) <= LARGEST else 0, BinField.MeasurementSystem: 1}
        file.bin.update(binary | {BinField.SEGYRevision: 1, BinField.TraceFlag: 1})
        done = 0
        for headers, values in gathers:
            if np.abs(values).max() > np.finfo(np.float32).max:
                raise ValueError(f"Samples reach {np.abs(values).max():g}, beyond SEG-Y's 32-bit floats. {ELSEWHERE}.")
            numbers = done + 1 + np.arange(len(values))
            headers = headers | {Field.TRACE_SEQUENCE_LINE: numbers, Field.TRACE_SEQUENCE_FILE: numbers}
            headers |= {
                Field.TRACE_SAMPLE_COUNT: samples,
                Field.TRACE_SAMPLE_INTERVAL: interval,
                Field.CoordinateUnits: 1,
            }
            rows = np.transpose(np.broadcast_arrays(*headers.values())).tolist()
            for row, trace in zip(rows, np.ascontiguousarray(values, np.float32), strict=True):
                file.header[done], file.trace[done] = dict(zip(headers, row, strict=True)), trace
                done += 1
    if path.stat().st_size != FILE_HEADER + done * (TRACE_HEADER + 4 * samples):  # segyio ignores a failed close
        raise OSError("not all of it reached the disk")
