"""Saving and loading results."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics.files import PathLike, require_writable, written_whole
from wavegpu._descriptions.model import Model
from wavegpu._io.formats import by_suffix
from wavegpu._planning.plan import Plan
from wavegpu._running.prepare import Job
from wavegpu._running.result import Result
from wavegpu._running.run import run, sample_times

# In a survey's folder: the model and the settings, and one file for each finished shot.
INDEX, SHOT_FILE = "survey.h5", "shot-{:06d}.h5"


def shot_files(folder: Path) -> dict[int, Path]:
    matches = ((re.fullmatch(r"shot-(\d+)\.h5", path.name), path) for path in folder.iterdir())
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


class Results(Sequence[Result]):
    """Each is read when it is asked for."""

    def __init__(self, read: Callable[[int], Result], numbers: Sequence[int]) -> None:
        self._read, self._numbers = read, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Results(self._read, self._numbers[index])
        return self._read(self._numbers[index])

    def __repr__(self) -> str:
        return f"<{len(self)} results on disk>"


def output_format(path: PathLike) -> str:
    kind = by_suffix(require_writable(path))
    if kind not in ("hdf5", "segy"):
        raise ValueError(f"Cannot write {path}: its name must end in .h5 (everything) or .sgy (traces and geometry).")
    return kind


def save(result: Result, path: PathLike, overwrite: bool) -> None:
    if output_format(path) == "segy":
        from wavegpu._io.segy_writer import ShotFile

        layout = ShotFile(result.model, [result.shot], len(result.time), result.plan.sample_interval)
        with written_whole(path, overwrite) as temporary:
            layout.write(temporary, [result.traces])
        return
    from wavegpu._io import hdf5

    with written_whole(path, overwrite) as temporary, hdf5.Writer(temporary) as writer:
        writer.model(result.model)
        writer.result(0, result)


def stream(plan: Plan, job: Job, writer: Any, number: int, report: Callable[[int], None] | None = None) -> None:
    """Run a shot into an HDF5 file. Each snapshot is written as soon as it is complete."""
    times = job.settings.snapshots
    result = run(plan, job, lambda *frame: writer.snapshot(number, len(times), *frame), report)
    writer.keep_snapshots(number, np.flatnonzero(np.isin(times, result.snapshot_times)))
    writer.result(number, result)


def run_to_file(plan: Plan, job: Job, path: PathLike) -> Result:
    if output_format(path) == "segy":
        check_segy(job, plan, [job.shot])
        result = run(plan, job)
        save(result, path, True)
        return result
    from wavegpu._io import hdf5

    with written_whole(path) as temporary, hdf5.Writer(temporary) as writer:
        writer.model(job.model)
        stream(plan, job, writer, 0)
    return replace(stored(path, job.model)[0], shot=job.shot)


def check_segy(job: Job, plan: Plan, shots: Any) -> Any:
    """The file's layout, if SEG-Y can hold all that was asked for."""
    from wavegpu._io.segy_writer import ELSEWHERE, ShotFile

    if len(job.settings.snapshots) or job.settings.energy:
        raise ValueError(f"SEG-Y holds traces, but no snapshots or energy. {ELSEWHERE}.")
    return ShotFile(job.model, shots, len(sample_times(plan.duration, plan.sample_interval)), plan.sample_interval)


def stored(path: PathLike, model: Model | None = None) -> Results:
    from wavegpu._io import hdf5

    path = Path(path).absolute() if Path(path).exists() else Path(path)
    if path.is_file() and by_suffix(path) in ("segy", "su", "rsf"):
        raise ValueError(f"{path} holds traces alone, not a whole result. Use wg.read_traces.")
    index = path / INDEX if path.is_dir() else path
    with hdf5.opened(index) as file:
        files = shot_files(path) if path.is_dir() else dict.fromkeys(hdf5.shot_numbers(file), path)
        index = index if "model" in file else path.with_name(INDEX)
    if model is None:
        with hdf5.opened(index) as file:
            model = hdf5.read_model(file)

    def read(number: int) -> Result:
        with hdf5.opened(files[number]) as file:
            return hdf5.read_result(file, number, model)

    return Results(read, list(files))


def load_survey(path: PathLike) -> Sequence[Result]:
    """The shots in an HDF5 file or a survey's folder, in order. Each is read when it is indexed."""
    return stored(path)


def load_result(path: PathLike, shot: int | None = None) -> Result:
    """What `Result.save` wrote, or shot number `shot` of a survey, counted from 0. Snapshots stay on the disk."""
    results = stored(path)
    numbers = results._numbers
    if shot is None and len(numbers) == 1:
        return results[0]
    if shot is None or operator.index(shot) not in numbers:
        held = f"{len(numbers)} shots, from {numbers[0]} to {numbers[-1]}" if numbers else "no shots"
        raise ValueError(f"{path} holds {held}. Choose one that it has with shot=, or use wg.load_survey.")
    return results._read(shot)
