"""Traces with their geometry, from SEG-Y, SU and RSF."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._io import segy
from wavegpu._io.acquisition import Points, shots_of
from wavegpu._io.formats import format_of, reading
from wavegpu._io.rsf import Cube, read_rsf
from wavegpu._io.tables import LENGTHS, TIMES


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """The contents of a file of traces. Positions are metres with z down, one per trace, and NaN where not given."""

    data: Array  # (trace, time)
    sample_interval: float | None  # seconds; None if the file does not say
    start: float  # the time of the first sample
    record: Array  # the field record number
    component: Array  # "pressure", "vx" and so on, as `Receivers` names them
    source_x: Array
    source_y: Array
    source_z: Array
    receiver_x: Array
    receiver_y: Array
    receiver_z: Array
    _path: Path = field(default=Path())

    def __repr__(self) -> str:
        return f"Traces({self.data.shape[0]} of {self.data.shape[1]} samples, sample_interval={self.sample_interval})"

    def _gathers(self) -> list[slice]:
        """Runs of traces with one record number and one source position."""
        keys = np.nan_to_num([self.record, self.source_x, self.source_y, self.source_z])
        starts = np.r_[0, 1 + np.flatnonzero(np.diff(keys).any(axis=0)), len(self.record)].tolist()
        return list(map(slice, starts[:-1], starts[1:]))

    def shots(self, wavelet: Ricker | Wavelet, ndim: int = 2) -> tuple[list[Shot], Sequence[Array]]:
        """The shots and the gather of each, as `migrate` and `gradient` take them."""
        axes = axis_names(checks.whole("ndim", ndim, 2))
        roles = [{axis: getattr(self, f"{role}_{axis}") for axis in axes} for role in ("source", "receiver")]
        places = np.array([values for role in roles for values in role.values()])
        across = np.nan_to_num([self.source_y, self.receiver_y])
        problems = {
            "Its headers give no positions in metres": not (np.isfinite(places).all() and places.any()),
            "Its positions vary in y, so they do not fit a 2-D model": ndim == 2 and np.ptp(across) > 0,
            "It holds components other than pressure": (self.component != "pressure").any(),
            f"Its first sample is at {self.start:g} s, not at 0": self.start != 0,
        }
        if problem := next((words for words, found in problems.items() if found), None):
            raise ValueError(f"{self._path}: {problem}. Build the shots and their data yourself from wg.read_traces.")
        gathers = self._gathers()
        numbers = np.repeat(np.arange(len(gathers)), [rows.stop - rows.start for rows in gathers]).tolist()
        sources, receivers = (Points(role, numbers) for role in roles)
        return shots_of(sources, receivers, "pressure", False, wavelet=wavelet), Gathers(self.data, gathers)

    def _dealt(self, shots: list[Shot]) -> tuple[list[Shot], Sequence[Array]]:
        """For a file without positions: its traces in order, to the receivers of these shots."""
        ends = np.cumsum([0, *(len(shot.receivers) for shot in shots)]).tolist()
        if ends[-1] != self.data.shape[0]:
            raise ValueError(f"{self._path} has {self.data.shape[0]} traces, and the shots have {ends[-1]} receivers.")
        return shots, Gathers(self.data, list(map(slice, ends[:-1], ends[1:])))


class Gathers(Sequence[Array]):
    def __init__(self, data: Any, rows: list[slice]) -> None:
        self.data, self.rows = data, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return Gathers(self.data, self.rows[index]) if isinstance(index, slice) else self.data[self.rows[index]]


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
        kind = format_of(file, format, ("segy", "su", "rsf"))
        if kind == "rsf":
            return _from_cube(read_rsf(file), given, file)
        return _from_headers((segy.open_segy if kind == "segy" else segy.open_su)(file), given)


def _from_headers(file: segy.TraceFile, interval: float | None) -> Traces:
    headers = file.headers()
    stated = {*headers["interval"].tolist(), round(file.interval) if np.isfinite(file.interval) else 0} - {0}
    if interval is None and len(stated) > 1:
        raise ValueError(
            f"Its headers give intervals from {min(stated)} to {max(stated)} µs. Pass sample_interval= in seconds."
        )
    if interval is None and stated:
        interval = (file.interval if file.interval >= 0.5 else stated.pop()) / 1e6
    if len(set(headers["samples"].tolist()) - {0}) > 1 or np.ptp(headers["delay"].astype(int)):
        raise ValueError("Its traces differ in length or in the time of their first sample, and cannot form one array.")

    def scaled(values: Array, scalar: str) -> Array:
        factor = headers[f"{scalar}_scalar"].astype(float)
        metres = values * np.maximum(factor, 1) / np.maximum(-factor, 1) * (LENGTHS["ft"] if file.feet else 1) + 0.0
        degrees = np.isin(headers["coordinate_units"], (2, 3, 4)) & (scalar == "coordinate")
        return np.where(degrees, np.nan, metres)

    places = {f"{r}_{a}": scaled(headers[f"{r}_{a}"], "coordinate") for r in ("source", "receiver") for a in "xy"}
    places["source_z"] = scaled(headers["source_depth"] - headers["source_elevation"].astype(float), "elevation")
    places["receiver_z"] = scaled(-headers["receiver_elevation"].astype(float), "elevation")
    component = np.full(file.shape[0], "pressure")
    for name, (kind, unit) in segy.COMPONENT_CODES.items():
        component[(headers["kind"] == kind) & ((headers["unit"] == unit) | (name[0] == "v"))] = name
    data: Any = file
    return Traces(
        data, interval, float(headers["delay"][0]) / 1e3, headers["record"], component, **places, _path=file.path
    )


def _from_cube(cube: Cube, interval: float | None, path: Path) -> Traces:
    """Axis 1 is time. Axes 2 and 3 are positions only if their labels and units say so."""
    data, second = cube.values.reshape(-1, cube.values.shape[-1]), TIMES.get(cube.word("unit1") or "s")
    record, channel = np.divmod(np.arange(len(data)), cube.values.shape[-2] if cube.values.ndim > 1 else 1)

    def positions(axis: int, index: Array, labels: tuple[str, ...]) -> Array:
        unit = LENGTHS.get(cube.word(f"unit{axis}"), np.nan) if cube.word(f"label{axis}").startswith(labels) else np.nan
        return unit * ((cube.number(f"o{axis}") or 0.0) + (cube.number(f"d{axis}") or 0.0) * index)

    source = positions(3, record, ("shot", "source", "sx"))
    receiver = positions(2, channel, ("offset", "receiver", "distance", "position", "lateral", "gx", "x"))
    receiver += source if cube.word("label2").startswith("offset") else 0
    step, none = cube.number("d1") or 0.0, np.full(len(data), np.nan)
    interval = interval or (step * second if second and step > 0 else None)
    start, surface = (cube.number("o1") or 0.0) * (second or 1), np.where(np.isnan(receiver), np.nan, 0.0)
    component = np.full(len(data), "pressure")
    return Traces(data, interval, start, record + 1, component, source, none, surface, receiver, none, surface, path)
