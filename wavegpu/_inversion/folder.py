"""The files in an inversion's folder: their names, and the index. docs/files.md has the layout."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.files import PathLike
from wavegpu._inversion.bands import BandRequest
from wavegpu._io.identity import IdentityTable, is_first_version

FORMAT = "wavegpu inversion"
VERSION = 1
INDEX_FILE = "inversion.json"
MODEL_FILE = "model_{:04}.h5"
FIGURE_FILE = "inversion.png"
EVALUATION_FILE = re.compile(r"evaluation_[0-9a-f]{24}\.npz")
START_AGAIN = "Name another output, or start again with overwrite=True (--overwrite)."


def count_iterations(misfits: Sequence[Sequence[float]]) -> int:
    """Return the iterations of these bands. Each has a misfit from before its first iteration, and one after each."""
    return sum(len(of_band) - 1 for of_band in misfits)


@dataclass(frozen=True)
class InversionIndex:
    """The contents of inversion.json."""

    identity: IdentityTable  # what the inversion was made from
    requests: list[BandRequest]  # only those of the bands that were begun are stored
    misfits: list[list[float]]  # for each band that was begun, from before its first iteration on
    finished_bands: int
    notes: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "InversionIndex":
        """Read an index. Raises ValueError if it is damaged, or of a later version."""
        try:
            table = json.loads(path.read_text(encoding="utf-8"))
            if table["format"] != FORMAT:
                raise ValueError("another format")
            version = table["version"]
            if version <= VERSION:
                return cls(
                    identity=dict(table["identity"]),
                    requests=[BandRequest(band["corner"], band["iterations"]) for band in table["bands"]],
                    misfits=[list(map(float, band["misfits"])) for band in table["bands"]],
                    finished_bands=int(table["finished"]),
                    notes=dict(table.get("notes", {})),
                )
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is damaged. {START_AGAIN}") from None
        raise ValueError(f"{path} has version {version}, and this wavegpu reads up to {VERSION}. Upgrade.")

    def to_json(self) -> str:
        bands = [
            {"corner": request.corner, "iterations": request.iterations, "misfits": misfits}
            for request, misfits in zip(self.requests, self.misfits, strict=False)
        ]
        table = {
            "format": FORMAT,
            "version": VERSION,
            "identity": dict(self.identity),
            "finished": self.finished_bands,
            "bands": bands,
            "notes": self.notes,
        }
        return json.dumps(table, indent=1)

    @property
    def iterations(self) -> int:
        return count_iterations(self.misfits)

    def conflicts_with(self, requests: Sequence[BandRequest]) -> list[str]:
        """Name the keywords that keep a run through these bands from going on without losing a stored iteration."""
        finished = self.finished_bands
        if self.requests[:finished] != list(requests[:finished]):
            return ["bands or iterations"]
        done = count_iterations(self.misfits[finished:])  # in the unfinished band
        if not done:
            return []
        if len(requests) <= finished or requests[finished].corner != self.requests[finished].corner:
            return ["bands"]
        if requests[finished].iterations < done:
            return [f"iterations (its unfinished band has had {done} already)"]
        return []


def resumes_first_version(
    folder: PathLike | None, communicator: Communicator = SINGLE_PROCESS, *, overwrite: bool
) -> bool:
    """Return whether a call goes on with an inversion from before `spacing="auto"` was the default. All ranks ask."""

    def is_of_first_version() -> bool:
        with suppress(OSError, ValueError):  # opening the journal says what is wrong
            if folder is not None and holds_work(Path(folder)):
                return is_first_version(InversionIndex.read(Path(folder, INDEX_FILE)).identity)
        return False

    return not overwrite and communicator.run_on_root("the stored inversion's defaults", is_of_first_version)


def holds_work(folder: Path) -> bool:
    """Return whether the inversion in this folder has computed a gradient. Until then, any other may take its place."""
    return bool(InversionIndex.read(folder / INDEX_FILE).misfits or evaluation_files(folder))


def evaluation_files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if EVALUATION_FILE.fullmatch(path.name)]


def last_model_file(folder: Path) -> Path | None:
    """Return the file of the last iteration in an inversion's folder, or None if no step was made."""
    iterations = InversionIndex.read(folder / INDEX_FILE).iterations
    return folder / MODEL_FILE.format(iterations) if iterations else None


def files_named_like_models(folder: Path) -> dict[int, Path]:
    """Return the files that have the very name under which an iteration would be stored, by that iteration."""
    files = {}
    for path in folder.iterdir():
        match = re.fullmatch(r"model_(\d+)\.h5", path.name)
        iteration = int(match[1]) if match else 0
        if iteration and path.name == MODEL_FILE.format(iteration):
            files[iteration] = path
    return dict(sorted(files.items()))


def stored_models(folder: Path) -> dict[int, Path]:
    """Return the models that an inversion wrote in this folder, by iteration.

    They are those that its index counts, and any that follow without a gap. The index is written after a model, so a
    kill can leave it behind.
    """
    from wavegpu._io import hdf5  # h5py is slow to import

    files = files_named_like_models(folder)
    last = 0
    with suppress(ValueError):
        last = InversionIndex.read(folder / INDEX_FILE).iterations
    while last + 1 in files and hdf5.contents(files[last + 1]) is hdf5.Contents.MODEL:
        last += 1
    return {iteration: path for iteration, path in files.items() if iteration <= last}
