"""A survey's output.

Each finished shot is a file of its own in a folder, written under another name and renamed. If one file is wanted,
the folder is `NAME.parts`; the shots are joined once all are there, and only then is the folder removed.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from wavegpu._basics.files import PathLike, require_writable, written_whole
from wavegpu._descriptions.acquisition import Shot
from wavegpu._io import hdf5, segy
from wavegpu._io.folders import LOCK, locked
from wavegpu._io.formats import by_suffix
from wavegpu._io.identity import identity_of, stamp_of
from wavegpu._io.results import INDEX, SHOT_FILE, parts_of, shot_files, stored
from wavegpu._io.segy_writer import ShotFile
from wavegpu._running.prepare import Job


@dataclass(frozen=True)
class Store:
    output: Path
    identity: Mapping[str, str]
    count: int  # of shots

    @classmethod
    def at(cls, output: PathLike, job: Job, shots: Sequence[Shot]) -> "Store":
        store = cls(Path(output).absolute(), identity_of(job.model, job.settings, shots), len(shots))
        if store.kind != "folder":
            require_writable(store.output)
        elif store.output.suffix and not store.output.is_dir():
            raise ValueError(
                f"Cannot write {output}: its name must end in .sgy or .h5, or have no suffix for a folder."
            )
        if not store.folder.is_dir():
            require_writable(store.folder, overwrite=False)
        return store

    @property
    def kind(self) -> str:
        kind = by_suffix(self.output)
        return kind if kind in ("segy", "hdf5") else "folder"

    @cached_property
    def folder(self) -> Path:
        return self.output if self.kind == "folder" else parts_of(self.output)

    @property
    def stamp(self) -> str:
        return stamp_of(self.identity)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with locked(self.folder, self.output, INDEX, "a survey's"):
            try:
                yield
            finally:
                if self.kind != "folder" and not (self.folder / INDEX).exists():
                    with suppress(OSError):
                        (self.folder / LOCK).unlink()
                        self.folder.rmdir()

    def is_finished(self, overwrite: bool, layout: ShotFile | None) -> bool:
        """Whether the one file that is wanted is there already."""
        if self.kind == "folder" or not self.output.exists():
            return False
        if layout is None:
            return self._matches(self.output, overwrite)
        with suppress(ValueError):
            if self.stamp in segy.text_header(self.output) and segy.open_segy(self.output).shape[0] == sum(
                layout.counts
            ):
                return True
        return self._refuse(overwrite, "was made with other settings, or by something else")

    def _matches(self, path: Path, overwrite: bool) -> bool:
        try:
            with hdf5.opened(path) as file:
                found = hdf5.identity(file)
        except ValueError:
            found = {}
        if not found:
            return self._refuse(overwrite, "is not a survey, or is damaged")
        changed = [name for name in {**found, **self.identity} if found.get(name) != self.identity.get(name)]
        return not changed or self._refuse(overwrite, f"was made with other settings: {', '.join(changed)}")

    def belongs_here(self) -> bool:
        """Whether the folder's shots are this survey's."""
        return self._matches(self.folder / INDEX, True) if (self.folder / INDEX).exists() else False

    def _refuse(self, overwrite: bool, reason: str) -> bool:
        if not overwrite:
            name = self.output if self.output.exists() else self.folder
            raise OtherOutput(f"{name} {reason}. Name another output, or replace it with overwrite=True (--overwrite).")
        return False

    def missing(self, job: Job, overwrite: bool) -> list[int]:
        """Make the folder ready, and list the shots that it lacks."""
        if not ((self.folder / INDEX).exists() and self._matches(self.folder / INDEX, overwrite)):
            self.clear()
            with self._writer(self.folder / INDEX) as writer:
                writer.model(job.model)
                writer.survey(self.identity, self.count)
        done = {number for number, path in shot_files(self.folder).items() if _holds(path, number)}
        return [number for number in range(self.count) if number not in done]

    @contextmanager
    def _writer(self, path: Path) -> Iterator[hdf5.Writer]:
        with written_whole(path, scratch=self.folder) as temporary, hdf5.Writer(temporary) as writer:
            yield writer

    def shot(self, number: int) -> AbstractContextManager[hdf5.Writer]:
        return self._writer(self.folder / SHOT_FILE.format(number))

    def join(self, job: Job, layout: ShotFile | None) -> None:
        if layout is not None:
            with written_whole(self.output, scratch=self.folder) as temporary:
                layout.write(temporary, (result.traces for result in stored(self.folder, job.model)), [self.stamp])
        elif self.kind == "hdf5":
            with self._writer(self.output) as writer:
                writer.model(job.model)
                writer.survey(self.identity, self.count)
                for number, path in shot_files(self.folder).items():
                    writer.copy(number, path)

    def clear(self) -> None:
        """The index goes last, so that shots are never left without it."""
        for path in (*shot_files(self.folder).values(), self.folder / INDEX):
            path.unlink(missing_ok=True)


class OtherOutput(FileExistsError, ValueError):
    """The output exists, and is not this survey's."""


def _holds(path: Path, number: int) -> bool:
    with suppress(ValueError), hdf5.opened(path) as file:
        return hdf5.shot_numbers(file) == [number]
    return False
