"""From a job file to the arguments of the library: the model, the wavelet, the shots and the keywords."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import wavegpu as wg
from wavegpu._basics import checks, limits
from wavegpu._basics.files import is_same_file, require_not_an_input
from wavegpu._descriptions.acquisition import Datum
from wavegpu._descriptions.boundary import ABSORBERS
from wavegpu._io.formats import reading
from wavegpu._io.geometry.points import Points, label_trace_rows, make_shots, separate_lines
from wavegpu._io.geometry.read import PointsFile, read_relations
from wavegpu._io.results import files_of
from wavegpu._io.survey_files import parts_folder
from wavegpu._job.parse import MODEL_FILE_KEYS, parse_job
from wavegpu._job.schema import PointsSection, ReceiversSection, SourcesSection
from wavegpu._job.values import as_instance, as_numbers
from wavegpu._problem.placing import place_shot

BUILTIN_MODELS: dict[str, Callable[[], wg.Model]] = {
    "faulted": wg.datasets.faulted_layers,
    "marmousi": wg.datasets.marmousi,
    "marmousi2": wg.datasets.marmousi2,
}
COORDINATE_KEYS = ("x", "y", "z", "depth")
MAX_POINTS = {"source": limits.SOURCES, "receiver": limits.RECEIVERS}


class JobFile:
    """A job file. The files that it names are read when its model, wavelet or shots are first asked for."""

    def __init__(self, path: Path, *, mapped: bool = False) -> None:
        """With `mapped`, the model's files stay on the disk where they can."""
        self.mapped = mapped
        with reading(path) as file:
            self.path = file
            self.sections = parse_job(file)

    @contextmanager
    def within(self, section: str) -> Iterator[None]:
        """Put the job's path and this section's name in front of any ValueError."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path} [{section}]: {error}") from None

    def file(self, name: str) -> Path:
        """Return the path for a name in the job, which is relative to the job's folder."""
        if not name.isprintable():
            raise ValueError(f"The path {name!r} holds a control character. Write paths with / or in single quotes.")
        try:
            return self.path.parent / Path(name).expanduser()
        except RuntimeError:
            raise ValueError(f"The path {name!r} starts with a home folder that is not known.") from None

    def required(self, key: str) -> Any:
        """Return the value of a key of [simulation] that the command cannot do without."""
        value = getattr(self.sections.simulation, key)
        if value is None:
            raise ValueError(f"{self.path} [simulation]: It needs {key}.")
        return value

    @cached_property
    def model(self) -> wg.Model:
        section = self.sections.model
        with self.within("model"):
            if section.builtin is not None:
                if others := section.entries(without=["builtin"]):
                    raise ValueError(f"builtin cannot go with {', '.join(sorted(others))}. Remove one or the other.")
                return BUILTIN_MODELS[checks.choice("builtin", section.builtin, BUILTIN_MODELS)]()
            if section.vp is None:
                raise ValueError('It needs vp = "FILE", or builtin = "faulted".')
            keywords = section.entries(without=["vp"])
            for key in MODEL_FILE_KEYS:
                if isinstance(keywords.get(key), str):
                    keywords[key] = self.file(keywords[key])
            if section.horizons:
                keywords["horizons"] = [self.file(z) if isinstance(z, str) else z for z in section.horizons]
            return wg.read_model(self.file(section.vp), **keywords, mapped=self.mapped)

    @cached_property
    def wavelet(self) -> wg.Ricker | wg.Wavelet:
        section = self.sections.wavelet
        keys = section.entries().keys()
        with self.within("wavelet"):
            if section.file is not None and keys <= {"file", "sample_interval", "decimal", "trace", "format"}:
                return wg.read_wavelet(self.file(section.file), **section.entries(without=["file"]))
            if section.frequency is not None and keys <= {"frequency", "delay"}:
                return wg.Ricker(section.frequency, section.delay)
            raise ValueError("It needs either frequency and perhaps delay, or file and perhaps sample_interval.")

    @cached_property
    def shots(self) -> list[wg.Shot]:
        wavelet = self.wavelet
        sources = self.sections.sources
        receivers = self.sections.receivers
        if sources is None or receivers is None:
            raise ValueError(f"{self.path}: The job needs the sections [sources] and [receivers].")
        if sources.plane_wave is not None:
            sources = self._at_the_models_middle(sources)
        source_points, receiver_points = self._sources_and_receivers(sources, receivers)
        with self.within("sources"):
            kind = as_instance(wg.MomentTensor, "kind", sources.kind)
        with self.within("sources] and [receivers"):
            source_points, receiver_points = separate_lines(source_points, receiver_points)
            shots = make_shots(
                self._without_constant_y(source_points),
                self._without_constant_y(receiver_points),
                receivers.record,
                relative=receivers.relative,
                wavelet=wavelet,
                kind=kind,
            )
            if sources.plane_wave:
                shots = [_with_plane_wave(shot, wavelet, sources.plane_wave) for shot in shots]
            if receivers.gauge_length is not None or receivers.channel_spacing is not None:
                shots = _with_fibres(shots, receivers)
            return [place_shot(self.model, shot) for shot in shots]

    @cached_property
    def options(self) -> dict[str, Any]:
        """The keywords of `simulate`, from [simulation] and [boundary]."""
        keywords = self.sections.simulation.entries(without=["duration", "output"])
        with self.within("boundary"):
            keywords["boundary"] = self._boundary()
        with self.within("simulation"):
            if "snapshots" in keywords:
                keywords["snapshots"] = as_numbers("snapshots", keywords["snapshots"])
            if keywords.get("stretch") is False:  # TOML has no None
                keywords["stretch"] = None
            elif "stretch" in keywords:
                keywords["stretch"] = as_instance(wg.Stretch, "stretch", keywords["stretch"])
        return keywords

    def inputs(self) -> list[Path]:
        """Return every file that the job reads, but for the data to migrate or invert."""
        sections = self.sections
        values = [sections.model.vp, *(getattr(sections.model, key) for key in MODEL_FILE_KEYS)]
        values += sections.model.horizons or []
        values.append(sections.wavelet.file)
        if sections.sources:
            values.append(sections.sources.file)
        if sections.receivers:
            values += [sections.receivers.file, sections.receivers.relations]
        paths = [self.path]
        for value in values:
            if isinstance(value, str):
                paths += files_of(self.file(value))
        return paths

    def output(self) -> Path:
        """Return the path of the survey. Neither it nor any of its shots may take the place of an input."""
        output = self.file(self.required("output"))
        inputs = self.inputs()
        require_not_an_input(output, inputs)
        shots_folder = output if output.is_dir() else parts_folder(output)
        if shots_folder.is_dir():
            for path in files_of(shots_folder):
                require_not_an_input(path, inputs)
        return output

    def _boundary(self) -> wg.Boundary:
        section = self.sections.boundary
        edges: dict[str, Any] = {"top": section.top, "sides": section.sides, "bottom": section.bottom}
        if section.width is not None:
            for edge, name in edges.items():
                if name in ABSORBERS:
                    edges[edge] = replace(ABSORBERS[name], width=section.width)
        return wg.Boundary(**edges)

    def _at_the_models_middle(self, sources: SourcesSection) -> SourcesSection:
        """Return a plane wave's section with an x and y, as its shots are first made with point sources."""
        if others := sources.entries(without=["plane_wave", "z"]):
            raise ValueError(f"{self.path}: In [sources], plane_wave takes only z, and not {next(iter(others))}.")
        middle = {axis: (low + high) / 2 for axis, (low, high) in self.model.extent.items() if axis != "z"}
        return sources.model_copy(update=middle)

    def _sources_and_receivers(self, sources: SourcesSection, receivers: ReceiversSection) -> tuple[Points, Points]:
        """Return the positions of both, with the labels that say which shot each belongs to."""
        source_file = self._points_file("source", sources)
        receiver_file = self._points_file("receiver", receivers)
        if receivers.relations is not None:
            with self.within("receivers"):
                relations = self.file(receivers.relations)
                source_points, receiver_points = read_relations(source_file, receiver_file, relations)
        else:
            source_points = self._points("source", sources, source_file)
            receiver_points = self._points("receiver", receivers, receiver_file)
        if source_file and receiver_file and receiver_file.is_copy_of(source_file):
            # One table for both has a row for each trace. Two copies that give the same positions are two plain lists.
            is_one_file = is_same_file(source_file.path, receiver_file.path)
            if is_one_file or not source_points.has_same_positions(receiver_points):
                return label_trace_rows(source_points, receiver_points)
        return source_points, receiver_points

    def _points_file(self, role: str, section: PointsSection) -> PointsFile | None:
        """Return the file of the sources or the receivers, or None if the section gives coordinates or no file."""
        if section.file is None or _coordinate_keys(section):
            return None
        with self.within(f"{role}s"):
            file = PointsFile(self.file(section.file), role, section.decimal)
            file.rename(section.columns)
        return file

    def _points(self, role: str, section: PointsSection, file: PointsFile | None) -> Points:
        ndim = self.model.ndim  # outside `within`, as an error in the model is none of this section's
        with self.within(f"{role}s"):
            return file.points(ndim) if file else _points_from_coordinates(role, section)

    def _without_constant_y(self, points: Points) -> Points:
        """A 2-D model has no use for a y that is the same for all points."""
        if self.model.ndim == 3 or np.ptp(points.positions.get("y", 0)):
            return points
        return replace(points, positions={axis: points.positions[axis] for axis in "xz"})


def _coordinate_keys(section: PointsSection) -> list[str]:
    return [key for key in COORDINATE_KEYS if key in section.entries()]


def _points_from_coordinates(role: str, section: PointsSection) -> Points:
    """Return the points of a section that gives their coordinates as numbers, lists or ranges."""
    axes = _coordinate_keys(section)
    has_one_vertical = ("z" in axes) != ("depth" in axes)
    if section.file is not None or "x" not in axes or not has_one_vertical:
        raise ValueError("It needs either x and z (and y in 3-D), or file. depth may stand for z.")
    values = {axis: as_numbers(axis, getattr(section, axis)) for axis in axes}
    if isinstance(section.x, dict) and isinstance(section.y, dict):  # two ranges make a grid
        values["y"] = values["y"][:, None]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in values.values()))
    except ValueError:
        shape = (0,)
    count = math.prod(shape)
    limits.require(count, MAX_POINTS[role], f"{role}s", "Take larger steps, or split the survey.")
    if not count:
        sizes = ", ".join(f"{axis} {values[axis].size}" for axis in axes)
        raise ValueError(f"The numbers of coordinates do not fit: {sizes}. Give equally many, or just one.")
    positions = {axis.replace("depth", "z"): np.broadcast_to(values[axis], shape).ravel() for axis in axes}
    return Points(positions, datum=Datum.GROUND if "depth" in axes else Datum.ORIGIN)


def _with_plane_wave(shot: wg.Shot, wavelet: wg.Ricker | wg.Wavelet, component: str) -> wg.Shot:
    """Return the shot with a plane wave in the place of its source, at the same z."""
    return wg.Shot(wg.PlaneWave(z=shot.sources[0].z, wavelet=wavelet, component=component), shot.receivers)


def _with_fibres(shots: list[wg.Shot], section: ReceiversSection) -> list[wg.Shot]:
    """Return the shots, each with a fibre that runs through the positions of its receivers."""
    if section.gauge_length is None or section.channel_spacing is None or "record" in section.entries():
        raise ValueError("A fibre needs both gauge_length and channel_spacing. It takes no record.")
    paths = dict.fromkeys(shot.receivers for shot in shots)
    fibres = {path: wg.Fibre._from_path(path, section.gauge_length, section.channel_spacing) for path in paths}
    return [wg.Shot(shot.sources, fibres[shot.receivers]) for shot in shots]
