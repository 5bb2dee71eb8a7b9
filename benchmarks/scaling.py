"""The cost of a cell when a grid that is already out of cache grows tenfold. Order 8, with a sponge."""

import math
import statistics
from functools import partial

import wavegpu as wg
from benchmarks.harness import header, in_turns, row
from benchmarks.throughput import our_rate

CASES = (
    ("scalar", (3000, 3000), (9490, 9490)),
    ("scalar", (220, 220, 220), (474, 474, 474)),
    ("elastic", (1800, 1800), (5690, 5690)),
    ("elastic", (150, 150, 150), (323, 323, 323)),
)

if __name__ == "__main__":
    header("Equation", "From", "To", "Cost of a cell grows by")
    for equation, *shapes in CASES:
        setups = {}
        for shape in shapes:
            steps = 8 * round(math.prod(shapes[-1]) / math.prod(shape))  # equal work on both grids
            setups[shape] = partial(our_rate, equation, shape, wg.Sponge(20), steps)
        small, large = (statistics.median(rates) for rates in in_turns(setups, 5).values())
        row([equation, *(" x ".join(map(str, shape)) for shape in shapes), f"{small / large:.2f}"])
