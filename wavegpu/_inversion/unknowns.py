"""From the optimiser's unknowns to a model: scaled, preconditioned, smoothed, and kept physical."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from wavegpu._basics.traced import GradientAccumulator, Traced, linear
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import STIFFNESSES, STRENGTHS
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._inversion.limits import CellLimits

WATER_LEVEL = 0.05  # of the median illumination
DARK = 1e-8  # of the greatest illumination: cells with less do not count towards the median
MAX_VS_OVER_VP = 0.8  # a cell that starts with a higher ratio may keep that


class Unknowns:
    """The map from the optimiser's vector `x` to a model. A vector of zeros gives the start.

    `x` has an entry for each free cell of each parameter, one parameter after another. The entries are scaled so that a
    unit of any of them changes a wave's slowness by about as much.
    """

    def __init__(self, start: Model, limits: Mapping[str, CellLimits], smoothing: float) -> None:
        """`smoothing` is the width in metres of the Gaussian that smooths every change."""
        self.start = start
        self._cell_limits = limits
        self._smoothing_cells = [smoothing / spacing for spacing in start.spacing]
        self._free = {name: limits[name].is_free for name in limits}
        self._ends = np.cumsum([free.sum() for free in self._free.values()])  # of each parameter's part of x
        self._scales = {name: np.broadcast_to(self._unit(name), start.shape) for name in limits}

    @property
    def count(self) -> int:
        return int(self._ends[-1])

    @property
    def limits(self) -> tuple[Array, Array]:
        """The lowest and the highest `x`, at which each cell would reach its limits if nothing were smoothed."""
        lowest = np.concatenate([self._x_for(name, limits.low) for name, limits in self._cell_limits.items()])
        highest = np.concatenate([self._x_for(name, limits.high) for name, limits in self._cell_limits.items()])
        return np.minimum(lowest, 0), np.maximum(highest, 0)

    def precondition(self, illumination: Array) -> None:
        """Scale the unknowns by the inverse square root of the Hessian's diagonal, as far as the sources decide it."""
        energy = self._smooth(illumination) / np.maximum(self.start.vp, 1.0).astype(float) ** 4
        any_free = np.any(list(self._free.values()), axis=0)
        lit_energy = energy[any_free & (energy > DARK * energy.max())]
        if len(lit_energy):
            factor = (energy / np.median(lit_energy) + WATER_LEVEL) ** -0.5
            self._scales = {name: scale * factor for name, scale in self._scales.items()}

    def model(self, x: Array) -> Model:
        """Return the model that `x` stands for. Raises ValueError if no such medium exists."""
        if not x.any():
            return self.start
        arrays = {}
        for name, values in self._model_arrays(self._on_grid(x)).items():
            at_start = self.start._arrays[name]
            dtype = np.result_type(self.start.vp.dtype, at_start)
            arrays[name] = np.where(self._free[name], values, at_start).astype(dtype)
        return self.start._replace_arrays(arrays)

    def gradient(self, x: Array, model_gradients: Mapping[str, Array]) -> Array:
        """Return the misfit's gradient with respect to `x`, from those with respect to the arrays of `model(x)`."""
        traced = {name: Traced(values) for name, values in self._on_grid(x).items()}
        accumulator = GradientAccumulator()
        accumulator.add(
            (values, model_gradients[name] * self._free[name]) for name, values in self._model_arrays(traced).items()
        )
        return np.concatenate([accumulator.pop(values)[self._free[name]] for name, values in traced.items()])

    def largest_change(self, x: Array) -> float:
        """Return the largest relative change of a slowness that `x` makes, to first order."""
        largest = []
        for name, values in self._on_grid(x).items():
            change = np.abs(self._smooth(self._scales[name] * values) / self._unit(name))
            largest.append(float(change[self._free[name]].max()))
        return max(largest)

    def _unit(self, name: str) -> Array | float:
        """Return the change of a parameter, or of its logarithm, for a unit relative change of a wave's slowness."""
        if name in QUALITIES:
            return float(np.median(self.start._arrays[name][self._free[name]]))
        if name in STIFFNESSES:
            return 2 * self.start._arrays["c33"].astype(float)
        return 2.0 if name in STRENGTHS else 1.0

    def _smooth(self, values: Array) -> Array:
        return gaussian_filter(values, self._smoothing_cells)

    def _x_for(self, name: str, target: Array) -> Array:
        """Return the part of `x` that takes a parameter's free cells to the values in `target`, without smoothing."""
        free = self._free[name]
        old = self.start._arrays[name][free].astype(float)
        new = target[free].astype(float)
        change = np.log(new / old) if _changes_by_factors(name) else new - old
        return change / self._scales[name][free]

    def _on_grid(self, x: Array) -> dict[str, Array]:
        """Return each parameter's part of `x` in the model's shape, with zeros in the fixed cells."""
        grids = {}
        for (name, free), part in zip(self._free.items(), np.split(x, self._ends[:-1]), strict=True):
            grids[name] = np.zeros(self.start.shape)
            grids[name][free] = part
        return grids

    def _model_arrays(self, grids: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters' arrays for unknowns on the grid, which are arrays or `Traced` arrays."""
        start = self.start._arrays
        arrays = {}
        for name, values in grids.items():
            # The smoothing is symmetric, so it serves as its transpose too.
            change = linear(self._smooth, self._smooth, self._scales[name] * values) * self._free[name]
            changed = start[name] * np.exp(change) if _changes_by_factors(name) else start[name] + change
            arrays[name] = np.clip(changed, *self._cell_limits[name])
        if "vs" not in start:
            return self._keep_below(arrays, "delta", "epsilon", ratio=1.0)
        ratio = np.maximum(MAX_VS_OVER_VP, start["vs"] / np.maximum(start["vp"], 1.0))
        return self._keep_below(arrays, "vs", "vp", ratio)

    def _keep_below(self, arrays: dict[str, Any], smaller: str, larger: str, ratio: Array | float) -> dict[str, Any]:
        """Return the arrays with the parameter `smaller` at most `ratio` times the parameter `larger`.

        The smaller one is lowered as far as its limits allow, and then the larger one is raised.
        """
        medium = {smaller: 0.0, larger: 0.0} | self.start._arrays | arrays
        if smaller in arrays:
            lowered = np.minimum(medium[smaller], ratio * medium[larger])
            medium[smaller] = np.maximum(lowered, self._cell_limits[smaller].low)
        if larger in arrays:
            medium[larger] = np.maximum(medium[larger], medium[smaller] / ratio)
        return {name: medium[name] for name in arrays}


def _changes_by_factors(name: str) -> bool:
    """Speeds, density and Q change by factors, and the other parameters by sums."""
    return name in (*BASICS, *QUALITIES)
