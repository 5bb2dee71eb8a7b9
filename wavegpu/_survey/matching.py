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

T = TypeVar("T")

DEFAULT_SPACINGS = (canonical.dumps(None), canonical.dumps("auto"))  # in an identity of version 1, and today


@dataclass(frozen=True)
class Match:
    """How a stored survey compares with a call."""

    table: IdentityTable  # its identity
    objection: str = ""  # why it is another survey, as words that follow its name
    undecided: tuple[str, ...] = ()  # options that it may or may not share with the call

    def goes_on(self, overwrite: bool) -> bool:
        """Whether its shots are used. A user who allows them to be replaced gets none that are in doubt."""
        return not self.objection and not (overwrite and self.undecided)


def compared(path: Path, identity: Identity) -> Match:
    """`path` is a SEG-Y file, an HDF5 file or a folder of shots."""
    if _is_segy(path):
        table = identity.table_with_stamp(stamps.survey_line(segy.text_header(path)))
        if table is None:
            return Match({}, "was made with other settings, or by something else")
        return Match(table, "", identity.undecided if is_first_version(table) else ())
    if not (table := _table_in(path)):
        return Match({}, "is not a survey, or is damaged")
    changed, undecided = identity.differences(table), list(identity.undecided) if is_first_version(table) else []
    if "boundary" in undecided and "boundary" not in changed:
        shots = _of_each_shot(path, hdf5.read_settings)  # unlike the identity, they say whether a width was given
        others = [settings for settings in shots if canonical.dumps(settings["boundary"]) != identity.table["boundary"]]
        if not others:
            undecided.remove("boundary")
        elif any("tolerance" in settings for settings in others):  # before that option came, no width was chosen
            changed.append("boundary")
    if len(changed) > 1 and (table.get("spacing"), identity.table["spacing"]) == DEFAULT_SPACINGS:
        changed.remove("spacing")  # which the user has not changed
    return Match(table, f"was made with other settings: {', '.join(changed)}" if changed else "", tuple(undecided))


def change_of_meaning(path: Path, plan: Plan) -> str:
    """An objection if the call meant another medium or other samples to the release that wrote the shots in `path`.

    Such shots must not be mixed with those of `plan`. A finer point of method may differ, as a back end may.
    """
    with closing(_of_each_shot(path, hdf5.read_plan)) as plans:
        earlier = next(plans, plan)
    then, now = _reference_frequency(earlier), _reference_frequency(plan)
    if earlier.sample_interval != plan.sample_interval:
        change = f"sampled it every {earlier.sample_interval:g} s, and not every {plan.sample_interval:g} s"
    elif then and now and not math.isclose(then, now, rel_tol=0.02):
        change = f"took the model's speeds to be those at {then:g} Hz, and not at {now:g} Hz"
    else:
        return ""
    return f"is from another release, which {change}"


def _reference_frequency(plan: Plan) -> float | None:
    """Where the speeds of an attenuating model hold, in Hz. A stored plan has it only in this row of its table."""
    match = re.search(r"those at (\S+) Hz", plan.notes.get("attenuation", ""))
    return float(match[1]) if match else None


def began_in_an_earlier_release(
    output: PathLike, overwrite: bool, model: Model, shots: Sequence[Shot], options: Options
) -> bool:
    """Return whether `output` has the survey of these options with an identity of version 1, and can go on."""
    output = Path(output)
    if not (earlier := [path for path in _places(output) if _is_first_version(path)]):
        return False
    identity = Identity.of_survey(model, options, shots)
    return any(compared(path, identity).goes_on(overwrite) for path in earlier)


def _is_segy(path: Path) -> bool:
    return path.is_file() and by_suffix(path) == "segy"


def _places(output: Path) -> list[Path]:
    """Where a survey's shots are: in the output, or on their way to it."""
    places = [output, parts_folder(output)] if by_suffix(output) in ("segy", "hdf5") else [output]
    return [path for path in places if path.exists()]


def _is_first_version(path: Path) -> bool:
    if _is_segy(path):
        return (stamps.text_after(segy.text_header(path), stamps.SURVEY) or "").startswith("1 ")
    return bool(table := _table_in(path)) and is_first_version(table)


def _table_in(path: Path) -> IdentityTable:
    """The identity in an HDF5 file or a folder. It is empty if there is none to be read."""
    with suppress(ValueError, FileNotFoundError), hdf5.open_file(path / INDEX if path.is_dir() else path) as file:
        return hdf5.read_identity(file)
    return {}


def _of_each_shot(path: Path, read: Callable[[Any, int], T]) -> Generator[T, None, None]:
    """What `read` gives for every shot that can be read, in an HDF5 file or a folder. SEG-Y has nothing to give."""
    for name in shot_files(path).values() if path.is_dir() else [] if _is_segy(path) else [path]:
        with suppress(ValueError), hdf5.open_file(name) as file:
            yield from (read(file, number) for number in hdf5.shot_numbers(file))
