"""Writing and reading wavegpu's HDF5 format. docs/files.md has its layout.

Files are written in the newest version, in full. Every older version is read, and what it lacks takes its default.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from wavegpu._basics import mapped
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, Shot
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import PROPERTIES, Model
from wavegpu._io import codec
from wavegpu._io.file_map import mapped_array
from wavegpu._io.formats import reading, require_room
from wavegpu._io.migrations import earlier_surfaces
from wavegpu._numerics.arrays import compact, is_constant
from wavegpu._numerics.boxes import Patch, slices
from wavegpu._planning.plan import Plan
from wavegpu._running.result import Result
from wavegpu._version import __version__

FORMAT = "wavegpu"
VERSION = 3
_FIBRE_ATTRIBUTES = ("gauge_length", "channel_spacing")
_MAX_COMPRESSION = 1100  # no filter packs a dataset by more than this


class _DeferredErrorFile(io.FileIO):
    """A file that hides a failed write from HDF5, which cannot close a file after one and may then crash.

    Nothing more is written after a failure, and `check` raises it.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = memoryview(data).cast("B")
        remaining = whole
        try:
            while len(remaining) and not self.failure:
                written = super().write(remaining)
                remaining = remaining[written:]
        except OSError as error:
            self.failure = error
        return len(whole)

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
    """A new HDF5 file, to be filled in a `with` block. The `number` in its methods is that of a shot, from 0."""

    def __init__(self, path: Path) -> None:
        self._raw = _DeferredErrorFile(path, "w+")
        self.file = h5py.File(self._raw, "w")
        self.file.attrs.update(format=FORMAT, version=VERSION, writer=f"wavegpu {__version__}")

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with self._raw:
                self.file.close()
        finally:
            self._raw.check()

    def write_model(self, model: Model, fixed_plan: FixedPlan | None = None) -> None:
        """Write the model, and the `plan=` that it was run with. A mapped model whose file has changed is refused."""
        _write_model(self.file, model)
        if fixed_plan is not None:
            group = self.file.create_group("fixed_plan")
            group["wavelet"] = _json(fixed_plan.wavelet)
            for name, (lowest, highest) in fixed_plan.bounds.items():
                group[f"lowest/{name}"] = lowest
                group[f"highest/{name}"] = highest
            _write_model(group, fixed_plan.model)

    def write_survey(self, identity: Mapping[str, str], count: int) -> None:
        """Write what a survey is made from, and the number of shots that it is to have."""
        self.file["survey"] = _json(identity)
        self.file["survey"].attrs["shots"] = count

    def write_snapshot(self, number: int, count: int, name: str, index: int, values: Array) -> None:
        """Write one of a shot's `count` snapshots of the field `name`. The shot's result may follow later."""
        group = self.file.require_group(f"shots/{number}/snapshots")
        snapshots = group.require_dataset(name, (count, *values.shape), values.dtype)
        snapshots[index] = values
        self._raw.check()

    def add_to_snapshot(self, number: int, shape: tuple[int, ...], name: str, index: int, patch: Patch) -> None:
        """Add one subdomain's part to a snapshot. `shape` is that of all the shot's snapshots, (snapshot, z, ...)."""
        group = self.file.require_group(f"shots/{number}/snapshots")
        snapshots = group.require_dataset(name, shape, patch.values.dtype, fillvalue=0)
        region = (index, *slices(patch.box))
        snapshots[region] = snapshots[region] + patch.values
        self._raw.check()

    def keep_snapshots(self, number: int, indices: Array) -> None:
        """Move the snapshots that were taken to the front, for a run that may have stopped before the others.

        A reader takes only as many snapshots as the result has times.
        """
        for snapshots in self.file.get(f"shots/{number}/snapshots", {}).values():
            for new_index, old_index in enumerate(indices):
                if new_index != old_index:
                    snapshots[new_index] = snapshots[old_index]

    def write_result(self, number: int, result: Result) -> None:
        """Write all of a shot's result but its model and its fixed plan, which `write_model` writes."""
        group = self.file.require_group(f"shots/{number}")
        group["plan"] = _json(result.plan)
        group["settings"] = _json({name: value for name, value in result.settings.items() if name != "plan"})
        group["sources"] = _json(result.shot.sources)
        _write_receivers(group, result.shot.receivers)
        group["time"] = result.time
        group["snapshot_times"] = result.snapshot_times
        if result.energy is not None:
            group["energy"] = result.energy
        for name, traces in result.traces.items():
            group[f"traces/{name}"] = traces
        for name, snapshots in result.snapshots.items():
            for index, values in enumerate(snapshots):
                self.write_snapshot(number, len(snapshots), name, index, values)
        self._raw.check()

    def copy_shot(self, number: int, source: Path) -> None:
        """Copy a shot as it is from another file, which may be of an older version."""
        with open_file(source) as file:
            file.copy(f"shots/{number}", self.file.require_group("shots"), str(number))
        self._raw.check()


def _json(value: Any) -> np.bytes_:
    return np.bytes_(codec.dumps(value))


def _write_model(parent: Any, model: Model) -> None:
    mapped.require_all_unchanged(model._arrays)
    group = parent.create_group("model")
    group.attrs.update(spacing=model.spacing, origin=model.origin)
    if model.q_frequency:
        group.attrs["q_frequency"] = model.q_frequency
    for name, values in model._arrays.items():
        group[name] = compact(values).reshape(()) if is_constant(values) else values
    if model.topography is not None:
        group["topography"] = model.topography
    if model.horizons:
        group["horizons"] = np.array(model.horizons)


def _write_receivers(shot_group: Any, receivers: Receivers) -> None:
    shot_group["record"] = _json(receivers.record)
    _write_positions(shot_group.create_group("receivers"), receivers)
    if isinstance(receivers, Fibre):
        group = shot_group.create_group("fibre")
        group.attrs.update({name: getattr(receivers, name) for name in _FIBRE_ATTRIBUTES})
        _write_positions(group, receivers.path)


def _write_positions(group: Any, points: Receivers) -> None:
    for axis in "xyz":
        if getattr(points, axis) is not None:
            group[axis] = getattr(points, axis)


@contextmanager
def open_file(path: PathLike) -> Iterator[Any]:
    """Open a file of wavegpu's for reading. Whatever is missing or damaged in it becomes a ValueError with its name."""
    with reading(path) as existing_path:
        try:
            with h5py.File(existing_path, "r", locking=False) as file:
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
    """What a file holds. The value is how a message describes that."""

    RESULT = "one result"
    SURVEY = "a finished survey"
    SURVEY_INDEX = "the index of a survey's folder"
    SHOT = "a shot of a survey"
    MODEL = "a model"
    IMAGE = "an image"
    FOREIGN = "a file that is not one of wavegpu's results"
    UNREADABLE = "a file that cannot be read as HDF5"


_CONTENTS_BY_MEMBERS = {
    frozenset({"model", "shots"}): Contents.RESULT,
    frozenset({"model", "shots", "survey"}): Contents.SURVEY,
    frozenset({"model", "survey"}): Contents.SURVEY_INDEX,
    frozenset({"shots"}): Contents.SHOT,
    frozenset({"model"}): Contents.MODEL,
    frozenset({"model", "image", "settings"}): Contents.IMAGE,
}


def contents(path: Path) -> Contents:
    """Return what a file holds, by its top-level members. One that the user has added members to counts as foreign."""
    with suppress(OSError), h5py.File(path, "r", locking=False) as file:
        if str(file.attrs.get("format")) != FORMAT:
            return Contents.FOREIGN
        return _CONTENTS_BY_MEMBERS.get(frozenset(file) - {"fixed_plan"}, Contents.FOREIGN)
    return Contents.UNREADABLE


def _checked_dataset(group: Any, name: str, kinds: str = "fS") -> Any:
    """Return a dataset whose bytes are all in this file, and whose `dtype.kind` is one of `kinds`."""
    dataset = group[name]
    if dataset.file != group.file or dataset.is_virtual or dataset.external or dataset.dtype.kind not in kinds:
        raise ValueError(f"{dataset.name} is not an array of numbers within the file.")
    if dataset.nbytes > _MAX_COMPRESSION * dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} claims the shape {dataset.shape}, and the file does not hold that.")
    return dataset


def read_array(group: Any, name: str, kinds: str = "fS") -> Any:
    """Return a dataset's values, or None if the group has none of that name.

    `kinds` are the values of `dtype.kind` that are accepted: by default floats and text.
    """
    if name not in group:
        return None
    dataset = _checked_dataset(group, name, kinds)
    require_room(dataset.nbytes)
    return dataset[()]


def _map_array(group: Any, name: str) -> Array:
    """Return a dataset as an array that is read from the disk as it is used. A chunked one is read at once."""
    dataset = _checked_dataset(group, name)
    offset = dataset.id.get_offset()
    if offset is None:
        return read_array(group, name)
    return mapped_array(group.file.filename, dataset.dtype, dataset.shape, offset)


def read_model(file: Any) -> Model:
    """Return the model in an open file, or in its group "fixed_plan"."""
    group = file["model"]
    arrays = {name: read_array(group, name) for name in PROPERTIES}
    if arrays["c33"] is not None:  # it has to give the shape, as every stiffness may be stored as one number
        arrays["c33"] = np.broadcast_to(arrays["c33"], arrays["vp"].shape)
    return Model._from_arrays(
        arrays,
        spacing=group.attrs["spacing"],
        origin=group.attrs["origin"],
        topography=read_array(group, "topography"),
        horizons=read_array(group, "horizons"),
        q_frequency=group.attrs.get("q_frequency"),
    )


def read_fixed_plan(file: Any) -> FixedPlan | None:
    """Return the `plan=` that the file's shots were run with, if there was one."""
    if "fixed_plan" not in file:
        return None
    group = file["fixed_plan"]
    parameters = group.get("lowest", ())
    bounds = {name: (read_array(group["lowest"], name), read_array(group["highest"], name)) for name in parameters}
    return FixedPlan(read_model(group), bounds, codec.loads(read_array(group, "wavelet")))


def shot_numbers(file: Any) -> list[int]:
    """Return the numbers of the shots that a file holds, in order."""
    return sorted(map(int, file.get("shots", ())))


def read_settings(file: Any, number: int) -> dict[str, Any]:
    """Return the keywords that a shot was run with, but for `plan=`."""
    settings = codec.loads(read_array(file[f"shots/{number}"], "settings"))
    if settings["spacing"] is None:  # as older files name the model's grid
        settings["spacing"] = "model"
    return settings


def read_plan(file: Any, number: int) -> Plan:
    """Return what was chosen for a shot's run."""
    return codec.loads(read_array(file[f"shots/{number}"], "plan"))


def read_result(file: Any, number: int, model: Model, fixed_plan: FixedPlan | None = None) -> Result:
    """Return a shot's result, given its model and its fixed plan. Its snapshots stay on the disk."""
    group = file[f"shots/{number}"]
    shot = Shot(codec.loads(read_array(group, "sources")), _read_receivers(group))
    snapshot_times = _checked_dataset(group, "snapshot_times")[()]
    snapshots = {name: _map_array(group["snapshots"], name) for name in group.get("snapshots", ())}
    settings, plan = read_settings(file, number), read_plan(file, number)
    if plan.seconds is None:  # the shot is from a release that predicted no run time
        surfaces = earlier_surfaces(
            model, settings["operator"], settings.get("stretch"), settings.get("surfaces", "auto")
        )
        if surfaces == "image":
            settings["surfaces"] = surfaces
    if fixed_plan:
        settings["plan"] = fixed_plan
    return Result(
        traces={name: _checked_dataset(group, f"traces/{name}")[()] for name in shot.receivers.record},
        time=_checked_dataset(group, "time")[()],
        snapshots={name: values[: len(snapshot_times)] for name, values in snapshots.items()},
        snapshot_times=snapshot_times,
        energy=read_array(group, "energy"),
        plan=plan,
        settings=settings,
        model=model,
        shot=shot,
    )


def _read_receivers(shot_group: Any) -> Receivers:
    if "fibre" in shot_group:
        group = shot_group["fibre"]
        return Fibre(**_read_positions(group), **{name: group.attrs[name] for name in _FIBRE_ATTRIBUTES})
    return Receivers(**_read_positions(shot_group["receivers"]), record=codec.loads(read_array(shot_group, "record")))


def _read_positions(group: Any) -> dict[str, Any]:
    return {axis: read_array(group, axis) for axis in "xyz"}


def read_identity(file: Any) -> Mapping[str, str]:
    """Return the table of what a survey was made from. It is empty for any other file."""
    return codec.loads(read_array(file, "survey") or "{}")


def shot_count(file: Any) -> int | None:
    """Return how many shots a survey is to have, or None if its file does not say."""
    count = file["survey"].attrs.get("shots") if "survey" in file else None
    return None if count is None else int(count)
