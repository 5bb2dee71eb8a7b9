"""Saving and loading results."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wavegpu._basics import checks, limits
from wavegpu._basics.files import PathLike, atomic_write, require_writable, resolve_links
from wavegpu._descriptions.model import Model
from wavegpu._io import rsf
from wavegpu._io.formats import by_suffix
from wavegpu._io.survey_files import INDEX, parts_folder, shot_files, shot_number
from wavegpu._running.result import Result

LISTED_SHOTS = 8  # the most missing shots that a message names


def files_of(path: Path) -> list[Path]:
    """Return all the files that are read when `path` is: a survey's shots and index, or an RSF header's data."""
    if path.is_dir():
        return [path / INDEX, *shot_files(path).values()]
    with suppress(ValueError, OSError):
        if by_suffix(path) in ("rsf", None):
            return [path, rsf.data_file(path)]
    return [path] if shot_number(path) is None else [path, path.with_name(INDEX)]


class Results(Sequence[Result]):
    """Results on the disk, each of which is read when it is indexed.

    In an unfinished survey, `missing` lists the numbers of the shots that are not there.
    """

    def __init__(
        self,
        read: Callable[[int], Result],
        numbers: Sequence[int],
        missing: Sequence[int] = (),
        unfinished_message: str = "",
    ) -> None:
        self._read = read
        self._numbers = numbers
        self.missing = list(missing)
        self._unfinished_message = unfinished_message

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            numbers = self._numbers[index]
            return Results(self._read, numbers, [number for number in self.missing if number in numbers])
        return self._read(self._numbers[index])

    def __repr__(self) -> str:
        lacking = f"; the survey lacks {len(self.missing)}" if self.missing else ""
        return f"<{len(self)} results on disk{lacking}>"


def output_format(path: PathLike) -> str:
    """Return "hdf5" or "segy" for the name of a result's file, and refuse any other or one that cannot be written."""
    kind = by_suffix(require_writable(path))
    if kind not in ("hdf5", "segy"):
        raise ValueError(f"Cannot write {path}: its name must end in .h5 (everything) or .sgy (traces and geometry).")
    return kind


@contextmanager
def result_file(path: PathLike, overwrite: bool | None, advice: str) -> Iterator[Path]:
    """Yield a temporary file, which takes the name `path` if the block succeeds.

    If `overwrite` is None it replaces only an earlier result, and `advice` tells the user how to replace anything else.
    """
    from wavegpu._io.replacing import require_replaceable  # h5py is slow to import

    if overwrite is None:
        require_replaceable(Path(path), advice)
    with atomic_write(path, overwrite=overwrite is not False) as temporary:
        yield temporary
        if overwrite is None:  # a survey may have taken the name during a long run
            require_replaceable(Path(path), advice)


def save(result: Result, path: PathLike, overwrite: bool | None) -> None:
    """Write a result to an HDF5 or a SEG-Y file, as `Result.save` describes."""
    kind = output_format(path)
    if overwrite is not None:
        overwrite = checks.flag("overwrite", overwrite)
    with result_file(path, overwrite, "replace it with overwrite=True") as temporary:
        if kind == "segy":
            write_segy(result, temporary)
        else:
            from wavegpu._io import hdf5

            with hdf5.Writer(temporary) as writer:
                writer.write_model(result.model, result.settings.get("plan"))
                writer.write_result(0, result)


def write_segy(result: Result, path: Path) -> None:
    from wavegpu._io.segy_writer import ShotFile  # segyio is slow to import

    max_frequency = result.settings.get("max_frequency")
    layout = ShotFile(result.model, [result.shot], len(result.time), result.plan.sample_interval, max_frequency)
    layout.write(path, [result.traces])


def file_stamp(path: PathLike) -> tuple[int, int] | None:
    """Return a file's size and the time of its last change, or None if it cannot be seen."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def replacement_check(path: Path, identify: Callable[[Path], object]) -> Callable[[], None]:
    """Return a check that a file still holds the survey that it holds now. `identify` reads what that was made from."""
    stamp = file_stamp(path)
    identity = identify(path)

    def check() -> None:
        if file_stamp(path) != stamp and (identify(path) != identity or not identity):
            raise ValueError(f"{path} has been replaced since these results were opened. Load it again.")

    return check


def _read_identity(path: Path) -> object:
    from wavegpu._io import hdf5

    with hdf5.open_file(path) as file:
        return hdf5.read_identity(file)


def open_results(path: PathLike, model: Model | None = None) -> Results:
    """Return the results in an HDF5 file or a survey's folder, with `model` in them if the caller has that already."""
    from wavegpu._io import hdf5

    path = Path(path).absolute() if Path(path).exists() else Path(path)
    if path.is_file() and by_suffix(path) in ("segy", "su", "rsf"):
        raise ValueError(f"{path} holds traces alone, not a whole result. Use wg.read_traces.")
    require_finished(path)
    is_folder = path.is_dir()
    model_file = path / INDEX if is_folder else path
    with hdf5.open_file(model_file) as file:
        files = shot_files(path) if is_folder else dict.fromkeys(hdf5.shot_numbers(file), path)
        shot_count = hdf5.shot_count(file)  # None unless it is a survey that has recorded it
        if "model" not in file:  # it is one shot in a survey's folder
            model_file = resolve_links(path).with_name(INDEX)
    require_same_survey = replacement_check(model_file, _read_identity)
    with hdf5.open_file(model_file) as file:
        stored_model = model or hdf5.read_model(file)
        fixed_plan = hdf5.read_fixed_plan(file)

    numbers: Sequence[int] = list(files)
    missing = []
    if is_folder:  # there an index is a shot's number, whichever others are there
        numbers = range(min(max(files, default=-1) + 1, limits.SOURCES))
        expected_count = min(max(shot_count or 0, len(numbers)), limits.SOURCES)
        missing = [number for number in range(expected_count) if number not in files]
    is_unfinished = missing or (path.suffix == ".parts" and shot_count is None)
    unfinished_message = _describe_unfinished(path, missing, shot_count) if is_unfinished else ""

    def read(number: int) -> Result:
        if number not in files:
            raise ValueError(f"Shot {number} is missing. {unfinished_message}")
        require_same_survey()
        with hdf5.open_file(files[number]) as file:
            return hdf5.read_result(file, number, stored_model, fixed_plan)

    return Results(read, numbers, missing, unfinished_message)


def _describe_unfinished(folder: Path, missing: list[int], shot_count: int | None) -> str:
    which = "its last shots may be missing"
    if missing:
        numbers = ", ".join(map(str, missing[:LISTED_SHOTS]))
        if len(missing) > LISTED_SHOTS:
            numbers += f" and {len(missing) - LISTED_SHOTS} more"
        which = f"it lacks {len(missing)} of its {shot_count or 'first'} shots ({numbers})"
    return f"The survey in {folder} is unfinished: {which}. Run it again to compute the rest."


def require_finished(output: Path) -> None:
    """Refuse the name of a survey's file that is still only a folder of parts."""
    if not output.exists() and output.name and (parts_folder(output) / INDEX).exists():
        raise FileNotFoundError(
            f"{output} does not exist, as its survey is unfinished. Run it again to compute the rest. The shots so far "
            f"are in {parts_folder(output)}."
        )


def load_survey(path: PathLike) -> Sequence[Result]:
    """Return the shots in an HDF5 file or a survey's folder, by their numbers. Each is read when it is indexed.

    An unfinished survey warns, and ends with its last finished shot. Its `missing` lists the shots that it lacks,
    and indexing one of those is an error.
    """
    results = open_results(path)
    if results._unfinished_message:
        checks.warn(results._unfinished_message, UserWarning)
    return results


def load_result(path: PathLike, shot: int | None = None) -> Result:
    """Return what `Result.save` wrote, or shot number `shot` of a survey, counted from 0.

    Snapshots stay on the disk, and are read as they are indexed.
    """
    results = open_results(path)
    numbers = sorted({*results._numbers} - {*results.missing})
    if shot is None and len(numbers) == 1:
        return results._read(numbers[0])
    if shot is None or operator.index(shot) not in (*numbers, *results.missing):
        contents = f"{len(numbers)} shots, from {numbers[0]} to {numbers[-1]}" if numbers else "no shots"
        raise ValueError(f"{path} holds {contents}. Choose one that it has with shot=, or use wg.load_survey.")
    return results._read(shot)
