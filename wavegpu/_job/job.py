"""From a job file to the arguments of the library."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import wavegpu as wg
from wavegpu._basics import checks, limits
from wavegpu._basics.files import is_same_file, require_not_an_input
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Datum
from wavegpu._descriptions.anisotropy import THOMSEN
from wavegpu._descriptions.boundary import ABSORBERS
from wavegpu._io.formats import reading
from wavegpu._io.geometry.points import Points, label_trace_rows, make_shots, separate_lines
from wavegpu._io.geometry.read import PointsFile, read_relations
from wavegpu._io.results import files_of
from wavegpu._io.survey_files import parts_folder
from wavegpu._job import schema
from wavegpu._problem.placing import place_shot

BUILTIN: dict[str, Callable[[], wg.Model]] = {
    "faulted": wg.datasets.faulted_layers,
    "marmousi": wg.datasets.marmousi,
    "marmousi2": wg.datasets.marmousi2,
}
FILES = ("vs", "rho", "qp", "qs", *THOMSEN, "topography")  # of a model, beside vp and the horizons
MOST = {"source": limits.SOURCES, "receiver": limits.RECEIVERS}


class JobFile:
    def __init__(self, path: Path, mapped: bool = False) -> None:
        """With `mapped`, the model's files stay on the disk where they can."""
        self.mapped = mapped
        with reading(path) as file:
            self.path, self.said = file, schema.parse(file)

    @contextmanager
    def within(self, section: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path} [{section}]: {error}") from None

    def file(self, name: str) -> Path:
        if not name.isprintable():
            raise ValueError(f"The path {name!r} holds a control character. Write paths with / or in single quotes.")
        try:
            return self.path.parent / Path(name).expanduser()
        except RuntimeError:
            raise ValueError(f"The path {name!r} starts with a home folder that is not known.") from None

    @cached_property
    def model(self) -> wg.Model:
        said = self.said.model
        with self.within("model"):
            if said.builtin is not None:
                if others := said.given("builtin"):
                    raise ValueError(f"builtin cannot go with {', '.join(sorted(others))}. Remove one or the other.")
                return BUILTIN[checks.choice("builtin", said.builtin, BUILTIN)]()
            if said.vp is None:
                raise ValueError('It needs vp = "FILE", or builtin = "faulted".')
            given = said.given("vp")
            files: Any = {name: self.file(given[name]) for name in FILES if isinstance(given.get(name), str)}
            if said.horizons:
                files["horizons"] = [self.file(z) if isinstance(z, str) else z for z in said.horizons]
            return wg.read_model(self.file(said.vp), **given | files, mapped=self.mapped)

    @cached_property
    def wavelet(self) -> wg.Ricker | wg.Wavelet:
        said = self.said.wavelet
        with self.within("wavelet"):
            if said.file is not None and not said.given("file", "sample_interval", "decimal", "trace", "format"):
                return wg.read_wavelet(self.file(said.file), **said.given("file"))
            if said.frequency is None or said.given("frequency", "delay"):
                raise ValueError("It needs either frequency and perhaps delay, or file and perhaps sample_interval.")
            return wg.Ricker(said.frequency, said.delay)

    @cached_property
    def shots(self) -> list[wg.Shot]:
        sources, receivers, wavelet = self.said.sources, self.said.receivers, self.wavelet
        if sources is None or receivers is None:
            raise ValueError(f"{self.path}: The job needs the sections [sources] and [receivers].")
        if sources.plane_wave is not None:  # it is fired from the middle of the model
            if others := sources.given("plane_wave", "z"):
                raise ValueError(f"{self.path}: In [sources], plane_wave takes only z, and not {next(iter(others))}.")
            sources = sources.model_copy(update={a: sum(e) / 2 for a, e in self.model.extent.items() if a != "z"})
        first, second = self._file_of("source", sources), self._file_of("receiver", receivers)
        if receivers.relations is not None:
            with self.within("receivers"):
                fired, heard = read_relations(first, second, self.file(receivers.relations))
        else:
            fired, heard = self._points("source", sources, first), self._points("receiver", receivers, second)
        if (
            first
            and second
            and second.is_copy_of(first)
            and (is_same_file(first.path, second.path) or not fired.has_same_positions(heard))
        ):
            fired, heard = label_trace_rows(fired, heard)
        with self.within("sources"):
            kind = _built(wg.MomentTensor, "kind", sources.kind)
        with self.within("sources] and [receivers"):
            fired, heard = map(self._in_plane, separate_lines(fired, heard))
            shots = make_shots(fired, heard, receivers.record, receivers.relative, wavelet=wavelet, kind=kind)
            if component := sources.plane_wave:
                waves = (wg.PlaneWave(z=shot.sources[0].z, wavelet=wavelet, component=component) for shot in shots)
                shots = [wg.Shot(wave, shot.receivers) for wave, shot in zip(waves, shots, strict=True)]
            if receivers.gauge_length is not None or receivers.channel_spacing is not None:
                shots = _along_fibres(shots, receivers)
            return [place_shot(self.model, shot) for shot in shots]

    def _file_of(self, role: str, said: schema.PointsSection) -> PointsFile | None:
        if said.file is None or {*"xyz", "depth"} & said.given().keys():
            return None
        with self.within(f"{role}s"):
            file = PointsFile(self.file(said.file), role, said.decimal)
            file.rename(said.columns)
        return file

    def _in_plane(self, points: Points) -> Points:
        """A 2-D model has no use for a constant y."""
        if self.model.ndim == 3 or np.ptp(points.positions.get("y", 0)):
            return points
        return replace(points, positions={axis: points.positions[axis] for axis in "xz"})

    def _points(self, role: str, said: schema.PointsSection, file: PointsFile | None) -> Points:
        ndim, axes = self.model.ndim, [axis for axis in (*"xyz", "depth") if axis in said.given()]
        with self.within(f"{role}s"):
            if file:
                return file.points(ndim)
            if said.file is not None or "x" not in axes or ("z" in axes) == ("depth" in axes):
                raise ValueError("It needs either x and z (and y in 3-D), or file. depth may stand for z.")
            values = {axis: _series(axis, getattr(said, axis)) for axis in axes}
            if isinstance(said.x, dict) and isinstance(said.y, dict):  # two ranges make a grid
                values["y"] = values["y"][:, None]
            counts = ", ".join(f"{axis} {values[axis].size}" for axis in axes)
            try:
                shape = np.broadcast_shapes(*(array.shape for array in values.values()))
            except ValueError:
                shape = (0,)
            limits.require(math.prod(shape), MOST[role], f"{role}s", "Take larger steps, or split the survey.")
            if not math.prod(shape):
                raise ValueError(f"The numbers of coordinates do not fit: {counts}. Give equally many, or just one.")
            positions = {axis.replace("depth", "z"): np.broadcast_to(values[axis], shape).ravel() for axis in axes}
            return Points(positions, datum=Datum.GROUND if "depth" in axes else Datum.ORIGIN)

    @cached_property
    def options(self) -> dict[str, Any]:
        """Keywords of `simulate`."""
        given, said = self.said.simulation.given("duration", "output"), self.said.boundary
        with self.within("boundary"):
            sides: dict[str, Any] = {name: getattr(said, name) for name in ("top", "sides", "bottom")}
            if said.width is not None:
                sides |= {
                    name: replace(ABSORBERS[side], width=said.width)
                    for name, side in sides.items()
                    if side in ABSORBERS
                }
            given["boundary"] = wg.Boundary(**sides)
        with self.within("simulation"):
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

    def inputs(self) -> list[Path]:
        """Every file that the job reads, but for the data to migrate."""
        said = self.said
        names = [said.model.vp, *(getattr(said.model, name) for name in FILES), *(said.model.horizons or ())]
        names += [said.wavelet.file, said.receivers and said.receivers.relations]
        names += [section.file for section in (said.sources, said.receivers) if section]
        return [self.path, *(path for name in names if isinstance(name, str) for path in files_of(self.file(name)))]

    def output(self) -> Path:
        """Of the survey. Neither it nor any of its shots may take the place of an input."""
        output, inputs = self.file(self.needed("output")), self.inputs()
        folder = output if output.is_dir() else parts_folder(output)
        for path in [output, *(files_of(folder) if folder.is_dir() else ())]:
            require_not_an_input(path, inputs)
        return output


def _along_fibres(shots: list[wg.Shot], said: schema.ReceiversSection) -> list[wg.Shot]:
    """Each shot's receivers are the corners of a cable."""
    if said.gauge_length is None or said.channel_spacing is None or "record" in said.given():
        raise ValueError("A fibre needs both gauge_length and channel_spacing. It takes no record.")
    paths = dict.fromkeys(shot.receivers for shot in shots)
    fibres = {path: wg.Fibre._from_path(path, said.gauge_length, said.channel_spacing) for path in paths}
    return [wg.Shot(shot.sources, fibres[shot.receivers]) for shot in shots]


def _series(name: str, value: Any) -> Array:
    """A number, a list, or {start, stop, step} with both ends included."""
    if not isinstance(value, dict):
        return checks.real_array(name, value, np.float64)
    keys = ("start", "stop", "step")
    if set(value) != set(keys):
        raise ValueError(f"A range for {name} needs start, stop and step, not {', '.join(value)}.")
    start, stop, step = (checks.finite(f"{name}.{key}", value[key]) for key in keys)
    if not step or not 0 <= (stop - start) / step < limits.RECEIVERS:
        raise ValueError(
            f"Steps of {step:g} do not lead {name} from {start:g} to {stop:g} in a sensible number: the limit is "
            f"{limits.RECEIVERS:,}."
        )
    return start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1)


def _built(kind: Any, name: str, value: Any) -> Any:
    """From an inline table, such as {xz = 1e15}. Any other value is left as it is."""
    if not isinstance(value, dict):
        return value
    return kind(**{checks.choice(f"A key of {name}", key, (f.name for f in fields(kind))): value[key] for key in value})
