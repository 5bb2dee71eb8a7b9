"""Whether what is on the disk is the survey that a call asks for."""

import math
import re
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from wavegpu._basics.files import PathLike
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._io import canonical, hdf5, segy, stamps
from wavegpu._io.formats import by_suffix
from wavegpu._io.identity import Identity, IdentityTable, is_first_version
from wavegpu._io.survey_files import INDEX, parts_folder, shot_files
from wavegpu._planning.plan import Plan
from wavegpu._problem.options import Options
from wavegpu.causes import UnfollowedSurfaceWarning

T = TypeVar("T")

DEFAULT_SPACINGS = (canonical.dumps(None), canonical.dumps("auto"))  # in an identity of version 1, and today


@dataclass(frozen=True)
class Match:
    """How a stored survey compares with a call."""

    table: IdentityTable  # its identity
    objection: str = ""  # why it is another survey, as the rest of a sentence that starts with its name
    undecided: tuple[str, ...] = ()  # options that it may or may not share with the call

    def can_resume(self, overwrite: bool) -> bool:
        """Return whether its shots are used. A user who allows them to be replaced gets none that are in doubt."""
        return not self.objection and not (overwrite and self.undecided)


def compare_survey(path: Path, identity: Identity) -> Match:
    """Compare the survey in a SEG-Y file, an HDF5 file or a folder of shots with the identity of a call."""
    if _is_segy(path):
        return _compare_segy(path, identity)
    table = _identity_in(path)
    if not table:
        return Match({}, "is not a survey, or is damaged")
    changed = identity.differences(table)
    undecided = list(identity.undecided) if is_first_version(table) else []
    if "boundary" in undecided and "boundary" not in changed:
        # Unlike an identity of version 1, each shot's settings say whether an absorber's width was the user's.
        all_settings = _read_each_shot(path, hdf5.read_settings)
        boundary = identity.table["boundary"]
        differing = [settings for settings in all_settings if canonical.dumps(settings["boundary"]) != boundary]
        if not differing:
            undecided.remove("boundary")
        elif any("tolerance" in settings for settings in differing):  # before that option came, no width was chosen
            changed.append("boundary")
    if len(changed) > 1 and (table.get("spacing"), identity.table["spacing"]) == DEFAULT_SPACINGS:
        changed.remove("spacing")  # which the user has not changed
    objection = f"was made with other settings: {', '.join(changed)}" if changed else ""
    return Match(table, objection, tuple(undecided))


def _compare_segy(path: Path, identity: Identity) -> Match:
    """Compare the checksum in a SEG-Y file's text header, which cannot tell which setting differs."""
    table = identity.table_with_stamp(stamps.survey_line(segy.text_header(path)))
    if table is None:
        return Match({}, "was made with other settings, or by something else")
    return Match(table, undecided=identity.undecided if is_first_version(table) else ())


def change_of_meaning(path: Path, plan: Plan) -> str:
    """Return an objection if the call meant another medium or other samples to the release that wrote `path`, or "".

    Such shots must not be mixed with those of `plan`. A finer point of method may differ, as a back end may.
    """
    with closing(_read_each_shot(path, hdf5.read_plan)) as plans:
        stored_plan = next(plans, plan)
    stored_frequency = _reference_frequency(stored_plan)
    frequency = _reference_frequency(plan)
    if stored_plan.sample_interval != plan.sample_interval:
        change = f"sampled it every {stored_plan.sample_interval:g} s, and not every {plan.sample_interval:g} s"
    elif stored_frequency and frequency and not math.isclose(stored_frequency, frequency, rel_tol=0.02):
        change = f"took the model's speeds to be those at {stored_frequency:g} Hz, and not at {frequency:g} Hz"
    elif _has_unfollowed_surfaces(stored_plan) and not _has_unfollowed_surfaces(plan):
        change = "made a staircase of walls or surfaces that are now followed"
    else:
        return ""
    return f"is from another release, which {change}"


def _has_unfollowed_surfaces(plan: Plan) -> bool:
    return UnfollowedSurfaceWarning.label in plan.notes.get("left out", "")


def _reference_frequency(plan: Plan) -> float | None:
    """Return where the speeds of an attenuating model hold, in Hz. A stored plan has that only in a row's text."""
    match = re.search(r"those at (\S+) Hz", plan.notes.get("attenuation", ""))
    return float(match[1]) if match else None


def began_in_an_earlier_release(
    output: PathLike, overwrite: bool, model: Model, shots: Sequence[Shot], options: Options
) -> bool:
    """Return whether `output` has the survey of these options with an identity of version 1, and can go on."""
    paths = [path for path in _paths_with_shots(Path(output)) if _has_first_version(path)]
    if not paths:
        return False
    identity = Identity.of_survey(model, options, shots)
    return any(compare_survey(path, identity).can_resume(overwrite) for path in paths)


def _is_segy(path: Path) -> bool:
    return path.is_file() and by_suffix(path) == "segy"


def _paths_with_shots(output: Path) -> list[Path]:
    """Return where a survey's shots are: in the output, or in the folder of its parts."""
    paths = [output, parts_folder(output)] if by_suffix(output) in ("segy", "hdf5") else [output]
    return [path for path in paths if path.exists()]


def _has_first_version(path: Path) -> bool:
    if _is_segy(path):
        stamp = stamps.text_after(segy.text_header(path), stamps.SURVEY) or ""
        return stamp.startswith("1 ")
    table = _identity_in(path)
    return bool(table) and is_first_version(table)


def _identity_in(path: Path) -> IdentityTable:
    """Return the identity in an HDF5 file or a folder. It is empty if there is none to be read."""
    with suppress(ValueError, FileNotFoundError), hdf5.open_file(path / INDEX if path.is_dir() else path) as file:
        return hdf5.read_identity(file)
    return {}


def _read_each_shot(path: Path, read: Callable[[Any, int], T]) -> Generator[T, None, None]:
    """Yield `read(file, number)` for every shot that can be read in an HDF5 file or a folder, and nothing for SEG-Y."""
    if _is_segy(path):
        return
    files = list(shot_files(path).values()) if path.is_dir() else [path]
    for name in files:
        with suppress(ValueError), hdf5.open_file(name) as file:
            yield from (read(file, number) for number in hdf5.shot_numbers(file))
