"""The names of a survey's files."""

import re
from pathlib import Path

from wavegpu._basics.files import resolve_links

# In a survey's folder: the model and the settings, and one file for each finished shot.
INDEX, SHOT_FILE = "survey.h5", "shot-{:06d}.h5"


def shot_number(path: Path) -> int | None:
    """The number of the shot that a survey would store under this very name, if any."""
    match = re.fullmatch(r"shot-(\d+)\.h5", path.name)
    return int(match[1]) if match and path.name == SHOT_FILE.format(int(match[1])) else None


def shot_files(folder: Path) -> dict[int, Path]:
    """The shots' files in a survey's folder, in the order of their numbers."""
    return dict(sorted((number, path) for path in folder.iterdir() if (number := shot_number(path)) is not None))


def parts_of(output: Path) -> Path:
    """Where the shots for a single file gather. Through a link, that is on the disk that is to hold them."""
    beside_name, beside_file = (path.with_name(f"{path.name}.parts") for path in (output, resolve_links(output)))
    return beside_name if beside_name.is_dir() or not output.is_symlink() else beside_file
