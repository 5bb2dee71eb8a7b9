"""Points beside a fluid-solid contact on a Cartesian grid. The field jumps there, so each uses its own side alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._grid.axis import stagger
from wavegpu._grid.block import Block
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import Derivative

SLIP = 10.0  # the weights allow for a slip along the contact of this many times the motion
NOISE = 1e-6  # they also allow for noise, whose variance is this times (k h)^2

_SEARCH_RADIUS = 2  # cells around a point in which a sample on its side is sought
_WRONG_SIDE = 1000  # is added to the squared distance of a sample on the other side, so that it comes last


def _is_solid_towards(model: Model, positions: Sequence[Array], direction: Sequence[int]) -> Array:
    """Return whether the model is solid a hair's breadth from each point. `direction` has -1 or 1 for each axis."""
    assert model.vs is not None
    samples = []
    for x, step, origin, spacing, count in zip(
        positions, direction, model.origin, model.spacing, model.shape, strict=True
    ):
        nearest = np.floor((x - origin) / spacing + 0.5 + ON_SURFACE * step).astype(int)
        samples.append(np.clip(nearest, 0, count - 1))
    return np.asarray(model.vs[tuple(samples)] > 0)


def receivers_in_solid(model: Model, positions: Sequence[Array], motion: bool) -> Array:
    """Return whether each receiver is in the solid. On the contact, one of `motion` is, and one of pressure is not."""
    corners = product((-1, 1), repeat=model.ndim)
    is_solid = np.array([_is_solid_towards(model, positions, direction) for direction in corners])
    return np.asarray(is_solid.any(axis=0) if motion else is_solid.all(axis=0))


def sources_in_solid(model: Model, positions: Sequence[Array]) -> Array:
    """Return whether each source is in the solid. One on the contact is in the medium under it."""
    return _is_solid_towards(model, positions, [1] * model.ndim)


@dataclass(frozen=True, eq=False)
class OneSidedStencils:
    """Makes the stencils of one field that keep to one side of a contact.

    In its methods, `in_solid` says for each point which side that is.
    """

    discretisation: Discretisation
    block: Block
    symmetries: Sequence[Symmetry]  # of the field
    motion: bool = False  # whether the field is a motion, rather than a stress

    def replace_near_contacts(
        self, stencils: Sequence[Stencils], positions: Sequence[Array], in_solid: Array
    ) -> tuple[Stencils, ...]:
        """Return the points' sinc stencils along each axis, with one-sided ones where they would cross a contact."""
        by_axis = list(stencils)
        for chunk in row_blocks((len(in_solid), 16)):  # each point looks at about that many samples at a time
            points = np.arange(chunk.start, chunk.stop)
            points = points[self._crosses_contact([x[points] for x in positions], in_solid[points])]
            if not len(points):
                continue
            for axis, is_cut, one_sided in self._cut_stencils([x[points] for x in positions], in_solid[points]):
                by_axis[axis] = by_axis[axis].with_points(points[is_cut], one_sided, self.block.axes[axis].size)
        return tuple(by_axis)

    def nearest_on_side(self, positions: Sequence[Array], in_solid: Array) -> list[Array]:
        """Return the indices of each point's nearest sample on its side, or of its nearest if that side is not near."""
        places = self._places(positions)
        steps = np.array(list(product(range(-_SEARCH_RADIUS, _SEARCH_RADIUS + 1), repeat=len(places)))).T
        around = [np.rint(place).astype(int)[:, None] + step for place, step in zip(places, steps, strict=True)]
        squared_distances = sum((index - place[:, None]) ** 2 for index, place in zip(around, places, strict=True))
        is_on_side = self._is_on_side(around, in_solid[:, None])
        nearest = np.argmin(squared_distances + np.where(is_on_side, 0, _WRONG_SIDE), axis=1)
        return [index[np.arange(len(in_solid)), nearest] for index in around]

    def _is_on_side(self, indices: Sequence[Array], in_solid: Array) -> Array:
        """Return whether the samples at `indices`, which broadcast, are on a side. One on the contact is on both."""
        shape = np.broadcast_shapes(*(index.shape for index in indices))
        is_on_side = np.zeros(shape, bool)
        for steps in product(*((0, 1) if symmetry.half else (0,) for symmetry in self.symmetries)):
            nodes = []
            for axis, symmetry, index, step in zip(self.block.axes, self.symmetries, indices, steps, strict=True):
                folded, _ = symmetry.fold(index, axis.size)
                nodes.append(np.broadcast_to(axis.model_node(folded + step), shape).ravel())
            is_solid = self.discretisation.medium[tuple(nodes)].vs > 0
            is_on_side |= is_solid.reshape(shape) == in_solid
        return is_on_side

    def _places(self, positions: Sequence[Array]) -> list[Array]:
        """Return the points' fractional indices among the field's samples, along each axis."""
        return [
            axis.index(x) - stagger(symmetry.half)
            for axis, x, symmetry in zip(self.block.axes, positions, self.symmetries, strict=True)
        ]

    def _windows(self, positions: Sequence[Array]) -> list[Array]:
        """Return the samples, (point, tap), that a sinc stencil takes along each axis."""
        return [
            np.floor(place).astype(int)[:, None] + np.arange(1 - sinc.radius, 1 + sinc.radius)
            for place, sinc in zip(self._places(positions), self.block.sincs, strict=True)
        ]

    def _crosses_contact(self, positions: Sequence[Array], in_solid: Array) -> Array:
        """Return whether each point's sinc takes a sample of the other side, on any line through its nearest sample."""
        nearest = [np.rint(place).astype(int)[:, None] for place in self._places(positions)]
        crosses = np.zeros(len(in_solid), bool)
        for axis, window in enumerate(self._windows(positions)):
            line = [*nearest[:axis], window, *nearest[axis + 1 :]]
            crosses |= ~self._is_on_side(line, in_solid[:, None]).all(axis=1)
        return crosses

    def _cut_stencils(self, positions: Sequence[Array], in_solid: Array) -> Iterator[tuple[int, Array, Stencils]]:
        """Yield an axis, whether each point's window is cut short along it, and the stencils of those whose window is.

        Axis by axis, each point keeps the run of samples around its nearest one that lie wholly on its side.
        """
        centres = self.nearest_on_side(positions, in_solid)
        has_side = self._is_on_side(centres, in_solid)
        # Along each axis, the indices at which the box that is kept so far is tested: its ends and its centre.
        tested = [[centre] for centre in centres]
        for axis, (place, window) in enumerate(zip(self._places(positions), self._windows(positions), strict=True)):
            is_usable = np.ones(window.shape, bool)
            for corner in product(*tested):
                line = [index[:, None] for index in corner]
                line[axis] = window
                is_usable &= self._is_on_side(line, in_solid[:, None])
            centre = centres[axis][:, None]
            first = np.where(~is_usable & (window < centre), window + 1, window[:, :1]).max(axis=1)
            last = np.where(~is_usable & (window > centre), window - 1, window[:, -1:]).min(axis=1)
            tested[axis] = [first, centres[axis], last]

            is_cut = has_side & ((first > window[:, 0]) | (last < window[:, -1]))
            if is_cut.any():
                window = window[is_cut]
                taps = self._best_weights(axis, place[is_cut], window, first[is_cut], last[is_cut], in_solid[is_cut])
                yield axis, is_cut, Stencils.folded(window, taps, self.block.axes[axis], self.symmetries[axis])

    def _best_weights(
        self, axis: int, place: Array, window: Array, first: Array, last: Array, in_solid: Array
    ) -> Array:
        """Return the weights, (point, tap), that interpolate best from the samples `first` to `last` of each window.

        This is kriging. The field has a Gaussian covariance with the wavelet's band, and to it are added noise and the
        error that the solver leaves beside the contact.
        """
        line = self.block.axes[axis]
        cell_size = line.cell_size(np.clip(place, 0, line.size - 1))
        top_frequency = self.discretisation.spectrum.top_frequency
        kh = np.minimum(np.pi * top_frequency * cell_size / self.discretisation.slowest, 1.0)[:, None, None]
        lags = window[:, :, None] - window[:, None, :]
        covariance = np.exp(-0.5 * (kh * lags) ** 2) + NOISE * kh**2 * (lags == 0)

        tap_count = window.shape[1]
        if not self.symmetries[axis].half:  # a field that is staggered along the axis has no such error
            in_fluid_error, in_solid_error = _error_patterns(self.block.derivatives[axis], tap_count)
            if not self.motion:
                in_fluid_error = np.zeros(tap_count)
            ends = ((window - first[:, None], first > window[:, 0]), (last[:, None] - window, last < window[:, -1]))
            for distance, is_contact in ends:
                distance = np.clip(distance, 0, tap_count - 1)
                pattern = np.where(in_solid[:, None], in_solid_error[distance], in_fluid_error[distance])
                error = SLIP * pattern * is_contact[:, None]
                covariance += error[:, :, None] * error[:, None, :]

        is_used = (window >= first[:, None]) & (window <= last[:, None])
        covariance = np.where(is_used[:, :, None] & is_used[:, None, :], covariance, lags == 0)
        offsets = (window - place[:, None])[:, :, None]
        covariance_with_point = np.exp(-0.5 * (kh * offsets) ** 2) * is_used[:, :, None]
        return np.linalg.solve(covariance, covariance_with_point)[:, :, 0]


def _error_patterns(derivative: Derivative, count: int) -> Array:
    """Return the error that a stencil across a contact leaves in the tangential velocity, as (fluid and solid, sample).

    In the fluid it is the derivative of the shear stress's kink. In the solid it is whatever keeps the derivative of
    the velocity's jump from straining it. The samples count away from the contact.
    """
    kh = 2 * np.pi * scipy.fft.rfftfreq(128)
    # The derivative is a plain difference, followed by the symmetric filter of which this is one half.
    smoothing = scipy.fft.irfft(derivative.phase_velocity(kh) / np.sinc(kh / (2 * np.pi)))[:33]
    steps_in_solid = solve_toeplitz(smoothing[:-1], -smoothing[1:])
    steps = np.array([smoothing[1:], steps_in_solid])
    sums_from_far_end = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    return sums_from_far_end[:, :count]
