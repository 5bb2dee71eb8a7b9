"""Traces with their geometry, from SEG-Y, SU and RSF."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from wavegpu import causes
from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._io import segy, stamps, units
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.geometry.points import Points, make_shots
from wavegpu._io.rsf import Cube, read_rsf

# By SEG-Y's trace identification code: traces that are no receiver's record, and components that were rotated.
AUXILIARY = {
    2: "dead",
    3: "dummy",
    4: "time break",
    5: "uphole",
    6: "sweep",
    7: "timing",
    8: "water break",
    9: "near-field signature",
    10: "far-field signature",
    18: "reaction mass",
    19: "baseplate",
    20: "ground force",
    21: "vibrator reference",
    22: "time-velocity pairs",
}
ROTATED = {15: "vertical", 16: "transverse", 17: "radial"}
_UNKNOWN_KIND = 0
_PRESSURE_SENSOR = 11
_ANGULAR_UNITS = (2, 3, 4)  # of coordinates: seconds of arc, degrees, or degrees with minutes and seconds


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """The contents of a file of traces, as `read_traces` returns them.

    Attributes:
        data: the samples, shaped (trace, time).
        sample_interval: the time between two samples in seconds, or None if the file does not say.
        start: the time of the first sample, in seconds.
        record: each trace's field record number.
        component: what each trace holds: "pressure", "vx" and so on, as `Receivers` names them; or "radial", "sweep"
            and so on.
        source_x, source_y, source_z: the position of each trace's source in metres, with z down.
        receiver_x, receiver_y, receiver_z: the position of its receiver. Positions that the file lacks are NaN.
    """

    data: Array
    sample_interval: float | None
    start: float
    record: Array
    component: Array
    source_x: Array
    source_y: Array
    source_z: Array
    receiver_x: Array
    receiver_y: Array
    receiver_z: Array
    _path: Path = field(default=Path())
    _text: str = ""  # SEG-Y's text header

    def __repr__(self) -> str:
        return f"Traces({self.data.shape[0]} of {self.data.shape[1]} samples, sample_interval={self.sample_interval})"

    def shots(self, wavelet: Ricker | Wavelet, ndim: int = 2) -> tuple[list[Shot], Sequence[Array]]:
        """Return the shots and the gather of each, as `migrate` and `gradient` take them.

        The traces must be of pressure. Dead and auxiliary ones are left out.

        Args:
            wavelet: that of every source.
            ndim: the number of dimensions of the model, 2 or 3.
        """
        axes = axis_names(checks.whole_number("ndim", ndim, 2))
        live = self._rows_for_imaging(wavelet)
        sources = {axis: getattr(self, f"source_{axis}")[live] for axis in axes}
        receivers = {axis: getattr(self, f"receiver_{axis}")[live] for axis in axes}
        positions = np.array([*sources.values(), *receivers.values()])
        if not (np.isfinite(positions).all() and positions.any()):
            self._refuse("Its headers give no positions in metres")
        if ndim == 2 and np.ptp(np.nan_to_num([self.source_y[live], self.receiver_y[live]])) > 0:
            self._refuse("Its positions vary in y, so they do not fit a 2-D model")

        gather_rows = self._gather_rows()
        shot_numbers = np.repeat(np.arange(len(gather_rows)), [len(rows) for rows in gather_rows]).tolist()
        shots = make_shots(
            Points(sources, shot_numbers), Points(receivers, shot_numbers), "pressure", relative=False, wavelet=wavelet
        )
        return shots, FileGathers(self.data, gather_rows, shots, stamps.max_frequency_of(self._text))

    @property
    def _live_rows(self) -> Array:
        """The indices of the traces that receivers recorded."""
        return np.flatnonzero(_is_live(self.component))

    def _gather_rows(self) -> list[Array]:
        """Return the indices of each gather: a run of live traces with one record number and one source position."""
        live = self._live_rows
        if not len(live):
            return []
        keys = np.nan_to_num([self.record, self.source_x, self.source_y, self.source_z])[:, live]
        is_last_of_gather = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
        return np.split(live, 1 + np.flatnonzero(is_last_of_gather))

    def _refuse(self, problem: str) -> NoReturn:
        raise ValueError(f"{self._path}: {problem}. Build the shots and their data yourself from wg.read_traces.")

    def _rows_for_imaging(
        self, wavelet: Ricker | Wavelet, record: tuple[str, ...] = ("pressure",), kind: object = "pressure"
    ) -> Array:
        """Return the indices of the live traces, if they start at t = 0 and hold only the components in `record`.

        It warns if the text header says that they were made with another wavelet or kind of source.
        """
        live = self._live_rows
        components = set(self.component.tolist())
        auxiliary = components & set(AUXILIARY.values())
        unwanted = components - auxiliary - set(record) if len(live) else components
        if unwanted:
            self._refuse(f"It holds components other than {' and '.join(record)}: {', '.join(sorted(unwanted)[:8])}")
        if self.start != 0:
            self._refuse(f"Its first sample is at {self.start:g} s, not at 0")
        if auxiliary:
            count = len(self.component) - len(live)
            note(f"{self._path}: {count} dead or auxiliary traces are left out: {', '.join(sorted(auxiliary))}.")
        for difference in stamps.differences(self._text, wavelet, len(self.component), kind):
            checks.warn(f"{self._path} {difference}", causes.OtherDataWarning)
        return live

    def _assign_in_order(self, shots: list[Shot]) -> tuple[list[Shot], Sequence[Array]]:
        """Give the traces of a file without positions, in order, to the receivers of these shots.

        Dead traces count if the numbers then agree. It returns the shots and their gathers.
        """
        rows = self._rows_for_imaging(shots[0].sources[0].wavelet)
        dead_rows = np.flatnonzero(self.component == "dead")
        receiver_count = sum(len(shot.receivers) for shot in shots)
        if receiver_count == len(rows) + len(dead_rows):
            rows = np.union1d(rows, dead_rows)
        if receiver_count != len(rows):
            raise ValueError(f"{self._path} has {len(rows)} traces, and the shots have {receiver_count} receivers.")
        return shots, self._split_among(shots, rows)

    def _assign_by_component(self, shots: list[Shot], tolerance: float) -> list[dict[str, Array]]:
        """Give the traces of each component, in order, to the receivers of these shots, and return each shot's.

        It warns if an x in the headers differs from that of the shots by more than `tolerance` metres.
        """
        first_source = shots[0].sources[0]
        record = shots[0].receivers.record
        live = self._rows_for_imaging(first_source.wavelet, record, first_source._mechanism)
        receiver_x = np.concatenate([shot.receivers.x for shot in shots])
        source_x = np.repeat([shot.sources[0].x for shot in shots], [len(shot.receivers) for shot in shots])

        gathers = {}
        for name in record:
            rows = live[self.component[live] == name]
            if not len(rows):
                continue
            if len(rows) != len(receiver_x):
                raise ValueError(
                    f"{self._path} has {len(rows)} traces of {name}, and the shots have {len(receiver_x)} receivers."
                )
            in_headers = np.array([self.source_x[rows], self.receiver_x[rows]])
            if np.nan_to_num(in_headers).any():
                mismatch = np.nanmax(np.abs(in_headers - [source_x, receiver_x]))
                if mismatch > tolerance:
                    checks.warn(
                        f"The positions in {self._path} differ from the job's by {mismatch:.3g} m. The job's are used.",
                        causes.OtherDataWarning,
                    )
            gathers[name] = self._split_among(shots, rows)
        return [{name: gathers[name][number] for name in gathers} for number in range(len(shots))]

    def _split_among(self, shots: list[Shot], rows: Array) -> "FileGathers":
        """Return gathers in which each shot takes as many of these traces as it has receivers."""
        ends = np.cumsum([len(shot.receivers) for shot in shots])
        return FileGathers(self.data, np.split(rows, ends[:-1]), shots)


class FileGathers(Sequence[Array]):
    """Each shot's traces from one file, shaped (receiver, time). They are taken from `data` when they are indexed.

    Imaging looks at `_shots` to warn of other geometry, and at `_max_frequency`, which the traces were simulated with,
    so as not to filter them again.
    """

    def __init__(self, data: Any, rows: list[Array], shots: list[Shot], max_frequency: float | None = None) -> None:
        self.data = data
        self.rows = rows  # each shot's indices in `data`, in ascending order
        self._shots = shots
        self._max_frequency = max_frequency

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return FileGathers(self.data, self.rows[index], self._shots[index], self._max_frequency)
        rows = self.rows[index]
        span = self.data[rows[0] : rows[-1] + 1]  # a file can only be sliced
        return span if len(span) == len(rows) else span[rows - rows[0]]


def read_traces(path: PathLike, *, sample_interval: float | None = None, format: str | None = None) -> Traces:
    """Read traces and their geometry from SEG-Y, SU or RSF.

    Args:
        path: the file.
        sample_interval: the time between two samples in seconds, in the place of the file's.
        format: "segy", "su" or "rsf", for a file whose name does not tell.
    """
    traces = open_traces(path, sample_interval, format)
    with reading(path):
        return replace(traces, data=traces.data[:])


def open_traces(path: PathLike, sample_interval: float | None = None, format: str | None = None) -> Traces:
    """Read the headers of a file of traces. The samples of SEG-Y and SU are read only when `data` is sliced."""
    interval = None if sample_interval is None else checks.positive("sample_interval", sample_interval)
    with reading(path) as file:
        return traces_in(file, format_of(file, format, ("segy", "su", "rsf")), interval)


def traces_in(file: Path, format: str, interval: float | None) -> Traces:
    """Open a file that is known to be "segy", "su" or "rsf". `interval`, in seconds, overrides the file's."""
    if format == "rsf":
        return _from_cube(read_rsf(file), interval, file)
    if format == "su":
        return _from_headers(segy.open_su(file), interval)
    return replace(_from_headers(segy.open_segy(file), interval), _text=segy.text_header(file))


def _is_live(components: Array) -> Array:
    return ~np.isin(components, list(AUXILIARY.values()))


def _from_headers(file: segy.TraceFile, interval: float | None) -> Traces:
    """Return the traces of a SEG-Y or SU file, with the file itself as their `data`."""
    headers = file.headers()
    components = _components(headers["kind"], headers["unit"], file.revision)
    has_timing = _is_live(components)  # auxiliary traces may have a delay or an interval of their own
    if not has_timing.any():
        has_timing[:] = True

    delays = _header_values(headers, "delay")  # in milliseconds
    if file.revision:
        delays = _apply_scalar(delays, headers["time_scalar"])
    delays = delays[has_timing]
    lengths = set(_header_values(headers, "samples").tolist()) - {0}
    if len(lengths) > 1 or np.ptp(delays):
        raise ValueError("Its traces differ in length or in the time of their first sample, and cannot form one array.")

    data: Any = file
    has_extension = "extended_record" in headers
    return Traces(
        data=data,
        sample_interval=interval or _sample_interval(file, headers, has_timing),
        start=float(delays[0]) / 1e3,
        record=_header_values(headers, "record").astype(int) if has_extension else headers["record"],
        component=components,
        **_positions(headers, units.FOOT if file.feet else 1),
        _path=file.path,
    )


def _header_values(headers: Mapping[str, Array], name: str) -> Array:
    """Return a field as floats: from the extension where that has a sensible value, else from the standard header."""
    extended = headers.get(f"extended_{name}", np.zeros(1, np.int8))
    is_sensible = (extended != 0) & (np.abs(extended) < 1e15)
    return np.where(is_sensible, extended, headers.get(name, 0)).astype(float)


def _apply_scalar(values: Array, scalar: Array) -> Array:
    """Return the values after one of SEG-Y's scalars: a positive one multiplies, and a negative one divides."""
    scalar = scalar.astype(float)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1) + 0.0  # adding zero turns -0.0 into 0.0


def _positions(headers: Mapping[str, Array], metres_per_unit: float) -> dict[str, Any]:
    """Return the positions in metres, named as in `Traces`. Coordinates that are angles become NaN."""
    positions = {}
    is_angle = np.isin(headers["coordinate_units"], _ANGULAR_UNITS)
    for name in ("source_x", "source_y", "receiver_x", "receiver_y"):
        values = _apply_scalar(_header_values(headers, name), headers["coordinate_scalar"])
        positions[name] = np.where(is_angle, np.nan, values * metres_per_unit)

    source_z = _header_values(headers, "source_depth") - _header_values(headers, "source_elevation")
    receiver_elevation = _header_values(headers, "receiver_elevation")
    receiver_z = np.where(receiver_elevation != 0, -receiver_elevation, _header_values(headers, "receiver_depth"))
    for name, z in (("source_z", source_z), ("receiver_z", receiver_z)):
        positions[name] = _apply_scalar(z, headers["elevation_scalar"]) * metres_per_unit
    return positions


def _sample_interval(file: segy.TraceFile, headers: Mapping[str, Array], has_timing: Array) -> float | None:
    """Return the interval in seconds on which the headers agree, or None if they give none.

    An extended interval comes before the 16-bit ones, which may not be able to hold it.
    """
    in_traces = set(_header_values(headers, "interval")[has_timing].tolist())
    if _header_values(headers, "extended_interval").any():
        microseconds = in_traces
    elif file.is_interval_extended:
        microseconds = {file.interval}
    else:
        microseconds = in_traces | {file.interval}
    microseconds.discard(0)
    if not microseconds:
        return None
    if len(microseconds) > 1 or min(microseconds) < 0:
        raise ValueError(
            f"Its headers give intervals from {min(microseconds):g} to {max(microseconds):g} µs. Pass sample_interval= "
            "in seconds."
        )
    return microseconds.pop() / 1e6


def _components(kinds: Array, unit_codes: Array, revision: int) -> Array:
    """Return the name of each trace's component, from its identification code and the code of its unit."""
    pairs, pair_of_trace = np.unique(np.c_[kinds, unit_codes], axis=0, return_inverse=True)
    names = np.array([_component_name(kind, unit, revision) for kind, unit in pairs.tolist()])
    return names[pair_of_trace.ravel()]


def _component_name(kind: int, unit: int, revision: int) -> str:
    if not revision and unit != segy.METRES:  # before revision 1, the unit's bytes were free for any use
        unit = 0
    motion = next((quantity for quantity, code in segy.MOTION_UNITS.items() if code == unit), None)
    for axis, axis_kind in segy.MOTION_KINDS.items():
        if kind == axis_kind:
            return (motion or Quantity.VELOCITY).value + axis
    if kind == _PRESSURE_SENSOR:
        return "pressure"
    if kind in (_UNKNOWN_KIND, segy.SEISMIC_DATA):
        return "motion" if motion and revision else "pressure"
    strains = {codes.kind: name for name, codes in segy.STRAIN_CODES.items() if codes.unit == unit}
    return (AUXILIARY | ROTATED | strains).get(kind, f"code {kind}")


def _from_cube(cube: Cube, interval: float | None, path: Path) -> Traces:
    """Return the traces of an RSF file, as pressure at z = 0.

    Axis 1 is time, axis 2 the receivers and axis 3 the shots. Positions need a label and a unit that say so.
    """
    data = cube.values.reshape(-1, cube.values.shape[-1])
    traces_per_shot = cube.values.shape[-2] if cube.values.ndim > 1 else 1
    shot_index, receiver_index = np.divmod(np.arange(len(data)), traces_per_shot)

    receiver_labels = ("offset", "receiver", "distance", "position", "lateral", "gx", "x")
    with np.errstate(over="ignore", invalid="ignore"):
        source_x = _cube_positions(cube, 3, shot_index, ("shot", "source", "sx"))
        receiver_x = _cube_positions(cube, 2, receiver_index, receiver_labels)
        receiver_x += source_x if cube.word("label2").startswith("offset") else 0

    seconds_per_unit = _unit_scale(cube, 1, "time", default=1.0)
    step = cube.number("d1") or 0.0
    if not interval and seconds_per_unit and step > 0:
        interval = step * seconds_per_unit
    y = np.full(len(data), np.nan)
    z = np.where(np.isnan(receiver_x), np.nan, 0.0)
    return Traces(
        data=data,
        sample_interval=interval,
        start=(cube.number("o1") or 0.0) * (seconds_per_unit or 1),
        record=shot_index + 1,
        component=np.full(len(data), "pressure"),
        source_x=source_x,
        source_y=y,
        source_z=z,
        receiver_x=receiver_x,
        receiver_y=y,
        receiver_z=z,
        _path=path,
    )


def _cube_positions(cube: Cube, axis: int, index: Array, labels: tuple[str, ...]) -> Array:
    """Return the positions in metres of indices along an axis of an RSF file.

    They are NaN unless the axis has a unit of length, and a label that starts with one of `labels`.
    """
    is_position = cube.word(f"label{axis}").startswith(labels)
    metres_per_unit = _unit_scale(cube, axis, "length", default=None) if is_position else None
    origin = cube.number(f"o{axis}") or 0.0
    step = cube.number(f"d{axis}") or 0.0
    return (metres_per_unit or np.nan) * (origin + step * index)


def _unit_scale(cube: Cube, axis: int, kind: str, default: float | None) -> float | None:
    """Return the factor from an RSF axis's unit to SI: `default` if it has none, and None if it is not of `kind`."""
    unit_name = cube.word(f"unit{axis}") or units.name_and_unit(cube.word(f"label{axis}"))[1]
    if not unit_name:
        return default
    unit = units.parse(unit_name, kind)
    return unit.scale if unit else None
