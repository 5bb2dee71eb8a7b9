"""The names of a survey's files."""

import re
from pathlib import Path

from wavegpu._basics.files import resolve_links

# A survey's folder has one file with the model and the identity, and one for each finished shot.
INDEX = "survey.h5"
SHOT_FILE = "shot-{:06d}.h5"


def shot_number(path: Path) -> int | None:
    """Return the number of the shot that a survey would store under this very name, if any."""
    match = re.fullmatch(r"shot-(\d+)\.h5", path.name)
    return int(match[1]) if match and path.name == SHOT_FILE.format(int(match[1])) else None


def shot_files(folder: Path) -> dict[int, Path]:
    """Return the shots' files in a survey's folder, by number and in order."""
    files = {number: path for path in folder.iterdir() if (number := shot_number(path)) is not None}
    return dict(sorted(files.items()))


def parts_folder(output: Path) -> Path:
    """Return the folder in which the shots gather until they are joined into the single file `output`.

    If the output is a link, the folder lies beside its target, on the disk that is to hold the shots. A folder that
    already lies beside the link itself comes first.
    """
    beside_name = output.with_name(f"{output.name}.parts")
    if beside_name.is_dir() or not output.is_symlink():
        return beside_name
    target = resolve_links(output)
    return target.with_name(f"{target.name}.parts")
