"""From a job file to the arguments of the library."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import ABSORBERS
from wavegpu._io.acquisition import Points, in_one_table, read_points, shots_of
from wavegpu._io.formats import by_suffix, reading
from wavegpu._io.traces import open_traces
from wavegpu._job import schema

BUILTIN: dict[str, Callable[[], wg.Model]] = {
    "faulted": wg.datasets.faulted_layers,
    "marmousi": wg.datasets.marmousi,
    "marmousi2": wg.datasets.marmousi2,
}
MOST_POINTS = 10_000_000


class JobFile:
    def __init__(self, path: Path) -> None:
        with reading(path) as file:
            self.path, self.said = file, schema.parse(file)

    @contextmanager
    def _in(self, section: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path} [{section}]: {error}") from None

    def file(self, name: str) -> Path:
        if not name.isprintable():
            raise ValueError(f"The path {name!r} holds a control character. Write paths with / or in single quotes.")
        return self.path.parent / Path(name).expanduser()

    @cached_property
    def model(self) -> wg.Model:
        said = self.said.model
        with self._in("model"):
            if said.builtin is not None:
                if others := said.given("builtin"):
                    raise ValueError(f"builtin cannot go with {', '.join(sorted(others))}. Remove one or the other.")
                return BUILTIN[checks.choice("builtin", said.builtin, BUILTIN)]()
            if said.vp is None:
                raise ValueError('It needs vp = "FILE", or builtin = "faulted".')
            given = said.given("vp")
            files: Any = {name: self.file(given[name]) for name in ("vs", "rho") if isinstance(given.get(name), str)}
            return wg.read_model(self.file(said.vp), **given | files)

    @cached_property
    def wavelet(self) -> wg.Ricker | wg.Wavelet:
        said = self.said.wavelet
        with self._in("wavelet"):
            if said.file is not None and not said.given("file", "sample_interval", "decimal"):
                return wg.read_wavelet(self.file(said.file), **said.given("file"))
            if said.frequency is None or said.given("frequency", "delay"):
                raise ValueError("It needs either frequency and perhaps delay, or file and perhaps sample_interval.")
            return wg.Ricker(said.frequency, said.delay)

    @cached_property
    def shots(self) -> list[wg.Shot]:
        sources, receivers, wavelet = self.said.sources, self.said.receivers, self.wavelet
        if sources is None or receivers is None:
            raise ValueError(f"{self.path}: The job needs the sections [sources] and [receivers].")
        fired, heard = self._points("source", sources), self._points("receiver", receivers)
        if sources.file and sources.file == receivers.file:
            fired, heard = in_one_table(fired, heard)
        with self._in("sources"):
            kind = _built(wg.MomentTensor, "kind", sources.kind)
        with self._in("sources] and [receivers"):
            return shots_of(fired, heard, receivers.record, receivers.relative, wavelet=wavelet, kind=kind)

    def _points(self, role: str, said: schema.PointsSection) -> Points:
        ndim, axes = self.model.ndim, [axis for axis in "xyz" if axis in said.given()]
        with self._in(f"{role}s"):
            if said.file is not None and not axes:
                points = read_points(self.file(said.file), role, said.columns, said.decimal)
                if ndim == 2 and not np.ptp(points.positions.get("y", 0)):
                    points.positions.pop("y", None)
                return points
            if said.file is not None or not {"x", "z"} <= set(axes):
                raise ValueError("It needs either x and z (and y in 3-D), or file.")
            values = {axis: _series(axis, getattr(said, axis)) for axis in axes}
            if isinstance(said.x, dict) and isinstance(said.y, dict):  # two ranges make a grid
                values["y"] = values["y"][:, None]
            counts = ", ".join(f"{axis} {values[axis].size}" for axis in axes)
            try:
                shape = np.broadcast_shapes(*(array.shape for array in values.values()))
            except ValueError:
                shape = (0,)
            if not 0 < math.prod(shape) < MOST_POINTS:
                raise ValueError(f"The numbers of coordinates do not fit: {counts}. Give equally many, or just one.")
            return Points({axis: np.broadcast_to(values[axis], shape).ravel() for axis in axes})

    @cached_property
    def options(self) -> dict[str, Any]:
        """Keywords of `simulate`."""
        given, said = self.said.simulation.given("duration", "output"), self.said.boundary
        with self._in("boundary"):
            sides: dict[str, Any] = {name: getattr(said, name) for name in ("top", "sides", "bottom")}
            if said.width is not None:
                sides |= {
                    name: replace(ABSORBERS[side], width=said.width)
                    for name, side in sides.items()
                    if side in ABSORBERS
                }
            given["boundary"] = wg.Boundary(**sides)
        with self._in("simulation"):
            if "snapshots" in given:
                given["snapshots"] = _series("snapshots", given["snapshots"])
            if "stretch" in given:
                given["stretch"] = (
                    None if given["stretch"] is False else _built(wg.Stretch, "stretch", given["stretch"])
                )
        return given

    def needed(self, key: str) -> Any:
        if (value := getattr(self.said.simulation, key)) is None:
            raise ValueError(f"{self.path} [simulation]: It needs {key}.")
        return value

    def migration(self) -> dict[str, Any]:
        """The arguments of `migrate`. Shots come from the data, unless its headers lack them."""
        said, model, wavelet = self.said.migration, self.model, self.wavelet
        options = {
            k: v
            for k, v in self.options.items()
            if k not in ("snapshots", "snapshot_fields", "energy", "sample_interval")
        }
        name = said.data or self.needed("output")
        with self._in("migration"):
            path = self.file(name)
            if not path.exists() and said.data is None:
                raise ValueError(f"There are no data: {path} does not exist. Use `wavegpu run` first, or set data.")
            vp = model.vp
            if said.smooth:
                vp = 1 / gaussian_filter(
                    1 / vp, [checks.positive("smooth", said.smooth) / h for h in model.spacing], mode="nearest"
                )
            data: Sequence[Any]
            if path.is_dir() or by_suffix(path) == "hdf5":
                data = wg.load_survey(path)
                if not len(data):
                    raise ValueError(f"{path} holds no shots.")
                shots, interval = [result.shot for result in data], data[0].plan.sample_interval
            else:
                traces = open_traces(path, said.sample_interval)
                if traces.sample_interval is None:
                    raise ValueError(f"{path} does not give its sample interval. Set sample_interval, in seconds.")
                located = (
                    np.nan_to_num([traces.source_x, traces.receiver_x]).any() and np.isfinite(traces.source_x).all()
                )
                shots, data = traces.shots(wavelet, model.ndim) if located else traces._dealt(self.shots)
                interval = traces.sample_interval
        model = wg.Model(vp, model.spacing, origin=model.origin, rho=model.rho, vs=model.vs)
        options |= said.given("output", "data", "smooth", "sample_interval")
        return {"model": model, "shots": shots, "data": data, "sample_interval": interval, **options}


def _series(name: str, value: Any) -> Array:
    """A number, a list, or {start, stop, step} with both ends included."""
    if not isinstance(value, dict):
        return checks.real_array(name, value, np.float64)
    keys = ("start", "stop", "step")
    if set(value) != set(keys):
        raise ValueError(f"A range for {name} needs start, stop and step, not {', '.join(value)}.")
    start, stop, step = (checks.finite(f"{name}.{key}", value[key]) for key in keys)
    if not step or not 0 <= (stop - start) / step < MOST_POINTS:
        raise ValueError(f"Steps of {step:g} do not lead {name} from {start:g} to {stop:g} in a sensible number.")
    return start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1)


def _built(kind: Any, name: str, value: Any) -> Any:
    """From an inline table, such as {xz = 1e15}. Any other value is left as it is."""
    if not isinstance(value, dict):
        return value
    return kind(**{checks.choice(f"A key of {name}", key, (f.name for f in fields(kind))): value[key] for key in value})
