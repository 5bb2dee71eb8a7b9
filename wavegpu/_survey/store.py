"""A survey's output on the disk.

Each finished shot is a file of its own in a folder, written under another name and renamed. If one file is wanted,
the folder is `NAME.parts`; the shots are joined once all are there, and only then is the folder removed.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

from wavegpu._basics import checks, mapped
from wavegpu._basics.files import PathLike, atomic_write, require_writable
from wavegpu._descriptions.acquisition import Shot
from wavegpu._io import hdf5, segy, streaming
from wavegpu._io.folders import lock_folder
from wavegpu._io.formats import by_suffix
from wavegpu._io.identity import Identity, stamp_of, undecided_warning
from wavegpu._io.results import open_results
from wavegpu._io.survey_files import INDEX, SHOT_FILE, parts_folder, shot_files
from wavegpu._planning.job import Job
from wavegpu._problem.options import Options
from wavegpu._running.result import Result
from wavegpu._survey.matching import Match, change_of_meaning, compare_survey


class OtherOutput(FileExistsError, ValueError):
    """The output exists, and is not this survey's."""


class SurveyFormat(Enum):
    FOLDER = auto()
    HDF5 = auto()
    SEGY = auto()

    @classmethod
    def of(cls, output: Path) -> "SurveyFormat":
        return {"segy": cls.SEGY, "hdf5": cls.HDF5}.get(by_suffix(output) or "", cls.FOLDER)


class SurveyStore:
    """Where one survey goes. Making it refuses a name that cannot be written, and changes nothing on the disk.

    Args:
        output: The name that the user gave.
        job: The job of one of the shots, which has the model and the plan.
        options: Those that the survey's identity is made from.
        shots: All of the survey's.
        overwrite: Whether another survey of that name may be replaced.
        is_earlier: Whether the survey has an identity of version 1, which it keeps.
    """

    def __init__(
        self, output: PathLike, job: Job, options: Options, shots: Sequence[Shot], *, overwrite: bool, is_earlier: bool
    ) -> None:
        self.output = Path(output).absolute()
        self.format = SurveyFormat.of(self.output)
        self.is_one_file = self.format is not SurveyFormat.FOLDER
        self.folder = parts_folder(self.output) if self.is_one_file else self.output
        if self.is_one_file:
            require_writable(self.output)
        elif self.output.suffix and not self.output.is_dir():
            raise ValueError(
                f"Cannot write {output}: its name must end in .sgy or .h5, or have no suffix for a folder."
            )
        if not self.folder.is_dir():
            require_writable(self.folder, overwrite=False)

        self.job = job
        self.overwrite = overwrite
        self.shot_count = len(shots)
        self.identity = Identity.of_survey(job.model, options, shots)
        self.table = self.identity.first_version if is_earlier else self.identity.table  # which is written
        self.segy_layout = streaming.segy_layout(job, shots) if self.format is SurveyFormat.SEGY else None
        self._folder_is_this_surveys = False
        self._take_over_lock = threading.Lock()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes from writing this output for as long as the block runs."""
        try:
            with lock_folder(self.folder, self.output, INDEX, "a survey's"):
                yield
        finally:
            if self.is_one_file:
                with suppress(OSError):  # the folder stays unless it is empty
                    self.folder.rmdir()

    def is_finished(self) -> bool:
        """Return whether the one file that is wanted is there already."""
        if not (self.is_one_file and self.output.exists()):
            return False
        match = compare_survey(self.output, self.identity)
        if self.segy_layout is None:
            contents = hdf5.contents(self.output)
            if contents in (hdf5.Contents.SURVEY_INDEX, hdf5.Contents.SHOT):
                raise OtherOutput(f"{self.output} is {contents.value}. Name that folder, or another output.")
        elif not match.objection and _trace_count(self.output) != sum(self.segy_layout.counts):
            match = Match({}, "has lost traces, or is damaged")
        return self._can_resume(self.output, match)

    def _can_resume(self, path: Path, match: Match) -> bool:
        """Return whether the shots in `path` are used. Another survey is refused, unless it may be replaced."""
        match = replace(match, objection=match.objection or change_of_meaning(path, self.job.plan))
        if match.objection and not self.overwrite:
            raise OtherOutput(
                f"{path} {match.objection}. Name another output, or replace it with overwrite=True (--overwrite)."
            )
        if match.undecided and not self.overwrite:
            checks.warn(undecided_warning(path, match.undecided), UserWarning)
        return match.can_resume(self.overwrite)

    def missing_shots(self) -> list[int]:
        """Return the shots that the folder lacks. Another survey's stay until the first of this one is complete."""
        index = self.folder / INDEX
        files = shot_files(self.folder)
        all_numbers = list(range(self.shot_count))
        contents = hdf5.contents(index) if index.exists() else hdf5.Contents.SURVEY_INDEX
        if contents not in (hdf5.Contents.SURVEY_INDEX, hdf5.Contents.UNREADABLE):
            raise OtherOutput(
                f"{index} is {contents.value}, so {self.folder} is not a survey's folder. Name a new one."
            )
        if not files and contents is hdf5.Contents.SURVEY_INDEX:  # nothing can be lost, whichever call left it so
            self._take_over()
            return all_numbers
        match = compare_survey(self.folder, self.identity)
        if not self._can_resume(self.folder, match):
            return all_numbers
        self.table = match.table
        self._folder_is_this_surveys = True
        return [number for number in all_numbers if not (number in files and _is_whole_shot(files[number], number))]

    def _take_over(self) -> None:
        """Remove any other survey from the folder, and write this one's model and identity."""
        with self._take_over_lock:
            if self._folder_is_this_surveys:
                return
            with self._atomic_write(self.folder / INDEX) as temporary:
                with hdf5.Writer(temporary) as writer:
                    self._write_index(writer)
                self._remove_shots()
            self._folder_is_this_surveys = True

    def _write_index(self, writer: hdf5.Writer) -> None:
        writer.write_model(self.job.model, self.job.options.plan)
        writer.write_survey(self.table, self.shot_count)

    def _atomic_write(self, path: Path) -> AbstractContextManager[Path]:
        return atomic_write(path, scratch=self.folder)

    @contextmanager
    def shot_writer(self, number: int) -> Iterator[hdf5.Writer]:
        """Yield a writer for one shot's file, which gets its name only if the block succeeds."""
        with self._atomic_write(self.folder / SHOT_FILE.format(number)) as temporary:
            with hdf5.Writer(temporary) as writer:
                yield writer
            mapped.require_all_unchanged(self.job.model._arrays)
            self._take_over()

    def write_result(self, number: int, result: Result) -> None:
        with self.shot_writer(number) as writer:
            writer.write_result(number, result)

    def join(self) -> None:
        """Write the shots' files into the one file that is wanted, if one is."""
        if self.segy_layout is not None:
            with self._atomic_write(self.output) as temporary:
                traces = (result.traces for result in open_results(self.folder, self.job.model))
                self.segy_layout.write(temporary, traces, [stamp_of(self.table)])
        elif self.format is SurveyFormat.HDF5:
            with self._atomic_write(self.output) as temporary, hdf5.Writer(temporary) as writer:
                self._write_index(writer)
                for number in range(self.shot_count):
                    writer.copy_shot(number, self.folder / SHOT_FILE.format(number))

    def remove_parts(self) -> None:
        """Remove the shots' files once the one file is whole. The index goes last, so no shot is left without it."""
        if self.is_one_file and not compare_survey(self.folder, self.identity).objection:
            self._remove_shots()
            (self.folder / INDEX).unlink()

    def _remove_shots(self) -> None:
        for path in shot_files(self.folder).values():
            path.unlink()


def _trace_count(path: Path) -> int | None:
    """Return the number of traces in a SEG-Y file, or None if it cannot be read."""
    with suppress(ValueError):
        return segy.open_segy(path).shape[0]
    return None


def _is_whole_shot(path: Path, number: int) -> bool:
    """Return whether a file holds that shot of a survey, and is neither damaged nor a result that was saved there."""
    with suppress(ValueError), hdf5.open_file(path) as file:
        return hdf5.shot_numbers(file) == [number] and "model" not in file
    return False
