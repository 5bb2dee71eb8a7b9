"""A survey's output.

Each finished shot is a file of its own in a folder, written under another name and renamed. If one file is wanted,
the folder is `NAME.parts`; the shots are joined once all are there, and only then is the folder removed.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from wavegpu._basics import checks, mapped
from wavegpu._basics.files import PathLike, atomic_write, require_writable
from wavegpu._descriptions.acquisition import Shot
from wavegpu._io import hdf5, segy
from wavegpu._io.folders import lock_folder
from wavegpu._io.formats import by_suffix
from wavegpu._io.identity import Identity, stamp_of, undecided_warning
from wavegpu._io.results import open_results
from wavegpu._io.segy_writer import ShotFile
from wavegpu._io.survey_files import INDEX, SHOT_FILE, parts_folder, shot_files
from wavegpu._planning.job import Job
from wavegpu._problem.options import Options
from wavegpu._survey.matching import Match, change_of_meaning, compared


class OtherOutput(FileExistsError, ValueError):
    """The output exists, and is not this survey's."""


class SurveyStore:
    """Where one survey goes. Making it refuses a name that cannot be written, and changes nothing on the disk.

    A survey that `is_earlier` began before `spacing="auto"` was the default, and keeps its identity of version 1.
    """

    def __init__(
        self, output: PathLike, overwrite: bool, job: Job, options: Options, shots: Sequence[Shot], is_earlier: bool
    ) -> None:
        self.output, self.overwrite = Path(output).absolute(), overwrite
        self.plan, self.job, self.count = job.plan, job, len(shots)
        self.kind = kind if (kind := by_suffix(self.output)) in ("segy", "hdf5") else "folder"
        self.folder = self.output if self.kind == "folder" else parts_folder(self.output)
        if self.kind != "folder":
            require_writable(self.output)
        elif self.output.suffix and not self.output.is_dir():
            raise ValueError(
                f"Cannot write {output}: its name must end in .sgy or .h5, or have no suffix for a folder."
            )
        if not self.folder.is_dir():
            require_writable(self.folder, overwrite=False)
        self.identity = Identity.of_survey(job.model, options, shots)
        self.table = self.identity.first_version if is_earlier else self.identity.table
        self._owns_the_folder, self._taking_over = False, threading.Lock()

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            with lock_folder(self.folder, self.output, INDEX, "a survey's"):
                yield
        finally:
            if self.kind != "folder":
                with suppress(OSError):  # unless it is empty
                    self.folder.rmdir()

    def is_finished(self, layout: ShotFile | None) -> bool:
        """Whether the one file that is wanted is there already."""
        if self.kind == "folder" or not self.output.exists():
            return False
        match = compared(self.output, self.identity)
        if layout is not None and not match.objection and _trace_count(self.output) != sum(layout.counts):
            match = Match({}, "has lost traces, or is damaged")
        elif layout is None and (held := hdf5.contents(self.output)) in (
            hdf5.Contents.SURVEY_INDEX,
            hdf5.Contents.SHOT,
        ):
            raise OtherOutput(f"{self.output} is {held.value}. Name that folder, or another output.")
        return self._goes_on(self.output, match)

    def _goes_on(self, path: Path, match: Match) -> bool:
        """Whether the shots in `path` are used. Another survey is refused, unless it may be replaced."""
        match = replace(match, objection=match.objection or change_of_meaning(path, self.plan))
        if match.objection and not self.overwrite:
            raise OtherOutput(
                f"{path} {match.objection}. Name another output, or replace it with overwrite=True (--overwrite)."
            )
        if match.undecided and not self.overwrite:
            checks.warn(undecided_warning(path, match.undecided), UserWarning)
        return match.goes_on(self.overwrite)

    def missing(self) -> list[int]:
        """The shots that the folder lacks. Those of another survey stay until the first of this one is complete."""
        index, files = self.folder / INDEX, shot_files(self.folder)
        held = hdf5.contents(index) if index.exists() else hdf5.Contents.SURVEY_INDEX
        if held not in (hdf5.Contents.SURVEY_INDEX, hdf5.Contents.UNREADABLE):
            raise OtherOutput(f"{index} is {held.value}, so {self.folder} is not a survey's folder. Name a new one.")
        if not files and held is hdf5.Contents.SURVEY_INDEX:  # nothing can be lost, whichever call left it so
            self._take_over()
        elif self._goes_on(self.folder, match := compared(self.folder, self.identity)):
            self.table, self._owns_the_folder = match.table, True
            return [number for number in range(self.count) if not (number in files and _holds(files[number], number))]
        return list(range(self.count))

    def _take_over(self) -> None:
        """Remove any other survey from the folder, and write this one's model and identity."""
        with self._taking_over:
            if not self._owns_the_folder:
                with self._written(self.folder / INDEX) as temporary:
                    with hdf5.Writer(temporary) as writer:
                        self._describe(writer)
                    self._remove_shots()
                self._owns_the_folder = True

    def _describe(self, writer: hdf5.Writer) -> None:
        writer.write_model(self.job.model, self.job.options.plan)
        writer.write_survey(self.table, self.count)

    def _written(self, path: Path) -> AbstractContextManager[Path]:
        return atomic_write(path, scratch=self.folder)

    @contextmanager
    def shot(self, number: int) -> Iterator[hdf5.Writer]:
        with self._written(self.folder / SHOT_FILE.format(number)) as temporary:
            with hdf5.Writer(temporary) as writer:
                yield writer
            mapped.require_all_unchanged(self.job.model._arrays)
            self._take_over()

    def join(self, layout: ShotFile | None) -> None:
        if layout is not None:
            with self._written(self.output) as temporary:
                traces = (result.traces for result in open_results(self.folder, self.job.model))
                layout.write(temporary, traces, [stamp_of(self.table)])
        elif self.kind == "hdf5":
            with self._written(self.output) as temporary, hdf5.Writer(temporary) as writer:
                self._describe(writer)
                for number in range(self.count):
                    writer.copy_shot(number, self.folder / SHOT_FILE.format(number))

    def remove_parts(self) -> None:
        """Once the one file is whole, its shots go. The index goes last, so that shots are never left without it."""
        if self.kind != "folder" and not compared(self.folder, self.identity).objection:
            self._remove_shots()
            (self.folder / INDEX).unlink()

    def _remove_shots(self) -> None:
        for path in shot_files(self.folder).values():
            path.unlink()


def _trace_count(path: Path) -> int | None:
    with suppress(ValueError):
        return segy.open_segy(path).shape[0]
    return None


def _holds(path: Path, number: int) -> bool:
    with suppress(ValueError), hdf5.open_file(path) as file:
        return hdf5.shot_numbers(file) == [number] and "model" not in file
    return False
