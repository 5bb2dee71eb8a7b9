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


def files_of(path: Path) -> list[Path]:
    """All that reading `path` reads."""
    if path.is_dir():
        return [path / INDEX, *shot_files(path).values()]
    with suppress(ValueError, OSError):
        if by_suffix(path) in ("rsf", None):
            return [path, rsf.data_file(path)]
    return [path] if shot_number(path) is None else [path, path.with_name(INDEX)]


class Results(Sequence[Result]):
    """Each is read when it is asked for. In an unfinished survey, `missing` lists the shots that are not there."""

    def __init__(
        self, read: Callable[[int], Result], numbers: Sequence[int], missing: Sequence[int] = (), lack: str = ""
    ) -> None:
        self._read, self._numbers, self.missing, self._unfinished_message = read, numbers, list(missing), lack

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Results(self._read, kept := self._numbers[index], [n for n in self.missing if n in kept])
        return self._read(self._numbers[index])

    def __repr__(self) -> str:
        return f"<{len(self)} results on disk{f'; the survey lacks {len(self.missing)}' * bool(self.missing)}>"


def output_format(path: PathLike) -> str:
    kind = by_suffix(require_writable(path))
    if kind not in ("hdf5", "segy"):
        raise ValueError(f"Cannot write {path}: its name must end in .h5 (everything) or .sgy (traces and geometry).")
    return kind


@contextmanager
def result_file(path: PathLike, overwrite: bool | None, way_out: str) -> Iterator[Path]:
    """As `atomic_write`. If `overwrite` is None it replaces only an earlier result, which is checked twice."""
    from wavegpu._io.replacing import require_replaceable

    if overwrite is None:
        require_replaceable(Path(path), way_out)
    with atomic_write(path, overwrite is not False) as temporary:
        yield temporary
        if overwrite is None:  # a survey may have taken the name during a long run
            require_replaceable(Path(path), way_out)


def save(result: Result, path: PathLike, overwrite: bool | None) -> None:
    kind, overwrite = output_format(path), None if overwrite is None else checks.flag("overwrite", overwrite)
    with result_file(path, overwrite, "replace it with overwrite=True") as temporary:
        if kind == "segy":
            write_segy(result, temporary)
        else:
            from wavegpu._io import hdf5

            with hdf5.Writer(temporary) as writer:
                writer.write_model(result.model, result.settings.get("plan"))
                writer.write_result(0, result)


def write_segy(result: Result, path: Path) -> None:
    from wavegpu._io.segy_writer import ShotFile

    interval, max_frequency = result.plan.sample_interval, result.settings.get("max_frequency")
    ShotFile(result.model, [result.shot], len(result.time), interval, max_frequency).write(path, [result.traces])


def file_stamp(path: PathLike) -> tuple[int, int] | None:
    with suppress(OSError):
        return (status := Path(path).stat()).st_size, status.st_mtime_ns
    return None


def guard(path: Path, identify: Callable[[Path], object]) -> Callable[[], None]:
    """A check that a file still holds the survey that it holds now. `identify` reads what that was made from."""
    stamp, identity = file_stamp(path), identify(path)

    def check() -> None:
        if file_stamp(path) != stamp and (identify(path) != identity or not identity):
            raise ValueError(f"{path} has been replaced since these results were opened. Load it again.")

    return check


def _identity_in(path: Path) -> object:
    from wavegpu._io import hdf5

    with hdf5.open_file(path) as file:
        return hdf5.read_identity(file)


def open_results(path: PathLike, model: Model | None = None) -> Results:
    from wavegpu._io import hdf5

    path = Path(path).absolute() if Path(path).exists() else Path(path)
    if path.is_file() and by_suffix(path) in ("segy", "su", "rsf"):
        raise ValueError(f"{path} holds traces alone, not a whole result. Use wg.read_traces.")
    require_finished(path)
    index = path / INDEX if path.is_dir() else path
    with hdf5.open_file(index) as file:
        files = shot_files(path) if path.is_dir() else dict.fromkeys(hdf5.shot_numbers(file), path)
        index, count = index if "model" in file else resolve_links(path).with_name(INDEX), hdf5.shot_count(file)
    require_same_survey = guard(index, _identity_in)
    with hdf5.open_file(index) as file:
        medium, fixed_plan = model or hdf5.read_model(file), hdf5.read_fixed_plan(file)
    # In a folder an index is a shot's number, whichever others are there.
    numbers = range(min(max(files, default=-1) + 1, limits.SOURCES)) if path.is_dir() else list(files)
    missing = [n for n in range(min(max(count or 0, len(numbers)), limits.SOURCES)) if n not in files and path.is_dir()]
    lack = _lack(path, missing, count) if missing or (path.suffix == ".parts" and count is None) else ""

    def read(number: int) -> Result:
        if number not in files:
            raise ValueError(f"Shot {number} is missing. {lack}")
        require_same_survey()
        with hdf5.open_file(files[number]) as file:
            return hdf5.read_result(file, number, medium, fixed_plan)

    return Results(read, numbers, missing, lack)


def _lack(folder: Path, missing: list[int], count: int | None) -> str:
    listed = ", ".join(map(str, missing[:8])) + f" and {len(missing) - 8} more" * (len(missing) > 8)
    which = (
        f"it lacks {len(missing)} of its {count or 'first'} shots ({listed})"
        if missing
        else "its last shots may be missing"
    )
    return f"The survey in {folder} is unfinished: {which}. Run it again to compute the rest."


def require_finished(output: Path) -> None:
    if not output.exists() and output.name and (parts_folder(output) / INDEX).exists():
        raise FileNotFoundError(
            f"{output} does not exist, as its survey is unfinished. Run it again to compute the rest. The shots so far "
            f"are in {parts_folder(output)}."
        )


def load_survey(path: PathLike) -> Sequence[Result]:
    """The shots in an HDF5 file or a survey's folder, by their numbers. Each is read when it is indexed.

    An unfinished survey warns, and ends with its last finished shot. Its `missing` lists the shots that it lacks,
    and indexing one of those is an error.
    """
    results = open_results(path)
    if results._unfinished_message:
        checks.warn(results._unfinished_message, UserWarning)
    return results


def load_result(path: PathLike, shot: int | None = None) -> Result:
    """What `Result.save` wrote, or shot number `shot` of a survey, counted from 0. Snapshots stay on the disk."""
    results = open_results(path)
    numbers = sorted({*results._numbers} - {*results.missing})
    if shot is None and len(numbers) == 1:
        return results._read(numbers[0])
    if shot is None or operator.index(shot) not in (*numbers, *results.missing):
        held = f"{len(numbers)} shots, from {numbers[0]} to {numbers[-1]}" if numbers else "no shots"
        raise ValueError(f"{path} holds {held}. Choose one that it has with shot=, or use wg.load_survey.")
    return results._read(shot)
