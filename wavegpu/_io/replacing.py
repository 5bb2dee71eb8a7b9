"""Which files a single result may replace without `overwrite=True`: only an earlier result."""

from pathlib import Path

from wavegpu._io import hdf5, segy, stamps
from wavegpu._io.formats import by_suffix
from wavegpu._io.hdf5 import Contents
from wavegpu._io.survey_files import INDEX, parts_folder, shot_files, shot_number


def require_replaceable(path: Path, way_out: str) -> None:
    """Refuse a name that belongs to a survey, a model, field data or anything else that one run could not restore.

    `way_out` ends the message, with what the user can do besides naming another output.
    """
    parts = parts_folder(path)
    if parts.is_dir() and shot_files(parts):
        description = f"the output of a survey that is unfinished, with its shots in {parts}"
    else:
        contents = _contents(path)
        if contents in (None, Contents.RESULT):
            return
        description = contents.value
    raise FileExistsError(f"Cannot write {path}: it is {description}. Name another output, or {way_out}.")


def _contents(path: Path) -> Contents | None:
    """Return what an HDF5 or SEG-Y file holds, or is reserved for by a survey. None is a missing or empty file."""
    if shot_number(path) is not None and path.with_name(INDEX).exists():
        return Contents.SHOT
    if not path.exists() or not path.stat().st_size:
        return None
    if by_suffix(path) == "hdf5":
        return hdf5.contents(path)
    text = segy.text_header(path)
    if stamps.survey_line(text):
        return Contents.SURVEY
    return Contents.FOREIGN if stamps.text_after(text, stamps.SHOT_RECORDS) is None else Contents.RESULT
