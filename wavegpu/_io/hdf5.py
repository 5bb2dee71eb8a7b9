"""wavegpu's own format. docs/files.md has its layout."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from wavegpu._basics import mapped
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave, Receivers, Shot
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import BASICS, PROPERTIES, Model
from wavegpu._io import codec
from wavegpu._io.file_map import mapped_array
from wavegpu._io.formats import reading, require_room
from wavegpu._numerics.arrays import compact, is_constant
from wavegpu._numerics.boxes import Patch, slices
from wavegpu._planning.plan import Plan
from wavegpu._running.result import Result
from wavegpu._version import __version__

FORMAT, VERSION = "wavegpu", 2  # a file that needs no more is version 1, which older releases read too
GAUGE = ("gauge_length", "channel_spacing")


class _Patient(io.FileIO):
    """Keeps a failed write to itself until the end. HDF5 cannot close a file after one, and may then crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = view = memoryview(data).cast("B")
        try:
            while len(left) and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


class Writer:
    """Use it in a `with` block."""

    def __init__(self, path: Path) -> None:
        self.raw = _Patient(path, "w+")
        self.file = h5py.File(self.raw, "w")
        self.file.attrs.update(format=FORMAT, version=1, writer=f"wavegpu {__version__}")

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with self.raw:
                self.file.close()
        finally:
            self.raw.check()

    def model(self, model: Model, fixed_plan: FixedPlan | None = None) -> None:
        """The model, and the `plan=` that it was run with. A mapped model whose file has changed is refused."""
        self._model("model", model)
        if fixed_plan is not None:
            group = self.file.create_group("fixed_plan")
            group["wavelet"] = np.bytes_(codec.dumps(fixed_plan.wavelet))
            for name, (lowest, highest) in fixed_plan.bounds.items():
                group.update({f"lowest/{name}": lowest, f"highest/{name}": highest})
            self._model("fixed_plan/model", fixed_plan.model)

    def _model(self, where: str, model: Model) -> None:
        mapped.require_all_unchanged(model._arrays)
        group = self.file.create_group(where)
        group.attrs.update(spacing=model.spacing, origin=model.origin)
        for name, values in model._arrays.items():
            group[name] = compact(values).reshape(()) if is_constant(values) else values
        if model.q_frequency:
            group.attrs["q_frequency"] = model.q_frequency
        if model._has_surfaces or model._arrays.keys() - {*BASICS}:
            self.file.attrs["version"] = VERSION
            surfaces = {
                "topography": model.topography,
                "horizons": np.array(model.horizons) if model.horizons else None,
            }
            group.update({name: z for name, z in surfaces.items() if z is not None})

    def survey(self, identity: Mapping[str, str], count: int) -> None:
        self.file["survey"] = np.bytes_(codec.dumps(identity))
        self.file["survey"].attrs["shots"] = count

    def snapshot(self, number: int, count: int, name: str, index: int, values: Array) -> None:
        """One of a shot's `count` snapshots, ahead of its result."""
        group = self.file.require_group(f"shots/{number}/snapshots")
        group.require_dataset(name, (count, *values.shape), values.dtype)[index] = values
        self.raw.check()

    def add_to_snapshot(self, number: int, shape: tuple[int, ...], name: str, index: int, patch: Patch) -> None:
        """One piece's part of one. `shape` is that of all the shot's snapshots."""
        group, where = self.file.require_group(f"shots/{number}/snapshots"), (index, *slices(patch.box))
        frames = group.require_dataset(name, shape, patch.values.dtype, fillvalue=0)
        frames[where] = frames[where] + patch.values
        self.raw.check()

    def result(self, number: int, result: Result) -> None:
        group, receivers = self.file.require_group(f"shots/{number}"), result.shot.receivers
        settings = {name: value for name, value in result.settings.items() if name != "plan"}  # that is with the model
        described = {"plan": result.plan, "settings": settings, "sources": result.shot.sources}
        for name, value in (described | {"record": receivers.record}).items():
            group[name] = np.bytes_(codec.dumps(value))
        costs = {name: getattr(result.plan, name) for name in codec.PLAN_COSTS}
        group["plan"].attrs.update({name: value for name, value in costs.items() if value is not None})
        arrays = {"time": result.time, "snapshot_times": result.snapshot_times, "energy": result.energy}
        arrays |= {f"receivers/{axis}": getattr(receivers, axis) for axis in "xyz"}
        if isinstance(receivers, Fibre):
            arrays |= {f"fibre/{axis}": getattr(receivers.path, axis) for axis in "xyz"}
            group.require_group("fibre").attrs.update({name: getattr(receivers, name) for name in GAUGE})
        plane = any(isinstance(source, PlaneWave) for source in result.shot.sources)
        if plane or result.plan.boundary.sides == "periodic" or any(name[0] not in "pvu" for name in receivers.record):
            self.file.attrs["version"] = VERSION
        arrays |= {f"traces/{name}": values for name, values in result.traces.items()}
        group.update({name: values for name, values in arrays.items() if values is not None})
        for name, frames in result.snapshots.items():
            for index, values in enumerate(frames):
                self.snapshot(number, len(frames), name, index, values)
        self.raw.check()

    def keep_snapshots(self, number: int, indices: Array) -> None:
        """Move those that were taken to the front. A reader takes as many as there are times."""
        for frames in self.file.get(f"shots/{number}/snapshots", {}).values():
            for place, index in enumerate(indices):
                if place != index:
                    frames[place] = frames[index]

    def copy(self, number: int, source: Path) -> None:
        with opened(source) as file:
            file.copy(f"shots/{number}", self.file.require_group("shots"), str(number))
            self.file.attrs["version"] = max(self.file.attrs["version"], file.attrs["version"])
        self.raw.check()


@contextmanager
def opened(path: PathLike) -> Iterator[Any]:
    with reading(path) as found:
        try:
            with h5py.File(found, "r", locking=False) as file:
                if not isinstance(file.attrs.get("format"), str) or file.attrs["format"] != FORMAT:
                    raise ValueError("It is HDF5, but wavegpu did not write it.")
                if file.attrs["version"] > VERSION:
                    raise ValueError(
                        f"It has format version {file.attrs['version']}, newer than this wavegpu's {VERSION}. Upgrade."
                    )
                yield file
        except (FileNotFoundError, PermissionError):
            raise
        except (OSError, KeyError, TypeError, RuntimeError, AttributeError) as error:
            raise ValueError(f"It is cut short, damaged or not an HDF5 file from wavegpu ({error}).") from None


class Contents(Enum):
    """What a file holds, in the words of a message."""

    RESULT = "one result"
    SURVEY = "a finished survey"
    SURVEY_INDEX = "the index of a survey's folder"
    SHOT = "a shot of a survey"
    MODEL = "a model"
    IMAGE = "an image"
    FOREIGN = "a file that is not one of wavegpu's results"
    UNREADABLE = "a file that cannot be read as HDF5"


def contents(path: Path) -> Contents:
    with suppress(OSError), h5py.File(path, "r", locking=False) as file:
        if str(file.attrs.get("format")) != FORMAT:
            return Contents.FOREIGN
        kinds = {
            frozenset({"model", "shots"}): Contents.RESULT,
            frozenset({"model", "shots", "survey"}): Contents.SURVEY,
            frozenset({"model", "survey"}): Contents.SURVEY_INDEX,
            frozenset({"shots"}): Contents.SHOT,
            frozenset({"model"}): Contents.MODEL,
            frozenset({"model", "image", "settings"}): Contents.IMAGE,
        }
        return kinds.get(frozenset(file) - {"fixed_plan"}, Contents.FOREIGN)  # to which the user may have added
    return Contents.UNREADABLE


def _dataset(group: Any, name: str, kinds: str = "fS") -> Any:
    """One whose bytes are all in this file."""
    dataset = group[name]
    if dataset.file != group.file or dataset.is_virtual or dataset.external or dataset.dtype.kind not in kinds:
        raise ValueError(f"{dataset.name} is not an array of numbers within the file.")
    if dataset.nbytes > 1100 * dataset.id.get_storage_size():  # beyond what any compression gives
        raise ValueError(f"{dataset.name} claims the shape {dataset.shape}, and the file does not hold that.")
    return dataset


def array(group: Any, name: str, kinds: str = "fS") -> Any:
    if name not in group:
        return None
    dataset = _dataset(group, name, kinds)
    require_room(dataset.nbytes)
    return dataset[()]


def _mapped(group: Any, name: str) -> Array:
    """Read from the disk as it is used, where the file allows that."""
    dataset = _dataset(group, name)
    if (offset := dataset.id.get_offset()) is None:
        return array(group, name)
    return mapped_array(group.file.filename, dataset.dtype, dataset.shape, offset)


def read_model(file: Any) -> Model:
    group = file["model"]
    arrays = {name: array(group, name) for name in (*PROPERTIES, "topography", "horizons")}
    arrays["q_frequency"] = group.attrs.get("q_frequency")
    if arrays["c33"] is not None:  # which may be one number, as all the others
        arrays["c33"] = np.broadcast_to(arrays["c33"], arrays["vp"].shape)
    return Model._from_arrays(arrays, spacing=group.attrs["spacing"], origin=group.attrs["origin"])


def read_fixed_plan(file: Any) -> FixedPlan | None:
    if (group := file.get("fixed_plan")) is None:
        return None
    bounds = {name: [array(group[end], name) for end in ("lowest", "highest")] for name in group.get("lowest", ())}
    return FixedPlan(read_model(group), bounds, codec.loads(array(group, "wavelet")))


def shot_numbers(file: Any) -> list[int]:
    return sorted(map(int, file.get("shots", ())))


def read_settings(file: Any, number: int) -> dict[str, Any]:
    """The keywords that a shot was run with, as they are spelled today."""
    settings = codec.loads(array(file[f"shots/{number}"], "settings"))
    return settings | {"spacing": "model"} if settings["spacing"] is None else settings


def read_plan(file: Any, number: int) -> Plan:
    group = file[f"shots/{number}"]
    costs = {name: value.item() for name, value in group["plan"].attrs.items() if name in codec.PLAN_COSTS}
    return replace(codec.loads(array(group, "plan")), **costs)


def read_result(file: Any, number: int, model: Model, fixed_plan: FixedPlan | None = None) -> Result:
    group = file[f"shots/{number}"]
    sources, record = (codec.loads(array(group, name)) for name in ("sources", "record"))
    kind, given = (
        (Fibre, {n: group["fibre"].attrs[n] for n in GAUGE}) if "fibre" in group else (Receivers, {"record": record})
    )
    receivers = kind(**given, **{axis: array(group, f"{kind.__name__.lower()}/{axis}") for axis in "xyz"})
    times = _dataset(group, "snapshot_times")[()]
    return Result(
        traces={name: _dataset(group, f"traces/{name}")[()] for name in record},
        time=_dataset(group, "time")[()],
        snapshots={name: _mapped(group["snapshots"], name)[: len(times)] for name in group.get("snapshots", ())},
        snapshot_times=times,
        energy=array(group, "energy"),
        plan=read_plan(file, number),
        settings=read_settings(file, number) | ({"plan": fixed_plan} if fixed_plan else {}),
        model=model,
        shot=Shot(sources, receivers),
    )


def identity(file: Any) -> Mapping[str, str]:
    """What a survey was made from; empty for any other file."""
    return codec.loads(array(file, "survey") or "{}")


def shot_count(file: Any) -> int | None:
    """How many shots a survey is to have, if its file says."""
    count = file["survey"].attrs.get("shots") if "survey" in file else None
    return None if count is None else int(count)
