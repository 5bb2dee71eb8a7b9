"""The elastic full space, in 2-D and 3-D, in the Laplace domain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kv

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot, Source
from wavegpu._descriptions.model import Model
from wavegpu._equations.elastic import Elastic, pressure_source_moment
from wavegpu._medium.medium import Medium
from wavegpu._problem.support import check_shot
from wavegpu.analytic._synthesis import separations, synthesise

# From s and a source to the displacements, then their divergence, as (axis + 1, s, receiver).
Response = Callable[[Array, Source], Array]


@dataclass(frozen=True)
class Solid:
    vp: float
    vs: float
    rho: float

    def __post_init__(self) -> None:
        Model(np.full((2, 2), self.vp), 1.0, vs=self.vs, rho=self.rho)  # checks them

    @property
    def medium(self) -> Medium:
        return Medium(*(np.array(value, float) for value in (self.vp, self.vs, self.rho)))

    def strengths(self, source: Source, ndim: int) -> tuple[Array, Array]:
        """The force and the moment tensor, in the order of the array axes."""
        force = np.array([float(source.kind == f"force_{name}") for name in axis_names(ndim)])
        size = pressure_source_moment(self.medium, self.medium, ndim) if source.kind == "pressure" else 1.0
        return force, size * source._moment_tensor(axis_names(ndim))

    def traces(self, shot: Shot, time: ArrayLike, response: Response) -> dict[str, Array]:
        ndim, record = 2 if shot.receivers.y is None else 3, shot.receivers.record
        check_shot(Elastic(ndim), shot)
        if strain := next((name for name in record if name[0] in "es"), None):
            raise ValueError(f"The exact solutions give pressure and motion, but not {strain}.")
        total = np.zeros(1)
        for source in shot.sources:

            def components(s: Array, source: Source = source) -> Array:
                *u, divergence = response(s, source) / s[:, None] ** (2 * (source.kind == "pressure"))
                found = {"pressure": -self.medium.bulk(ndim) * divergence}
                for name, displacement in zip(axis_names(ndim), u, strict=True):
                    found |= {f"u{name}": displacement, f"v{name}": s[:, None] * displacement}
                    found[f"a{name}"] = s[:, None] ** 2 * displacement
                return np.hstack([found[name] for name in record])

            total = total + synthesise(source.wavelet, time, components)
        return dict(zip(record, np.split(total, len(record)), strict=True))

    def full_space(self, s: Array, source: Source, x: Array) -> Array:
        """G = I g_s / mu - grad grad (g_s - g_p) / (rho s^2), from scalar Green's functions; x is (axis, point)."""
        (force, moment), r, s = self.strengths(source, len(x)), np.linalg.norm(x, axis=0), s[:, None]
        along, turned = (force @ x), moment @ x
        twice, trace = (x * turned).sum(axis=0), np.trace(moment)

        def radial(speed: float) -> list[Array]:
            """(1/r d/dr)^n g for n = 0 to 3."""
            k, orders = s / speed, len(x) / 2 - 1 + np.arange(4)
            return [(-1) ** n * (k / r) ** v * kv(v, k * r) / (2 * np.pi) ** (len(x) / 2) for n, v in enumerate(orders)]

        def potential(g: list[Array]) -> Array:
            """grad of (force . grad - moment : grad grad) g."""
            common = along * g[2] - trace * g[2] - twice * g[3]
            return np.array([f * g[1] + xi * common - 2 * m * g[2] for f, xi, m in zip(force, x, turned, strict=True)])

        p = radial(self.vp)
        u = potential(p) / (self.rho * s**2)
        if self.vs:
            g = radial(self.vs)
            direct = np.array([f * g[0] - m * g[1] for f, m in zip(force, turned, strict=True)])
            u += direct / (self.rho * self.vs**2) - potential(g) / (self.rho * s**2)
        return np.array([*u, ((along - trace) * p[1] - twice * p[2]) / (self.rho * self.vp**2)])


def elastic(shot: Shot, time: ArrayLike, *, vp: float, vs: float, rho: float) -> dict[str, Array]:
    """What the receivers record, (receiver, time) by component, in a uniform solid, or fluid if vs is 0."""
    solid = Solid(vp, vs, rho)
    return solid.traces(shot, time, lambda s, source: solid.full_space(s, source, separations(source, shot.receivers)))
