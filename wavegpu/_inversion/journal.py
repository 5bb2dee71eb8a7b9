"""An inversion's folder. docs/files.md has its layout.

The optimiser's own state is not saved. Each misfit and gradient of the current band is, and a rerun replays those.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.files import PathLike, atomic_write
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._io.folders import lock_folder
from wavegpu._io.identity import Identity, IdentityTable, is_first_version, undecided_warning

FORMAT, VERSION = "wavegpu inversion", 1
INDEX, MODEL_FILE, FIGURE = "inversion.json", "model_{:04}.h5", "inversion.png"
EVALUATION_FILE = re.compile(r"evaluation_[0-9a-f]{24}\.npz")
START_AGAIN = "Name another output, or start again with overwrite=True (--overwrite)."

Stage = tuple[float | None, int]  # a band's corner, and its iterations


@dataclass(frozen=True)
class Index:
    """What inversion.json says."""

    identity: IdentityTable
    stages: list[Stage]  # of the bands that were begun
    misfits: list[list[float]]  # of each of those, from before its first iteration on
    finished: int  # bands
    notes: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Index":
        try:
            said = json.loads(path.read_text(encoding="utf-8"))
            version = {FORMAT: said["version"]}[said["format"]]
            if version <= VERSION:
                stages = [(band["corner"], band["iterations"]) for band in said["bands"]]
                misfits = [[*map(float, band["misfits"])] for band in said["bands"]]
                return cls(dict(said["identity"]), stages, misfits, int(said["finished"]), dict(said.get("notes", {})))
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is damaged. {START_AGAIN}") from None
        raise ValueError(f"{path} has version {version}, and this wavegpu reads up to {VERSION}. Upgrade.")

    def text(self) -> str:
        bands = [
            {"corner": corner, "iterations": iterations, "misfits": misfits}
            for (corner, iterations), misfits in zip(self.stages, self.misfits, strict=False)
        ]
        said = {"format": FORMAT, "version": VERSION, "identity": dict(self.identity), "finished": self.finished}
        return json.dumps(said | {"bands": bands, "notes": self.notes}, indent=1)

    @property
    def iterations(self) -> int:
        return sum(len(misfits) - 1 for misfits in self.misfits)

    def objections(self, stages: Sequence[Stage]) -> list[str]:
        """What keeps a run through these stages from going on without losing an iteration that is stored."""
        if self.stages[: self.finished] != list(stages[: self.finished]):
            return ["bands or iterations"]
        if done := sum(len(misfits) - 1 for misfits in self.misfits[self.finished :]):
            if [corner for corner, _ in stages[self.finished :]][:1] != [self.stages[self.finished][0]]:
                return ["bands"]
            if stages[self.finished][1] < done:
                return [f"iterations (its unfinished band has had {done} already)"]
        return []


def has_earlier_defaults(folder: PathLike | None, overwrite: bool, communicator: Communicator = SINGLE_PROCESS) -> bool:
    """Whether a call goes on with an inversion from before `spacing="auto"` was the default. All ranks must ask."""

    def looked_up() -> bool:
        with suppress(OSError, ValueError):  # opening the journal says what is wrong
            if folder is not None and _holds_work(Path(folder)):
                return is_first_version(Index.read(Path(folder, INDEX)).identity)
        return False

    return not overwrite and communicator.run_on_root("the stored inversion's defaults", looked_up)


def last_model_file(folder: Path) -> Path | None:
    """The file of the last iteration in an inversion's folder. None if no step was made."""
    iterations = Index.read(folder / INDEX).iterations
    return folder / MODEL_FILE.format(iterations) if iterations else None


class Journal:
    """Without a folder it keeps nothing. `bands` has the misfits of each, from before its first iteration on.

    The folder is not changed until the first gradient is there, so a call that is refused leaves it as it was.
    `notes` are plain values that a rerun gets back. Rank 0 alone has the folder, and tells the others what it reads.
    """

    def __init__(
        self,
        folder: PathLike | None,
        identity: Identity | None,
        stages: Sequence[Stage],
        communicator: Communicator = SINGLE_PROCESS,
    ) -> None:
        self.folder = None if folder is None or communicator.rank else Path(folder)
        self.identity, self.stages, self.communicator = identity, stages, communicator
        self.bands: list[list[float]] = []
        self.finished = 0  # bands
        self.notes: dict[str, Any] = {}
        self._table: IdentityTable = (
            identity.table if identity else {}
        )  # one that goes on keeps the one that it began with
        self._stored: Index | None = None  # of the inversion that this one goes on with
        self._owns_the_folder = False
        self._earlier_models: list[Path] = []

    @contextmanager
    def opened(self, overwrite: bool) -> Iterator[None]:
        with self._locked(overwrite):
            state = (self.bands, self.finished, self.notes)
            self.bands, self.finished, self.notes = self.communicator.allgather("the bands so far", state)[0]
            yield

    @contextmanager
    def _locked(self, overwrite: bool) -> Iterator[None]:
        if not self.folder:
            yield
            return
        if self.folder.is_file():
            raise FileExistsError(f"Cannot write {self.folder}: it is a file. An inversion needs a folder.")
        with lock_folder(self.folder, self.folder, INDEX, "an inversion's"):
            if (index := self.folder / INDEX).exists():
                if (text := index.read_bytes()).strip() and FORMAT.encode() not in text:
                    raise FileExistsError(
                        f"{index} is not from wavegpu, so {self.folder} is not an inversion's folder. Name a new one."
                    )
                if not overwrite and _holds_work(self.folder):
                    self._resume(Index.read(index))
                self._earlier_models = _models_in(self.folder)
                self._require_free_names(self.folder)
            yield

    def _resume(self, stored: Index) -> None:
        assert self.identity
        if others := self.identity.differences(stored.identity) + stored.objections(self.stages):
            raise FileExistsError(f"{self.folder} holds an inversion with other {', '.join(others)}. {START_AGAIN}")
        if is_first_version(stored.identity) and self.identity.undecided:
            checks.warn(undecided_warning(self.folder, self.identity.undecided), UserWarning)
        self.bands, self.finished, self.notes = stored.misfits[: stored.finished], stored.finished, stored.notes
        self._table, self._stored, self._owns_the_folder = stored.identity, stored, True

    def _require_free_names(self, folder: Path) -> None:
        """A model of the user's own may not have a name that an iteration is going to take."""
        most = self.iterations + sum(count for _, count in self.stages[self.finished :])
        for number, path in _numbered_models(folder).items():
            if self.iterations < number <= most and path not in self._earlier_models:
                raise FileExistsError(f"{path} is not from this inversion, which would write over it. Rename it.")

    def _written(self, name: str) -> AbstractContextManager[Path]:
        assert self.folder
        return atomic_write(self.folder / name, scratch=self.folder)

    def _write_index(self) -> None:
        if not (self.folder and self.identity):
            return
        self._table = self.identity.without_running_state(self._table)
        index = Index(self._table, list(self.stages), self.bands, self.finished, self.notes)
        with self._written(INDEX) as temporary:
            temporary.write_text(index.text(), encoding="utf-8")

    def _take_over(self) -> None:
        """Remove any other inversion from the folder. In this order, a kill leaves one that a rerun can go on with."""
        if self.folder and not self._owns_the_folder:
            self._remove_evaluations()
            self._write_index()
            self._remove_later_models()
            (self.folder / FIGURE).unlink(missing_ok=True)
            self._owns_the_folder = True

    def _remove_evaluations(self) -> None:
        for path in list(self.folder.iterdir()) if self.folder else ():
            if EVALUATION_FILE.fullmatch(path.name):
                path.unlink()

    def _remove_later_models(self) -> None:
        """Those of an earlier run that this one has not reached, the last first."""
        while self._earlier_models and _model_number(self._earlier_models[-1]) > self.iterations:
            self._earlier_models.pop().unlink(missing_ok=True)

    @property
    def iterations(self) -> int:
        return sum(len(misfits) - 1 for misfits in self.bands)

    def last_model(self) -> Model | None:
        """Of the bands that are finished."""
        return self.communicator.run_on_root("the last model", self._last_model) if self.iterations else None

    def _last_model(self) -> Model:
        from wavegpu._io import hdf5

        assert self.folder
        with hdf5.open_file(self.folder / MODEL_FILE.format(self.iterations)) as file:
            return hdf5.read_model(file)

    def begin(self, misfit: float) -> None:
        self._take_over()
        self.bands.append([misfit])

    def iterated(self, misfit: float, model: Model) -> None:
        self.bands[-1].append(misfit)
        if self.folder:
            from wavegpu._io import hdf5  # h5py is slow to import

            with self._written(MODEL_FILE.format(self.iterations)) as temporary, hdf5.Writer(temporary) as writer:
                writer.write_model(model)
        if not self._stored or self.iterations >= self._stored.iterations:  # a replay does not shorten the record
            self._write_index()

    def finish(self) -> None:
        self.finished, self._stored = self.finished + 1, None
        self._remove_later_models()
        self._write_index()
        self._remove_evaluations()

    def _evaluation_name(self, unknowns: Array) -> str:
        name = hashlib.sha256(repr((self.finished, self.stages[self.finished][0])).encode() + unknowns.tobytes())
        return f"evaluation_{name.hexdigest()[:24]}.npz"

    def recalled(self, unknowns: Array) -> dict[str, Array] | None:
        return self.communicator.run_on_root("a saved gradient", lambda: self._recalled(unknowns))

    def _recalled(self, unknowns: Array) -> dict[str, Array] | None:
        if self.folder and self._owns_the_folder:
            with (
                suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
                np.load(self.folder / self._evaluation_name(unknowns)) as file,
            ):
                return dict(file)
        return None

    def remember(self, unknowns: Array, arrays: Mapping[str, Any]) -> None:
        self._take_over()
        if self.folder:
            with self._written(self._evaluation_name(unknowns)) as temporary:
                np.savez(temporary, **arrays)


def _holds_work(folder: Path) -> bool:
    """Whether the inversion in this folder has computed a gradient. Until then, any other may take its place."""
    return bool(Index.read(folder / INDEX).misfits or any(EVALUATION_FILE.fullmatch(p.name) for p in folder.iterdir()))


def _model_number(path: Path) -> int:
    """The iteration that would be stored under this very name, or 0."""
    match = re.fullmatch(r"model_(\d+)\.h5", path.name)
    return int(match[1]) if match and path.name == MODEL_FILE.format(int(match[1])) else 0


def _numbered_models(folder: Path) -> dict[int, Path]:
    return dict(sorted((number, path) for path in folder.iterdir() if (number := _model_number(path))))


def _models_in(folder: Path) -> list[Path]:
    """The models that an inversion wrote there: those that its index counts, and any that follow without a gap.

    The index is written after a model, so a kill can leave it behind.
    """
    from wavegpu._io import hdf5

    last, files = 0, _numbered_models(folder)
    with suppress(ValueError):
        last = Index.read(folder / INDEX).iterations
    while last + 1 in files and hdf5.contents(files[last + 1]) is hdf5.Contents.MODEL:
        last += 1
    return [path for number, path in files.items() if number <= last]
