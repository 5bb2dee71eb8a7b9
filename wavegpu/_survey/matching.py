"""Whether what is on the disk is the survey that a call asks for."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wavegpu._basics.files import PathLike
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._io import codec, hdf5, segy, stamps
from wavegpu._io.formats import by_suffix
from wavegpu._io.identity import Identity, Table, is_first_version
from wavegpu._io.survey_files import INDEX, parts_of, shot_files
from wavegpu._many.planner import KEYWORDS
from wavegpu._planning.settings import Settings

DEFAULT_SPACINGS = (codec.dumps(None), codec.dumps("auto"))  # in an identity of version 1, and today


@dataclass(frozen=True)
class Match:
    """How a stored survey compares with a call."""

    table: Table  # its identity
    objection: str = ""  # why it is another survey, as words that follow its name
    undecided: tuple[str, ...] = ()  # options that it may or may not share with the call

    def goes_on(self, overwrite: bool) -> bool:
        """Whether its shots are used. A user who allows them to be replaced gets none that are in doubt."""
        return not self.objection and not (overwrite and self.undecided)


def compared(path: Path, identity: Identity) -> Match:
    """`path` is a SEG-Y file, an HDF5 file or a folder of shots."""
    if _is_segy(path):
        table = identity.table_with_stamp(stamps.of_survey(segy.text_header(path)))
        if table is None:
            return Match({}, "was made with other settings, or by something else")
        return Match(table, "", identity.undecided if is_first_version(table) else ())
    if not (table := _table_in(path)):
        return Match({}, "is not a survey, or is damaged")
    changed, undecided = identity.differences(table), list(identity.undecided) if is_first_version(table) else []
    if "boundary" in undecided and "boundary" not in changed:
        others = [s for s in _shot_settings(path) if codec.dumps(s["boundary"]) != identity.table["boundary"]]
        if not others:
            undecided.remove("boundary")
        elif any("tolerance" in settings for settings in others):  # before that option came, no width was chosen
            changed.append("boundary")
    if len(changed) > 1 and (table.get("spacing"), identity.table["spacing"]) == DEFAULT_SPACINGS:
        changed.remove("spacing")  # which the user has not changed
    return Match(table, f"was made with other settings: {', '.join(changed)}" if changed else "", tuple(undecided))


def began_on_the_models_grid(
    output: PathLike, overwrite: bool, model: Model, shots: Sequence[Shot], duration: float, options: Mapping[str, Any]
) -> bool:
    """Whether `output` has the survey of a call without `spacing`, from when that meant the model's own grid."""
    output = Path(output)
    if not (earlier := [path for path in _places(output) if _is_first_version(path)]):
        return False
    keywords: dict[str, Any] = KEYWORDS | dict(options) | {"spacing": "model"}
    identity = Identity.of_survey(model, Settings(duration=duration, streamed=True, **keywords), shots)
    return any(compared(path, identity).goes_on(overwrite) for path in earlier)


def _is_segy(path: Path) -> bool:
    return path.is_file() and by_suffix(path) == "segy"


def _places(output: Path) -> list[Path]:
    """Where a survey's shots are: in the output, or on their way to it."""
    places = [output, parts_of(output)] if by_suffix(output) in ("segy", "hdf5") else [output]
    return [path for path in places if path.exists()]


def _is_first_version(path: Path) -> bool:
    if _is_segy(path):
        return (stamps.stated(segy.text_header(path), stamps.SURVEY) or "").startswith("1 ")
    return bool(table := _table_in(path)) and is_first_version(table)


def _table_in(path: Path) -> Table:
    """The identity in an HDF5 file or a folder. It is empty if there is none to be read."""
    with suppress(ValueError, FileNotFoundError), hdf5.opened(path / INDEX if path.is_dir() else path) as file:
        return hdf5.identity(file)
    return {}


def _shot_settings(path: Path) -> Iterator[Mapping[str, Any]]:
    """Those of every stored shot that can be read. Unlike an identity of version 1, they say if a width was given."""
    for name in shot_files(path).values() if path.is_dir() else [path]:
        with suppress(ValueError), hdf5.opened(name) as file:
            yield from [hdf5.read_settings(file, number) for number in hdf5.shot_numbers(file)]
