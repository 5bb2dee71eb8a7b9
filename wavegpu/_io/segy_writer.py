"""Writing SEG-Y, revision 1 with IEEE floats, through segyio. docs/files.md lists the header fields."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import segyio
from segyio import BinField, TraceField

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._io import stamps
from wavegpu._io.segy import COMPONENT_CODES, FILE_HEADER, IEEE, SEISMIC_DATA, STRAIN_CODES, TRACE_HEADER
from wavegpu._numerics.surface import Surface
from wavegpu._version import __version__

MAX_INT16 = 2**15 - 1  # the limit of a count or an interval
MAX_INT32 = 2**31 - 1  # the limit of a scaled position
MAX_ROUNDING = 0.01  # the most that a position may be rounded by, in cells
USE_HDF5 = "Write HDF5 (.h5) instead"

TraceHeaders = dict[int, Array | int]  # by field: a value for each trace, or one for all


class _Ensemble(NamedTuple):
    """Traces that are written together."""

    headers: TraceHeaders
    samples: Array  # (trace, sample)


class ShotFile:
    """The layout of a SEG-Y file of shot records. Making it refuses whatever SEG-Y cannot hold, before any run.

    Args:
        model: the one that the shots have been placed in.
        shots: all that the file is to hold.
        samples: the number in a trace.
        interval: the time between two samples, in seconds.
        max_frequency: what the traces are low-passed to, in Hz, if they are.
    """

    def __init__(
        self, model: Model, shots: Sequence[Shot], samples: int, interval: float, max_frequency: float | None = None
    ) -> None:
        self.shots = shots
        self.ndim = model.ndim
        self.max_frequency = max_frequency
        self.samples = _checked_samples(samples)
        self.interval = _checked_interval(interval * 1e6, "microseconds", "sample_interval")
        self.ground = None if model.topography is None else Surface.of(model, model.topography)
        for number, shot in enumerate(shots):
            if len(shot.sources) > 1:
                raise ValueError(
                    f"SEG-Y holds one source position a trace, and shot {number} has {len(shot.sources)}. {USE_HDF5}."
                )
        self.counts = [len(shot.receivers) * len(shot.receivers.record) for shot in shots]  # of each shot's traces

        distinct_points: Any = dict.fromkeys(point for shot in shots for point in (*shot.sources, shot.receivers))
        vertical, *horizontal = coordinates(distinct_points, model.ndim)
        if self.ground:  # the headers then hold elevations of the ground, and depths under it
            ground_z = self.ground(horizontal)
            vertical = np.r_[vertical, ground_z, vertical - ground_z]
        self.vertical_scale = _position_scale(vertical, min(model.spacing))
        self.horizontal_scale = _position_scale(np.array(horizontal), min(model.spacing))

    def write(self, path: Path, traces: Iterable[dict[str, Array]], notes: Sequence[str] = ()) -> None:
        """Write the file. `traces` has each shot's by component, and `notes` are further lines of the text header."""
        text = [
            f"{stamps.SHOT_RECORDS} SI units; z and the vertical component point down.",
            "Shot: bytes 9-12. Source x, y: 73-80. Receiver x, y: 81-88. Scalar: 71-72.",
            "Source depth: 49-52. Receiver elevation, minus its depth: 41-44. Scalar: 69.",
            "Component: 29-30 (1 pressure, 12 z, 13 y, 14 x). Unit: 203-204.",
        ]
        if any(name in STRAIN_CODES for shot in self.shots for name in shot.receivers.record):
            text.append(f"From 256 on: {', '.join(STRAIN_CODES)}.")
        text += notes
        text += stamps.lines_for(self.shots, sum(self.counts))
        if self.max_frequency is not None:
            text.append(f"{stamps.LOW_PASS}{self.max_frequency!r} Hz")
        _write(path, text, self.samples, self.interval, self.counts, self._ensembles(traces))

    def _ensembles(self, traces: Iterable[dict[str, Array]]) -> Iterator[_Ensemble]:
        """Yield each component of each shot."""
        for number, (shot, components) in enumerate(zip(self.shots, traces, strict=True), 1):
            headers = self._geometry_headers(number, shot)
            for name in shot.receivers.record:
                codes = COMPONENT_CODES[name]
                component_headers: TraceHeaders = {
                    TraceField.TraceIdentificationCode: codes.kind,
                    TraceField.TraceValueMeasurementUnit: codes.unit,
                }
                yield _Ensemble(headers | component_headers, components[name])

    def _geometry_headers(self, number: int, shot: Shot) -> TraceHeaders:
        """Return the fields that all the components of a shot share. `number` counts from 1."""
        source_z, *source_horizontal = coordinates([shot.sources[0]], self.ndim)
        receiver_z, *receiver_horizontal = coordinates([shot.receivers], self.ndim)
        separation = np.subtract(receiver_horizontal, source_horizontal)
        offset = separation[0] if self.ndim == 2 else np.hypot(*separation)
        # Without topography the ground is at z = 0, or at the source if that is higher.
        ground_z = self.ground(source_horizontal) if self.ground else np.minimum(source_z, 0)
        scaled_ground_z = _to_integers(ground_z, self.vertical_scale)
        headers: TraceHeaders = {
            TraceField.FieldRecord: number,
            TraceField.EnergySourcePoint: number,
            TraceField.TraceNumber: 1 + np.arange(len(receiver_z)),
            TraceField.offset: _to_integers(offset),
            TraceField.SourceDepth: _to_integers(source_z, self.vertical_scale) - scaled_ground_z,
            TraceField.SourceSurfaceElevation: -scaled_ground_z,
            TraceField.ReceiverGroupElevation: _to_integers(-receiver_z, self.vertical_scale),
            TraceField.ElevationScalar: _header_scalar(self.vertical_scale),
            TraceField.SourceGroupScalar: _header_scalar(self.horizontal_scale),
        }
        fields_by_axis = [
            (TraceField.SourceX, TraceField.GroupX, TraceField.CDP_X),
            (TraceField.SourceY, TraceField.GroupY, TraceField.CDP_Y),
        ]
        x_first = zip(fields_by_axis, source_horizontal[::-1], receiver_horizontal[::-1], strict=False)
        for (source_field, receiver_field, midpoint_field), source, receivers in x_first:
            headers[source_field] = _to_integers(source, self.horizontal_scale)
            headers[receiver_field] = _to_integers(receivers, self.horizontal_scale)
            headers[midpoint_field] = _to_integers((source + receivers) / 2, self.horizontal_scale)
        return headers


class ImageFile:
    """The layout of a SEG-Y depth image, with a trace for each column of the model.

    Making it refuses whatever SEG-Y cannot hold, before the image is computed.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.samples = _checked_samples(model.shape[0])
        self.interval = _checked_interval(model.spacing[0] * 1e3, "millimetres", "depth step")
        # The columns' indices, and their positions in metres, are (horizontal axis, column) with x last.
        self.indices = np.indices(model.shape[1:]).reshape(model.ndim - 1, -1)
        self.positions = np.reshape(model.origin[1:], (-1, 1)) + np.reshape(model.spacing[1:], (-1, 1)) * self.indices
        self.scale = _position_scale(self.positions, min(model.spacing))

    def write(self, path: Path, image: Array) -> None:
        """Write an image that has the model's shape."""
        text = [
            f"Depth image. The first sample is at {self.model.origin[0]:g} m; the interval is in mm.",
            "x, y: bytes 181-188. Scalar: 71-72. Inline (y) and crossline (x): 189-196.",
        ]
        columns = image.reshape(len(image), -1).T
        headers: TraceHeaders = {
            TraceField.TraceIdentificationCode: SEISMIC_DATA,
            TraceField.SourceGroupScalar: _header_scalar(self.scale),
            TraceField.CDP: 1 + np.arange(len(columns)),
            TraceField.CDP_X: _to_integers(self.positions[-1], self.scale),
            TraceField.CROSSLINE_3D: 1 + self.indices[-1],
            TraceField.INLINE_3D: 1,
        }
        if self.model.ndim == 3:
            headers[TraceField.CDP_Y] = _to_integers(self.positions[0], self.scale)
            headers[TraceField.INLINE_3D] = 1 + self.indices[0]
        _write(path, text, self.samples, self.interval, [len(columns)], [_Ensemble(headers, columns)])


def _checked_interval(value: float, unit: str, name: str) -> int:
    """Return an interval that is in `unit` as the whole number that the headers hold."""
    if not 1 <= round(value) <= MAX_INT16 or abs(value - round(value)) > 1e-6 * value:
        raise ValueError(
            f"SEG-Y holds the {name} as a whole number of {unit} from 1 to {MAX_INT16}, and this one is {value:.9g}. "
            f"{USE_HDF5}, or choose another."
        )
    return round(value)


def _checked_samples(samples: int) -> int:
    if samples > MAX_INT16:
        raise ValueError(f"SEG-Y holds at most {MAX_INT16} samples a trace, and these have {samples}. {USE_HDF5}.")
    return samples


def _position_scale(positions: Array, cell: float) -> int:
    """Return the smallest power of ten that makes the positions whole numbers, or else the largest that fits.

    `cell` is the grid's spacing, against which rounding is judged. Both are in metres.
    """
    largest = np.abs(positions).max()
    scales = [scale for scale in (1, 10, 100, 1000, 10000) if largest * scale < MAX_INT32]
    errors = {scale: np.abs(np.rint(positions * scale) / scale - positions).max() for scale in scales}
    exact_scales = [scale for scale in scales if errors[scale] < 1e-7 * cell]
    if exact_scales:
        return exact_scales[0]
    if not scales or errors[scales[-1]] > MAX_ROUNDING * cell:
        raise ValueError(
            f"SEG-Y's headers cannot hold positions up to {largest:g} m to within {MAX_ROUNDING * cell:g} m. "
            f"{USE_HDF5}."
        )
    return scales[-1]


def _to_integers(positions: Array, scale: int = 1) -> Array:
    return np.rint(positions * scale).astype(np.int64)


def _header_scalar(scale: int) -> int:
    """Return the scalar that undoes `scale`. In SEG-Y, a negative one divides."""
    return 1 if scale == 1 else -scale


def _write(
    path: Path, text: list[str], samples: int, interval: int, counts: list[int], ensembles: Iterable[_Ensemble]
) -> None:
    """Write a file with these lines of text, and with `counts` traces in each of its records."""
    spec = segyio.spec()
    spec.format = IEEE
    spec.samples = range(samples)
    spec.tracecount = sum(counts)
    lines = dict(enumerate([f"{stamps.WRITER} {__version__}.", *text], 1))
    lines |= {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    binary_header = {
        BinField.Interval: interval,
        BinField.IntervalOriginal: interval,
        BinField.Traces: max(counts) if max(counts) <= MAX_INT16 else 0,
        BinField.AuxTraces: 0,
        BinField.MeasurementSystem: 1,  # metres
        BinField.SEGYRevision: 1,
        BinField.TraceFlag: 1,  # all traces have one length
    }
    common_headers: TraceHeaders = {
        TraceField.TRACE_SAMPLE_COUNT: samples,
        TraceField.TRACE_SAMPLE_INTERVAL: interval,
        TraceField.CoordinateUnits: 1,  # lengths, and not degrees
    }
    written = 0
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(lines)
        file.bin.update(binary_header)
        for ensemble in ensembles:
            _write_traces(file, written, ensemble.headers | common_headers, ensemble.samples)
            written += len(ensemble.samples)
    if path.stat().st_size != FILE_HEADER + written * (TRACE_HEADER + 4 * samples):  # segyio ignores a failed close
        raise OSError("not all of it reached the disk")


def _write_traces(file: Any, first: int, headers: TraceHeaders, samples: Array) -> None:
    """Write traces to an open file, from the index `first` on, and number them."""
    peak = np.abs(samples).max()
    if peak > np.finfo(np.float32).max:
        raise ValueError(f"Samples reach {peak:g}, beyond SEG-Y's 32-bit floats. {USE_HDF5}.")
    numbers = first + 1 + np.arange(len(samples))
    headers = headers | {TraceField.TRACE_SEQUENCE_LINE: numbers, TraceField.TRACE_SEQUENCE_FILE: numbers}
    header_rows = np.transpose(np.broadcast_arrays(*headers.values())).tolist()
    traces = np.ascontiguousarray(samples, np.float32)
    for index, (header_row, trace) in enumerate(zip(header_rows, traces, strict=True), first):
        file.header[index] = dict(zip(headers, header_row, strict=True))
        file.trace[index] = trace
