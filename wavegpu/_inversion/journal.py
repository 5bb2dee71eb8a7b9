"""Records an inversion as it runs, so that a rerun can go on from its folder.

The optimiser's state is not saved. Each misfit and gradient of the current band is, and a rerun replays those.
"""

import hashlib
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.files import PathLike, atomic_write
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._inversion.bands import BandRequest
from wavegpu._inversion.folder import (
    FIGURE_FILE,
    FORMAT,
    INDEX_FILE,
    MODEL_FILE,
    START_AGAIN,
    InversionIndex,
    count_iterations,
    evaluation_files,
    files_named_like_models,
    holds_work,
    stored_models,
)
from wavegpu._io.folders import lock_folder
from wavegpu._io.identity import Identity, IdentityTable, is_first_version, undecided_warning

# The keys of the index's notes.
SENTENCES_KEY = "said"
CALIBRATION_KEY = "calibration"


@dataclass(frozen=True)
class MisfitEvaluation:
    """One model's misfit in one band."""

    misfit: float
    gradients: Mapping[str, Array]  # by parameter, in the model's shape
    illumination: Array | None  # only a band's first evaluation may have it

    @classmethod
    def load(cls, path: Path) -> "MisfitEvaluation | None":
        """Return what `save` wrote, or None if the file is missing or damaged."""
        try:
            with np.load(path) as file:
                arrays = dict(file)
            misfit = float(arrays.pop("misfit"))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        illumination = arrays.pop("illumination", None)
        return cls(misfit, arrays, illumination)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {**self.gradients, "misfit": self.misfit}
        if self.illumination is not None:
            arrays["illumination"] = self.illumination
        np.savez(path, **arrays)


class Journal:
    """The history of an inversion, which is also written to its folder if it has one.

    The folder is not changed until the first gradient is there, so a call that is refused leaves it as it was. Only
    rank 0 has the folder, and it tells the other ranks what it reads.
    """

    def __init__(
        self,
        folder: PathLike | None,
        identity: Identity | None,
        requests: Sequence[BandRequest],
        communicator: Communicator = SINGLE_PROCESS,
    ) -> None:
        self.folder = None if folder is None or communicator.rank else Path(folder)
        self.misfits: list[list[float]] = []  # for each band that was begun, from before its first iteration on
        self.finished_bands = 0
        self._identity = identity
        self._requests = requests
        self._communicator = communicator
        self._notes: dict[str, Any] = {}  # plain values that a rerun gets back
        # An inversion that is resumed keeps the table that it began with.
        self._identity_table: IdentityTable = identity.table if identity else {}
        self._resumed: InversionIndex | None = None  # the stored index, until its unfinished band is done
        self._owns_the_folder = False
        self._earlier_models: dict[int, Path] = {}  # those that an earlier run left, by iteration

    @property
    def iterations(self) -> int:
        return count_iterations(self.misfits)

    @property
    def band_sentences(self) -> dict[str, list[str]]:
        """The finished bands' sentences for the result's notes, by topic."""
        return self._notes.get(SENTENCES_KEY, {})

    @contextmanager
    def open(self, *, overwrite: bool) -> Iterator[None]:
        """Lock the folder, and take up the finished bands of the inversion in it, unless `overwrite` is set."""
        with self._lock_and_read(overwrite):
            state = (self.misfits, self.finished_bands, self._notes)
            self.misfits, self.finished_bands, self._notes = self._communicator.allgather("the bands so far", state)[0]
            yield

    def last_model(self) -> Model | None:
        """Return the last model of the finished bands of a resumed inversion, or None if they made no step."""
        return self._communicator.run_on_root("the last model", self._read_last_model) if self.iterations else None

    def saved_calibration(self, corner: float | None) -> dict[str, Any] | None:
        """Return what `keep_calibration` was given for this band, in a run that was interrupted."""
        saved = self._notes.get(CALIBRATION_KEY)
        return saved["values"] if saved and saved["corner"] == corner else None

    def keep_calibration(self, corner: float | None, values: Mapping[str, Any]) -> None:
        """Keep the current band's calibration of the source, until that band is finished."""
        self._notes[CALIBRATION_KEY] = {"corner": corner, "values": values}

    def load_evaluation(self, x: Array) -> MisfitEvaluation | None:
        """Return the evaluation of these unknowns in the current band, if an interrupted run saved it."""

        def load() -> MisfitEvaluation | None:
            if self.folder and self._owns_the_folder:
                return MisfitEvaluation.load(self.folder / self._evaluation_name(x))
            return None

        return self._communicator.run_on_root("a saved gradient", load)

    def save_evaluation(self, x: Array, evaluation: MisfitEvaluation) -> None:
        self._take_over_the_folder()
        if self.folder:
            with self._atomic_write(self._evaluation_name(x)) as temporary:
                evaluation.save(temporary)

    def begin_band(self, misfit: float) -> None:
        """Record the misfit of the next band's starting model."""
        self._take_over_the_folder()
        self.misfits.append([misfit])

    def iterated(self, misfit: float, model: Model) -> None:
        """Record the misfit and the model that an iteration has reached."""
        self.misfits[-1].append(misfit)
        if self.folder:
            from wavegpu._io import hdf5  # h5py is slow to import

            with self._atomic_write(MODEL_FILE.format(self.iterations)) as temporary, hdf5.Writer(temporary) as writer:
                writer.write_model(model)
        is_replaying = self._resumed is not None and self.iterations < self._resumed.iterations
        if not is_replaying:  # a replay must not shorten the stored record
            self._write_index()

    def finish_band(self, sentences: Mapping[str, str]) -> None:
        """Record that the current band is done, with its sentences for the result's notes, by topic."""
        for topic, sentence in sentences.items():
            self._notes.setdefault(SENTENCES_KEY, {}).setdefault(topic, []).append(sentence)
        self._notes.pop(CALIBRATION_KEY, None)
        self.finished_bands += 1
        self._resumed = None
        self._remove_later_models()
        self._write_index()
        self._remove_evaluations()

    @contextmanager
    def _lock_and_read(self, overwrite: bool) -> Iterator[None]:
        if not self.folder:
            yield
            return
        if self.folder.is_file():
            raise FileExistsError(f"Cannot write {self.folder}: it is a file. An inversion needs a folder.")
        with lock_folder(self.folder, self.folder, INDEX_FILE, "an inversion's"):
            index = self.folder / INDEX_FILE
            if index.exists():
                text = index.read_bytes()
                if text.strip() and FORMAT.encode() not in text:
                    raise FileExistsError(
                        f"{index} is not from wavegpu, so {self.folder} is not an inversion's folder. Name a new one."
                    )
                if not overwrite and holds_work(self.folder):
                    self._resume(InversionIndex.read(index))
                self._earlier_models = stored_models(self.folder)
                self._require_free_names(self.folder)
            yield

    def _resume(self, stored: InversionIndex) -> None:
        """Take up the stored inversion's finished bands. Raises FileExistsError if it is another inversion."""
        assert self._identity
        differences = self._identity.differences(stored.identity) + stored.conflicts_with(self._requests)
        if differences:
            raise FileExistsError(
                f"{self.folder} holds an inversion with other {', '.join(differences)}. {START_AGAIN}"
            )
        if is_first_version(stored.identity) and self._identity.undecided:
            checks.warn(undecided_warning(self.folder, self._identity.undecided), UserWarning)
        self.misfits = stored.misfits[: stored.finished_bands]
        self.finished_bands = stored.finished_bands
        self._notes = stored.notes
        self._identity_table = stored.identity
        self._resumed = stored
        self._owns_the_folder = True

    def _require_free_names(self, folder: Path) -> None:
        """Refuse a folder in which a file of the user's has a name that an iteration is going to take."""
        last = self.iterations + sum(request.iterations for request in self._requests[self.finished_bands :])
        for iteration, path in files_named_like_models(folder).items():
            if self.iterations < iteration <= last and iteration not in self._earlier_models:
                raise FileExistsError(f"{path} is not from this inversion, which would write over it. Rename it.")

    def _read_last_model(self) -> Model:
        from wavegpu._io import hdf5

        assert self.folder
        with hdf5.open_file(self.folder / MODEL_FILE.format(self.iterations)) as file:
            return hdf5.read_model(file)

    def _evaluation_name(self, x: Array) -> str:
        """Return a file name that is a checksum of the current band's number and corner, and of the unknowns."""
        band = (self.finished_bands, self._requests[self.finished_bands].corner)
        checksum = hashlib.sha256(repr(band).encode() + x.tobytes())
        return f"evaluation_{checksum.hexdigest()[:24]}.npz"

    def _atomic_write(self, name: str) -> AbstractContextManager[Path]:
        assert self.folder
        return atomic_write(self.folder / name, scratch=self.folder)

    def _write_index(self) -> None:
        if not (self.folder and self._identity):
            return
        self._identity_table = self._identity.without_running_state(self._identity_table)
        index = InversionIndex(
            self._identity_table, list(self._requests), self.misfits, self.finished_bands, self._notes
        )
        with self._atomic_write(INDEX_FILE) as temporary:
            temporary.write_text(index.to_json(), encoding="utf-8")

    def _take_over_the_folder(self) -> None:
        """Remove any other inversion from the folder. In this order, a kill leaves one that a rerun can go on with."""
        if self.folder and not self._owns_the_folder:
            self._remove_evaluations()
            self._write_index()
            self._remove_later_models()
            (self.folder / FIGURE_FILE).unlink(missing_ok=True)
            self._owns_the_folder = True

    def _remove_evaluations(self) -> None:
        if self.folder:
            for path in evaluation_files(self.folder):
                path.unlink()

    def _remove_later_models(self) -> None:
        """Remove the models of an earlier run that this one has not reached, the last first."""
        for iteration in sorted(self._earlier_models, reverse=True):
            if iteration > self.iterations:
                self._earlier_models.pop(iteration).unlink(missing_ok=True)
