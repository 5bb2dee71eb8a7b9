"""What the super-grid layer costs beside the PML: elastic waves at order 8, with every cell updated."""

import math
import statistics
from functools import partial

import wavegpu as wg
from benchmarks.harness import header, in_turns, row
from benchmarks.throughput import our_rate
from wavegpu._grid.super_grid import SuperGrid

# The widths that the planner gives them at 8 points per shortest S wavelength. Here they lie on every edge.
ABSORBERS = (wg.PML(16), SuperGrid(36, shortest=8.0, longest=14.0))
MODELS = (((400, 1600), 200), ((128, 128, 128), 16))

if __name__ == "__main__":
    header("Model", "Cells over the PML's", "Time of a cell", "Time of a step")
    for model, steps in MODELS:
        shapes = {absorber: tuple(n + 2 * absorber.width for n in model) for absorber in ABSORBERS}
        setups = {absorber: partial(our_rate, "elastic", shape, absorber, steps) for absorber, shape in shapes.items()}
        pml, super_grid = (statistics.median(rates) for rates in in_turns(setups, 5).values())
        cells = math.prod(shapes[ABSORBERS[1]]) / math.prod(shapes[ABSORBERS[0]])
        row([" x ".join(map(str, model)), f"{cells:.2f}", f"{pml / super_grid:.2f}", f"{cells * pml / super_grid:.2f}"])
