"""Reading text: a model beside `numpy.loadtxt`, and a table of 100,000 sources.

`python -m benchmarks.files FOLDER` also times the wavegpu that is checked out in that folder.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import header, in_turns, row

SHAPE, SOURCES = (750, 2300), 100_000
# The delimiter, the format of a value, and the decimal mark.
GRIDS = {
    "Model, spaces": (" ", "%.2f", "."),
    "Model, commas and exponents": (",", "%.6e", "."),
    "Model, semicolons and decimal commas": (";", "%.2f", ","),
}


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def of_numpy(path: Path, delimiter: str | None) -> Callable[[], float]:
    return partial(timed, lambda: np.loadtxt(path, delimiter=delimiter, usecols=_numeric(path)))


def _numeric(path: Path) -> tuple[int, int] | None:
    return (1, 2) if path.stem == "labelled" else None


def of_ours(path: Path, checkout: str | None) -> Callable[[], float]:
    if checkout:
        sys.path.insert(0, checkout)
        for name in [name for name in sys.modules if name.partition(".")[0] == "wavegpu"]:
            del sys.modules[name]
    import wavegpu as wg

    if path.stem == "model":
        return partial(timed, lambda: wg.read_model(path, spacing=4, fastest="x"))
    return partial(timed, lambda: wg.read_shots(path, path.with_stem("receivers"), wavelet=wg.Ricker(10)))


def compare(title: str, path: Path, plain: Path, delimiter: str, checkout: str | None) -> None:
    """`plain` has the same values with decimal points, which is all that NumPy reads."""
    setups = {"ours": partial(of_ours, path, None), "numpy": partial(of_numpy, plain, delimiter.strip() or None)}
    if checkout:
        setups["other"] = partial(of_ours, path, checkout)
    ours, numpy, *other = (statistics.median(times) for times in in_turns(setups, 3).values())
    row([title, f"{ours:.2f}", f"{ours / numpy:.1f}", *(f"{seconds / ours:.0f}" for seconds in other)])


def main(folder: Path, checkout: str | None) -> None:
    header("File", "Seconds", "Over `numpy.loadtxt`", *["The other checkout over this"] * bool(checkout))
    rng, model, plain = np.random.default_rng(0), folder / "model.txt", folder / "plain.txt"
    for title, (delimiter, style, decimal) in GRIDS.items():
        np.savetxt(plain, rng.uniform(1500, 5500, SHAPE), style, delimiter)
        model.write_text(plain.read_text().replace(".", decimal))
        compare(title, model, plain, delimiter, checkout)

    (folder / "receivers.csv").write_text("x,z\n100,5\n200,5\n")
    rows = [f"{x:.2f},{z:.2f}\n" for x, z in rng.uniform(0, 9000, (SOURCES, 2))]
    for title, name, content in (
        ("Sources", "sources.csv", "# x,z\n" + "".join(rows)),
        ("Sources with names", "labelled.csv", "# name,x,z\n" + "".join(f"S{n},{r}" for n, r in enumerate(rows))),
    ):
        plain = folder / "numpy" / name
        plain.parent.mkdir(exist_ok=True)
        plain.write_text(content)
        (folder / name).write_text(content.removeprefix("# "))
        compare(title, folder / name, plain, ",", checkout)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), next(iter(sys.argv[1:]), None))
