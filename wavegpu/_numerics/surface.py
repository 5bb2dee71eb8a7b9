"""A surface between its columns: a cubic spline, which continues level beyond the last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model

_RIM = 12  # columns over which it is continued straight, so that the spline keeps its slope to the very end


@dataclass(frozen=True, eq=False)
class Surface:
    z: Array  # (x,) or (y, x)
    origin: tuple[float, ...]
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, model: Model, z: Array | float) -> "Surface":
        return cls(np.broadcast_to(np.asarray(z, float), model.shape[1:]), model.origin[1:], model.spacing[1:])

    def with_z(self, z: Array | float) -> "Surface":
        return replace(self, z=np.broadcast_to(z, self.z.shape))

    @cached_property
    def is_level(self) -> bool:
        return bool(np.ptp(self.z) <= 1e-6 * min(self.spacing))

    @cached_property
    def _coefficients(self) -> Array:
        return scipy.ndimage.spline_filter(np.pad(self.z, _RIM, "reflect", reflect_type="odd"), 3, mode="mirror")

    def __call__(self, across: Sequence[Array]) -> Array:
        """At positions along the horizontal axes, which broadcast."""
        across = np.broadcast_arrays(*across)
        if self.is_level:
            return np.full(across[0].shape, self.z.flat[0])
        axes = zip(across, self.origin, self.spacing, self.z.shape, strict=True)
        indices = [_RIM + np.clip((x - start) / h, 0, n - 1) for x, start, h, n in axes]
        return scipy.ndimage.map_coordinates(self._coefficients, indices, order=3, mode="mirror", prefilter=False)

    @cached_property
    def steepness(self) -> Array:
        """For each column, the tangent of the steepest slope to its neighbours."""
        slopes = (np.abs(np.diff(self.z, axis=a, prepend=self.z.take([0], a))) / h for a, h in enumerate(self.spacing))
        return np.sqrt(sum(np.maximum(slope, np.roll(slope, -1, a)) ** 2 for a, slope in enumerate(slopes)))

    def gaussian_blur(self, metres: float) -> Array:
        """By a Gaussian that leaves a plane as it is."""
        z = self.z
        for axis, h in enumerate(self.spacing):
            rim = int(4 * metres / h) + 1
            wide = np.pad(z, [(rim * (a == axis),) * 2 for a in range(z.ndim)], "reflect", reflect_type="odd")
            z = scipy.ndimage.gaussian_filter1d(wide, metres / h, axis).take(rim + np.arange(z.shape[axis]), axis)
        return z

    def low_pass(self, metres: float) -> "Surface":
        """Without its undulations of a shorter wavelength. Those of twice that are kept to 1%."""
        z = np.zeros(self.z.shape)
        for _ in range(0 if self.is_level else 12):
            z = z + self.with_z(self.z - z).gaussian_blur(0.42 * metres)
        return self if self.is_level else self.with_z(z)

    def describe_column(self, column: int) -> str:
        """Words for a column, by its flat index."""
        index = np.unravel_index(column, self.z.shape)
        axes = zip("yx"[-self.z.ndim :], self.origin, self.spacing, index, strict=True)
        return ", ".join(f"{name} = {start + h * i:g} m" for name, start, h, i in reversed(list(axes)))
