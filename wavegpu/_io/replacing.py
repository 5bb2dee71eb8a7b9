"""Which files a single result may take the place of without being told to: only an earlier one."""

from pathlib import Path

from wavegpu._io import hdf5, segy, stamps
from wavegpu._io.formats import by_suffix
from wavegpu._io.survey_files import INDEX, parts_of, shot_files, shot_number


def require_replaceable(path: Path, way_out: str) -> None:
    """Refuse a name that belongs to a survey, a model, field data or anything else that one run could not restore."""
    if held := _other_than_a_result(path):
        raise FileExistsError(f"Cannot write {path}: it is {held}. Name another output, or {way_out}.")


def _other_than_a_result(path: Path) -> str | None:
    if (parts := parts_of(path)).is_dir() and shot_files(parts):
        return f"the output of a survey that is unfinished, with its shots in {parts}"
    if shot_number(path) is not None and path.with_name(INDEX).exists():
        return hdf5.Contents.SHOT.value
    if not path.exists() or not path.stat().st_size:
        return None
    if by_suffix(path) == "hdf5":
        return None if (held := hdf5.contents(path)) is hdf5.Contents.RESULT else held.value
    text = segy.text_header(path)
    if stamps.of_survey(text):
        return hdf5.Contents.SURVEY.value
    return "a file that is not one of wavegpu's results" if stamps.stated(text, stamps.SHOT_RECORDS) is None else None
