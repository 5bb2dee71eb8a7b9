"""Reading text: a model beside `numpy.loadtxt`, and a table of 100,000 sources."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, in_turns, row

SHAPE = (750, 2300)
SOURCES = 100_000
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


def numpy_reader(path: Path, delimiter: str | None) -> Callable[[], float]:
    columns = (1, 2) if path.stem == "labelled" else None  # NumPy reads no names
    return partial(timed, lambda: np.loadtxt(path, delimiter=delimiter, usecols=columns))


def wavegpu_reader(path: Path) -> Callable[[], float]:
    if path.stem == "model":
        return partial(timed, lambda: wg.read_model(path, spacing=4, fastest="x"))
    return partial(timed, lambda: wg.read_shots(path, path.with_stem("receivers"), wavelet=wg.Ricker(10)))


def compare(title: str, path: Path, plain: Path, delimiter: str) -> None:
    """Print the table's row for a file. `plain` has the same values with decimal points, which NumPy needs."""
    setups = {
        "wavegpu": partial(wavegpu_reader, path),
        "numpy": partial(numpy_reader, plain, delimiter.strip() or None),
    }
    seconds = {name: statistics.median(times) for name, times in in_turns(setups, 3).items()}
    row([title, f"{seconds['wavegpu']:.2f}", f"{seconds['wavegpu'] / seconds['numpy']:.1f}"])


def main(folder: Path) -> None:
    header("File", "Seconds", "Over `numpy.loadtxt`")
    rng = np.random.default_rng(0)
    model = folder / "model.txt"
    plain = folder / "plain.txt"
    for title, (delimiter, style, decimal) in GRIDS.items():
        np.savetxt(plain, rng.uniform(1500, 5500, SHAPE), style, delimiter)
        model.write_text(plain.read_text().replace(".", decimal))
        compare(title, model, plain, delimiter)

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
        compare(title, folder / name, plain, ",")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
