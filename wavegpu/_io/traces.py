"""Traces with their geometry, from SEG-Y, SU and RSF."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu import causes
from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._io import segy, stamps, units
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.geometry.points import Points, shots_of
from wavegpu._io.rsf import Cube, read_rsf

# By the trace identification code: traces that are no receiver's record, and components that were rotated.
AUXILIARY = {2: "dead", 3: "dummy", 4: "time break", 5: "uphole", 6: "sweep", 7: "timing", 8: "water break"}
AUXILIARY |= {9: "near-field signature", 10: "far-field signature", 18: "reaction mass", 19: "baseplate"}
AUXILIARY |= {20: "ground force", 21: "vibrator reference", 22: "time-velocity pairs"}
ROTATED = {15: "vertical", 16: "transverse", 17: "radial"}
SEISMIC, PRESSURE = (0, 1), 11


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """The contents of a file of traces. Positions are metres with z down, one per trace, and NaN where not given."""

    data: Array  # (trace, time)
    sample_interval: float | None  # seconds; None if the file does not say
    start: float  # the time of the first sample
    record: Array  # the field record number
    component: Array  # "pressure", "vx" and so on, as `Receivers` names them; or "radial", "sweep" and so on
    source_x: Array
    source_y: Array
    source_z: Array
    receiver_x: Array
    receiver_y: Array
    receiver_z: Array
    _path: Path = field(default=Path())
    _text: str = ""  # the text header

    def __repr__(self) -> str:
        return f"Traces({self.data.shape[0]} of {self.data.shape[1]} samples, sample_interval={self.sample_interval})"

    @property
    def _live(self) -> Array:
        """The rows that receivers recorded."""
        return np.flatnonzero(~np.isin(self.component, list(AUXILIARY.values())))

    def _gathers(self) -> list[Array]:
        """Runs of live traces with one record number and one source position."""
        live = self._live
        keys = np.nan_to_num([self.record, self.source_x, self.source_y, self.source_z])[:, live]
        return np.split(live, 1 + np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0))) if len(live) else []

    def shots(self, wavelet: Ricker | Wavelet, ndim: int = 2) -> tuple[list[Shot], Sequence[Array]]:
        """The shots and the gather of each, as `migrate` and `gradient` take them. Auxiliary traces stay out."""
        axes, live = axis_names(checks.whole_number("ndim", ndim, 2)), self._checked(wavelet)
        roles = [{axis: getattr(self, f"{role}_{axis}")[live] for axis in axes} for role in ("source", "receiver")]
        places = np.array([values for role in roles for values in role.values()])
        if not (np.isfinite(places).all() and places.any()):
            self._refuse("Its headers give no positions in metres")
        if ndim == 2 and np.ptp(np.nan_to_num([self.source_y[live], self.receiver_y[live]])) > 0:
            self._refuse("Its positions vary in y, so they do not fit a 2-D model")
        gathers = self._gathers()
        numbers = np.repeat(np.arange(len(gathers)), list(map(len, gathers))).tolist()
        sources, receivers = (Points(role, numbers) for role in roles)
        shots = shots_of(sources, receivers, "pressure", False, wavelet=wavelet)
        return shots, Gathers(self.data, gathers, shots, stamps.max_frequency_of(self._text))

    def _refuse(self, problem: str) -> None:
        raise ValueError(f"{self._path}: {problem}. Build the shots and their data yourself from wg.read_traces.")

    def _checked(
        self, wavelet: Ricker | Wavelet, record: tuple[str, ...] = ("pressure",), kind: object = "pressure"
    ) -> Array:
        """The live rows, if imaging can take them."""
        live, names = self._live, set(self.component.tolist())
        auxiliary = names & {*AUXILIARY.values()}
        if others := names - auxiliary - {*record} or (not len(live) and names):
            self._refuse(f"It holds components other than {' and '.join(record)}: {', '.join(sorted(others)[:8])}")
        if self.start != 0:
            self._refuse(f"Its first sample is at {self.start:g} s, not at 0")
        if auxiliary:
            count = len(self.component) - len(live)
            note(f"{self._path}: {count} dead or auxiliary traces are left out: {', '.join(sorted(auxiliary))}.")
        for words in stamps.differences(self._text, wavelet, len(self.component), kind):
            checks.warn(f"{self._path} {words}", causes.OtherData)
        return live

    def _dealt(self, shots: list[Shot]) -> tuple[list[Shot], Sequence[Array]]:
        """For a file without positions: its traces in order, to the receivers of these shots."""
        live, ends = self._checked(shots[0].sources[0].wavelet), np.cumsum([len(shot.receivers) for shot in shots])
        dead = np.flatnonzero(self.component == "dead")
        live = np.union1d(live, dead) if ends[-1] == len(live) + len(dead) else live
        if ends[-1] != len(live):
            raise ValueError(f"{self._path} has {len(live)} traces, and the shots have {ends[-1]} receivers.")
        return shots, Gathers(self.data, np.split(live, ends[:-1]), shots)

    def _by_component(self, shots: list[Shot], slack: float) -> list[dict[str, Array]]:
        """Its traces of each component in order, to the receivers of these shots. Headers must agree within `slack`."""
        first = shots[0].sources[0]
        record, counts = shots[0].receivers.record, [len(shot.receivers) for shot in shots]
        live, x = self._checked(first.wavelet, record, first._mechanism), np.concatenate([s.receivers.x for s in shots])
        rows = {name: own for name in record if len(own := live[self.component[live] == name])}
        for name, own in rows.items():
            if len(own) != len(x):
                raise ValueError(
                    f"{self._path} has {len(own)} traces of {name}, and the shots have {len(x)} receivers."
                )
            fired = np.repeat([shot.sources[0].x for shot in shots], counts)
            given = np.array([self.source_x[own], self.receiver_x[own]])
            if np.nan_to_num(given).any() and (moved := np.nanmax(np.abs(given - [fired, x]))) > slack:
                checks.warn(
                    f"The positions in {self._path} differ from the job's by {moved:.3g} m. The job's are used.",
                    causes.OtherData,
                )
        each = {name: Gathers(self.data, np.split(own, np.cumsum(counts)[:-1]), shots) for name, own in rows.items()}
        return [{name: gathers[number] for name, gathers in each.items()} for number in range(len(shots))]


class Gathers(Sequence[Array]):
    """Each shot's traces. `max_frequency` is what they were simulated with, so imaging does not filter again."""

    def __init__(self, data: Any, rows: list[Array], shots: list[Shot], max_frequency: float | None = None) -> None:
        self.data, self.rows, self._shots, self._max_frequency = data, rows, shots, max_frequency

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Gathers(self.data, self.rows[index], self._shots[index], self._max_frequency)
        rows = self.rows[index]
        run = self.data[rows[0] : rows[-1] + 1]
        return run if len(run) == len(rows) else run[rows - rows[0]]


def read_traces(path: PathLike, *, sample_interval: float | None = None, format: str | None = None) -> Traces:
    """Traces from SEG-Y, SU or RSF. `sample_interval`, in seconds, overrides the file's.

    `format` is "segy", "su" or "rsf", for a file whose name does not tell.
    """
    traces = open_traces(path, sample_interval, format)
    with reading(path):
        return replace(traces, data=traces.data[:])


def open_traces(path: PathLike, sample_interval: float | None = None, format: str | None = None) -> Traces:
    """As `read_traces`, but `data` reads rows only when it is sliced."""
    given = None if sample_interval is None else checks.positive("sample_interval", sample_interval)
    with reading(path) as file:
        return traces_in(file, format_of(file, format, ("segy", "su", "rsf")), given)


def traces_in(file: Path, kind: str, interval: float | None) -> Traces:
    if kind == "rsf":
        return _from_cube(read_rsf(file), interval, file)
    traces = _from_headers((segy.open_segy if kind == "segy" else segy.open_su)(file), interval)
    return replace(traces, _text=segy.text_header(file)) if kind == "segy" else traces


def _from_headers(file: segy.TraceFile, interval: float | None) -> Traces:
    headers = file.headers()

    def field(name: str) -> Array:
        wide = headers.get(f"extended_{name}", np.zeros(1, np.int8))
        return np.where((wide != 0) & (np.abs(wide) < 1e15), wide, headers.get(name, 0)).astype(float)

    def scaled(values: Array, scalar: str) -> Array:
        factor = headers[f"{scalar}_scalar"].astype(float)
        return values * np.maximum(factor, 1) / np.maximum(-factor, 1) + 0.0

    def metres(values: Array, scalar: str) -> Array:
        degrees = np.isin(headers["coordinate_units"], (2, 3, 4)) & (scalar == "coordinate")
        return np.where(degrees, np.nan, scaled(values, scalar) * (units.FOOT if file.feet else 1))

    component = _components(headers["kind"], headers["unit"], file.revision)
    live = ~np.isin(component, list(AUXILIARY.values()))
    live |= not live.any()
    delays = (scaled(field("delay"), "time") if file.revision else field("delay"))[live]
    if len(set(field("samples").tolist()) - {0}) > 1 or np.ptp(delays):
        raise ValueError("Its traces differ in length or in the time of their first sample, and cannot form one array.")

    places: Any = {f"{r}_{a}": metres(field(f"{r}_{a}"), "coordinate") for r in ("source", "receiver") for a in "xy"}
    places["source_z"] = metres(field("source_depth") - field("source_elevation"), "elevation")
    elevation = field("receiver_elevation")
    places["receiver_z"] = metres(np.where(elevation != 0, -elevation, field("receiver_depth")), "elevation")
    data: Any = file
    record = field("record").astype(int) if "extended_record" in headers else headers["record"]
    interval = interval or _interval(file, field("interval")[live], bool(field("extended_interval").any()))
    return Traces(data, interval, float(delays[0]) / 1e3, record, component, **places, _path=file.path)


def _interval(file: segy.TraceFile, own: Array, extended: bool) -> float | None:
    """In seconds. An extended interval comes before the 16-bit ones, which may not be able to hold it."""
    of_file = [] if extended else [file.interval]
    stated = {*of_file, *([] if file.is_interval_extended and not extended else own.tolist())} - {0}
    if len(stated) > 1 or min(stated, default=1) < 0:
        raise ValueError(
            f"Its headers give intervals from {min(stated):g} to {max(stated):g} µs. Pass sample_interval= in seconds."
        )
    return stated.pop() / 1e6 if stated else None


def _components(kinds: Array, unit_codes: Array, revision: int) -> Array:
    def named(kind: int, unit: int) -> str:
        unit = unit if revision or unit == segy.METRES else 0  # before revision 1 those bytes were free
        quantity = {segy.METRES: "u", segy.METRES_A_SECOND: "v", segy.METRES_A_SECOND_SQUARED: "a"}.get(unit)
        if 12 <= kind <= 14:
            return (quantity or "v") + "zyx"[kind - 12]
        if kind in (*SEISMIC, PRESSURE):
            return "motion" if quantity and revision and kind != PRESSURE else "pressure"
        strains = {code: name for name, (code, own) in segy.STRAIN_CODES.items() if own == unit}
        return (AUXILIARY | ROTATED | strains).get(kind, f"code {kind}")

    pairs, which = np.unique(np.c_[kinds, unit_codes], axis=0, return_inverse=True)
    return np.array([named(kind, unit) for kind, unit in pairs.tolist()])[which.ravel()]


def _from_cube(cube: Cube, interval: float | None, path: Path) -> Traces:
    """Axis 1 is time. Axes 2 and 3 are positions only if their labels and units say so."""
    data, second = cube.values.reshape(-1, cube.values.shape[-1]), _scale(cube, 1, "time", 1.0)
    record, channel = np.divmod(np.arange(len(data)), cube.values.shape[-2] if cube.values.ndim > 1 else 1)

    def positions(axis: int, index: Array, labels: tuple[str, ...]) -> Array:
        unit = (
            (_scale(cube, axis, "length", None) or np.nan) if cube.word(f"label{axis}").startswith(labels) else np.nan
        )
        with np.errstate(over="ignore", invalid="ignore"):
            return unit * ((cube.number(f"o{axis}") or 0.0) + (cube.number(f"d{axis}") or 0.0) * index)

    source = positions(3, record, ("shot", "source", "sx"))
    receiver = positions(2, channel, ("offset", "receiver", "distance", "position", "lateral", "gx", "x"))
    with np.errstate(over="ignore", invalid="ignore"):
        receiver += source if cube.word("label2").startswith("offset") else 0
    step, none = cube.number("d1") or 0.0, np.full(len(data), np.nan)
    interval = interval or (step * second if second and step > 0 else None)
    start, surface = (cube.number("o1") or 0.0) * (second or 1), np.where(np.isnan(receiver), np.nan, 0.0)
    component = np.full(len(data), "pressure")
    return Traces(data, interval, start, record + 1, component, source, none, surface, receiver, none, surface, path)


def _scale(cube: Cube, axis: int, kind: str, unsaid: float | None) -> float | None:
    words = cube.word(f"unit{axis}") or units.name_and_unit(cube.word(f"label{axis}"))[1]
    unit = units.parse(words, kind)
    return unit.scale if unit else None if words else unsaid
