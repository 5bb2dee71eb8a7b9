"""The exact solution in an elastic full space, in 2-D and 3-D. It is worked out for the Laplace variable s."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kv

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot, Source
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.model import Model
from wavegpu._equations.elastic import Elastic, pressure_source_moment
from wavegpu._medium.medium import Medium
from wavegpu._problem.support import check_shot
from wavegpu.analytic._synthesis import receiver_offsets, synthesise

# Maps values of s and a source to an array (component, s, receiver). The components are the displacement along each
# array axis, and then the displacement's divergence.
Response = Callable[[Array, Source], Array]


@dataclass(frozen=True)
class Solid:
    """A uniform isotropic solid, in m/s and kg/m^3. It is a fluid if `vs` is 0."""

    vp: float
    vs: float
    rho: float

    def __post_init__(self) -> None:
        Model(np.full((2, 2), self.vp), 1.0, vs=self.vs, rho=self.rho)  # refuses values that no medium can have

    @property
    def medium(self) -> Medium:
        return Medium(np.array(self.vp, float), np.array(self.vs, float), np.array(self.rho, float))

    def force_and_moment(self, source: Source, ndim: int) -> tuple[Array, Array]:
        """Return a source's force vector and moment tensor, with the components in the order of the array axes."""
        force = np.array([float(source.kind == f"force_{name}") for name in axis_names(ndim)])
        scale = pressure_source_moment(self.medium, self.medium, ..., ndim) if source.kind == "pressure" else 1.0
        return force, scale * source._moment_tensor(axis_names(ndim))

    def traces(self, shot: Shot, time: ArrayLike, response: Response) -> dict[str, Array]:
        """Return the traces, (receiver, time), of each component that a shot records, given the medium's response."""
        ndim = 2 if shot.receivers.y is None else 3
        record = shot.receivers.record
        check_shot(Elastic(ndim), shot)
        for name in record:
            if Quantity.of(name).is_strain:
                raise ValueError(f"The exact solutions give pressure and motion, but not {name}.")
        total = np.zeros(1)
        for source in shot.sources:
            total = total + synthesise(source, time, partial(self._recorded_spectra, response, source, record))
        return dict(zip(record, np.split(total, len(record)), strict=True))

    def _recorded_spectra(self, response: Response, source: Source, record: tuple[str, ...], s: Array) -> Array:
        """Return the components in `record` as one array, (s, component and receiver)."""
        fields = response(s, source)
        if source.kind == "pressure":  # its wavelet is the second time derivative of its moment
            fields = fields / s[:, None] ** 2
        *displacements, divergence = fields
        ndim = len(displacements)
        spectra = {"pressure": -self.medium.bulk(ndim) * divergence}
        for axis, displacement in zip(axis_names(ndim), displacements, strict=True):
            spectra[f"u{axis}"] = displacement
            spectra[f"v{axis}"] = s[:, None] * displacement
            spectra[f"a{axis}"] = s[:, None] ** 2 * displacement
        return np.hstack([spectra[name] for name in record])

    def full_space(self, s: Array, source: Source, x: Array) -> Array:
        """Return the `Response` of the full space at the offsets `x` from the source, which are (axis, receiver).

        Green's tensor is G = I g_s / mu - grad grad (g_s - g_p) / (rho s^2), where g_p and g_s are the scalar Green's
        functions for the two speeds. A force f and a moment tensor M displace the solid by G f - M : grad G.
        """
        ndim = len(x)
        force, moment = self.force_and_moment(source, ndim)
        r = np.linalg.norm(x, axis=0)
        s = s[:, None]
        f_dot_x = force @ x
        m_x = moment @ x
        x_m_x = (x * m_x).sum(axis=0)
        trace = np.trace(moment)

        def radial_derivatives(speed: float) -> list[Array]:
            """Return (1/r d/dr)^n g for n = 0 to 3, where g is the scalar Green's function for a speed."""
            k = s / speed
            orders = ndim / 2 - 1 + np.arange(4)
            return [
                (-1) ** n * (k / r) ** order * kv(order, k * r) / (2 * np.pi) ** (ndim / 2)
                for n, order in enumerate(orders)
            ]

        def potential_term(g: list[Array]) -> Array:
            """Return grad (f . grad - M : grad grad) g, given the radial derivatives of g."""
            radial = f_dot_x * g[2] - trace * g[2] - x_m_x * g[3]
            return np.array([force[i] * g[1] + x[i] * radial - 2 * m_x[i] * g[2] for i in range(ndim)])

        g_p = radial_derivatives(self.vp)
        displacement = potential_term(g_p) / (self.rho * s**2)
        if self.vs:
            g_s = radial_derivatives(self.vs)
            isotropic_term = np.array([force[i] * g_s[0] - m_x[i] * g_s[1] for i in range(ndim)])
            displacement += isotropic_term / (self.rho * self.vs**2) - potential_term(g_s) / (self.rho * s**2)
        divergence = ((f_dot_x - trace) * g_p[1] - x_m_x * g_p[2]) / (self.rho * self.vp**2)
        return np.array([*displacement, divergence])


def elastic(shot: Shot, time: ArrayLike, *, vp: float, vs: float, rho: float) -> dict[str, Array]:
    """Return the traces, (receiver, time), of each recorded component in a uniform solid, in 2-D or 3-D.

    `time` holds the times of the samples in seconds. The speeds are in m/s, and `rho` is in kg/m^3. With `vs=0`, the
    medium is a fluid.
    """
    solid = Solid(vp, vs, rho)

    def response(s: Array, source: Source) -> Array:
        return solid.full_space(s, source, receiver_offsets(source, shot.receivers))

    return solid.traces(shot, time, response)
