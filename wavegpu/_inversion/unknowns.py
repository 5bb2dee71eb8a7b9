"""From the optimiser's unknowns to a model: scaled, preconditioned, smoothed, and kept physical."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from wavegpu._basics.traced import GradientAccumulator, Traced, linear
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import STIFFNESSES, STRENGTHS
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._inversion.limits import Bounds

WATER_LEVEL = 0.05  # of the median illumination
SHEAR = 0.8  # vs is kept below this share of vp, or that which it starts with


class Unknowns:
    """One for each free cell of each parameter. A unit of any changes a wave's slowness by about as much."""

    def __init__(self, start: Model, bounds: Bounds, smoothing: float) -> None:
        self.start, self.bounds, self.widths = start, bounds, [smoothing / h for h in start.spacing]
        self.free = {name: low < high for name, (low, high) in bounds.items()}
        self.ends = np.cumsum([own.sum() for own in self.free.values()])
        self.scales = {name: np.broadcast_to(self._unit(name), start.shape) for name in bounds}

    def _unit(self, name: str) -> Array | float:
        """Speeds, density and Q change by factors, and the others by sums."""
        values = self.start._arrays[name]
        if name in QUALITIES:
            return float(np.median(values[self.free[name]]))
        return 2 * self.start._arrays["c33"].astype(float) if name in STIFFNESSES else 1.0 + (name in STRENGTHS)

    def precondition(self, illumination: Array) -> None:
        """By the diagonal of the Hessian, as far as the sources decide it."""
        energy = gaussian_filter(illumination, self.widths) / np.maximum(self.start.vp, 1.0).astype(float) ** 4
        lit = energy[np.any(list(self.free.values()), axis=0) & (energy > 1e-8 * energy.max())]
        if len(lit):
            factor = (energy / np.median(lit) + WATER_LEVEL) ** -0.5
            self.scales = {name: own * factor for name, own in self.scales.items()}

    @property
    def limits(self) -> tuple[Array, Array]:
        def reaching(name: str, bound: Array) -> Array:
            values, bound = (own[self.free[name]].astype(float) for own in (self.start._arrays[name], bound))
            return (np.log(bound / values) if _multiplies(name) else bound - values) / self.scales[name][
                self.free[name]
            ]

        low, high = (np.concatenate([reaching(n, pair[end]) for n, pair in self.bounds.items()]) for end in (0, 1))
        return np.minimum(low, 0), np.maximum(high, 0)

    def _spread(self, unknowns: Array) -> dict[str, Array]:
        found = {name: np.zeros(self.start.shape) for name in self.free}
        for name, own in zip(found, np.split(unknowns, self.ends[:-1]), strict=True):
            found[name][self.free[name]] = own
        return found

    def _arrays(self, unknowns: Mapping[str, Any]) -> dict[str, Any]:
        start, smoothed, found = self.start._arrays, partial(gaussian_filter, sigma=self.widths), {}
        for name, own in unknowns.items():
            change = linear(smoothed, smoothed, self.scales[name] * own) * self.free[name]
            found[name] = np.clip(
                start[name] * np.exp(change) if _multiplies(name) else start[name] + change, *self.bounds[name]
            )
        if "vs" not in start:
            return self._ordered(found, "delta", "epsilon", 1.0)
        return self._ordered(found, "vs", "vp", np.maximum(SHEAR, start["vs"] / np.maximum(start["vp"], 1.0)))

    def _ordered(self, arrays: dict[str, Any], less: str, more: str, ratio: Array | float) -> dict[str, Any]:
        """With one at most `ratio` times another. It gives way as far as it may, and then the other does."""
        every = {less: 0.0, more: 0.0} | self.start._arrays | arrays
        if less in arrays:
            every[less] = np.maximum(np.minimum(every[less], ratio * every[more]), self.bounds[less][0])
        if more in arrays:
            every[more] = np.maximum(every[more], every[less] / ratio)
        return {name: every[name] for name in arrays}

    def model(self, unknowns: Array) -> Model:
        start, dtype = self.start, self.start.vp.dtype
        if not unknowns.any():
            return start
        arrays = {
            name: np.where(self.free[name], own, start._arrays[name]).astype(np.result_type(dtype, start._arrays[name]))
            for name, own in self._arrays(self._spread(unknowns)).items()
        }
        return start._replace_arrays(arrays)

    def slope(self, unknowns: Array, slopes: Mapping[str, Array]) -> Array:
        """From the derivatives by the model's arrays."""
        traced, found = {name: Traced(own) for name, own in self._spread(unknowns).items()}, GradientAccumulator()
        found.add((own, slopes[name] * self.free[name]) for name, own in self._arrays(traced).items())
        return np.concatenate([found.pop(own)[self.free[name]] for name, own in traced.items()])

    def largest_change(self, unknowns: Array) -> float:
        """Of a slowness, relatively and to first order."""
        return max(
            float(
                np.abs(gaussian_filter(self.scales[name] * own, self.widths) / self._unit(name))[self.free[name]].max()
            )
            for name, own in self._spread(unknowns).items()
        )


def _multiplies(name: str) -> bool:
    return name in (*BASICS, *QUALITIES)
