"""Points beside a fluid-solid contact. The field jumps there, so they use the samples of their own side alone."""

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
from wavegpu._grid.block import Block
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import Derivative

# The weights allow for a slip of this many times the motion, and for noise of this variance times (k h)^2.
SLIP, NOISE = 10.0, 1e-6


def solid_near(model: Model, positions: Sequence[Array], shifts: Sequence[Sequence[int]]) -> Array:
    """(shift, point): whether the model is solid a hair's breadth away, in each of the directions."""
    assert model.vs is not None
    cells = [(x - start) / h for x, start, h in zip(positions, model.origin, model.spacing, strict=True)]

    def solid(shift: Sequence[int]) -> Array:
        nodes = (np.floor(x + 0.5 + ON_SURFACE * step).astype(int) for x, step in zip(cells, shift, strict=True))
        return model.vs[tuple(np.clip(i, 0, n - 1) for i, n in zip(nodes, model.shape, strict=True))] > 0  # type: ignore[index]

    return np.array(list(map(solid, shifts)))


def sides_of_receivers(model: Model, positions: Sequence[Array], motion: bool) -> Array:
    """True for the solid. On the contact they record its motion and the fluid's pressure."""
    solid = solid_near(model, positions, list(product((-1, 1), repeat=model.ndim)))
    return np.asarray(solid.any(axis=0) if motion else solid.all(axis=0))


def sides_of_sources(model: Model, positions: Sequence[Array]) -> Array:
    """On the contact they are in the medium under it."""
    return solid_near(model, positions, [[1] * model.ndim])[0]


@dataclass(frozen=True, eq=False)
class OneSided:
    """The stencils of one field."""

    discretisation: Discretisation
    block: Block
    symmetries: Sequence[Symmetry]
    motion: bool = False

    def _own(self, indices: Sequence[Array], solid: Array) -> Array:
        """Whether samples belong to that side. One on the contact belongs to both."""
        found = np.zeros(np.broadcast_shapes(*(i.shape for i in indices)), bool)
        for steps in product(*((0, 1) if symmetry.half else (0,) for symmetry in self.symmetries)):
            nodes = [
                np.broadcast_to(axis.model_node(symmetry.fold(index, axis.size)[0] + step), found.shape).ravel()
                for axis, symmetry, index, step in zip(self.block.axes, self.symmetries, indices, steps, strict=True)
            ]
            found |= (self.discretisation.medium[tuple(nodes)].vs > 0).reshape(found.shape) == solid
        return found

    def home(self, positions: Sequence[Array], solid: Array) -> list[Array]:
        """The indices of each point's nearest sample on its own side, or its nearest if that side is not near."""
        places = self._places(positions)
        steps = np.array(list(product(range(-2, 3), repeat=len(places)))).T
        around = [np.rint(place).astype(int)[:, None] + step for place, step in zip(places, steps, strict=True)]
        distance = sum((index - place[:, None]) ** 2 for index, place in zip(around, places, strict=True))
        nearest = np.argmin(distance + 1000 * ~self._own(around, solid[:, None]), axis=1)
        return [index[np.arange(len(solid)), nearest] for index in around]

    def _places(self, positions: Sequence[Array]) -> list[Array]:
        return [
            axis.index(x) - s.half / 2 for axis, x, s in zip(self.block.axes, positions, self.symmetries, strict=True)
        ]

    def mended(self, stencils: Sequence[Stencils], positions: Sequence[Array], solid: Array) -> tuple[Stencils, ...]:
        """Those of the points that are near a contact are replaced."""
        mended = list(stencils)
        for block in row_blocks((len(solid), 16)):
            points = np.arange(block.start, block.stop)
            points = points[self._near([x[points] for x in positions], solid[points])]
            for a, cut, own in self._runs([x[points] for x in positions], solid[points]) if len(points) else ():
                mended[a] = mended[a].with_rows(points[cut], own, self.block.axes[a].size)
        return tuple(mended)

    def _windows(self, positions: Sequence[Array]) -> list[Array]:
        """Along each axis, the samples that a plain stencil takes."""
        places = zip(self._places(positions), self.block.sincs, strict=True)
        return [np.floor(x).astype(int)[:, None] + np.arange(1 - sinc.radius, 1 + sinc.radius) for x, sinc in places]

    def _near(self, positions: Sequence[Array], solid: Array) -> Array:
        nearest, near = [np.rint(x).astype(int)[:, None] for x in self._places(positions)], np.zeros(len(solid), bool)
        for a, samples in enumerate(self._windows(positions)):
            near |= ~self._own([*nearest[:a], samples, *nearest[a + 1 :]], solid[:, None]).all(axis=1)
        return near

    def _runs(self, positions: Sequence[Array], solid: Array) -> Iterator[tuple[int, Array, Stencils]]:
        """Axis by axis, each point keeps the run of samples around its home that lie wholly on its own side.

        Yields the axis, which points have their run cut short along it, and their stencils.
        """
        home = self.home(positions, solid)
        found = self._own(home, solid)
        kept = [(index, index) for index in home]  # the first and the last sample along each axis
        for a, (place, samples) in enumerate(zip(self._places(positions), self._windows(positions), strict=True)):
            own = np.ones(samples.shape, bool)
            for corner in product(*([low, home[b], high] if b < a else [low] for b, (low, high) in enumerate(kept))):
                own &= self._own([samples if b == a else i[:, None] for b, i in enumerate(corner)], solid[:, None])
            before = np.where(~own & (samples < home[a][:, None]), samples + 1, samples[:, :1]).max(axis=1)
            after = np.where(~own & (samples > home[a][:, None]), samples - 1, samples[:, -1:]).min(axis=1)
            kept[a] = before, after
            if (cut := found & ((before > samples[:, 0]) | (after < samples[:, -1]))).any():
                taps = self._fitted(a, place[cut], samples[cut], before[cut], after[cut], solid[cut])
                yield a, cut, Stencils.folded(samples[cut], taps, self.block.axes[a], self.symmetries[a])

    def _fitted(self, a: int, place: Array, samples: Array, first: Array, last: Array, solid: Array) -> Array:
        """The best weights for a field with the wavelet's band, from the samples `first` to `last`."""
        axis, spectrum = self.block.axes[a], self.discretisation.spectrum
        size = axis.cell_size(np.clip(place, 0, axis.size - 1))
        band = np.minimum(np.pi * spectrum.top_frequency * size / self.discretisation.slowest, 1.0)[:, None, None]
        used = (samples >= first[:, None]) & (samples <= last[:, None])
        apart, away = samples[:, :, None] - samples[:, None, :], (samples - place[:, None])[:, :, None]
        covariance = np.exp(-0.5 * (band * apart) ** 2) + NOISE * band**2 * (apart == 0)
        patterns = _error_patterns(self.block.derivatives[a], samples.shape[1])
        patterns *= np.array([[self.motion], [True]]) * (not self.symmetries[a].half)
        ends = ((samples - first[:, None], first > samples[:, 0]), (last[:, None] - samples, last < samples[:, -1]))
        for distance, cut in ends:
            error = (
                SLIP * patterns[solid[:, None].astype(int), np.clip(distance, 0, samples.shape[1] - 1)] * cut[:, None]
            )
            covariance += error[:, :, None] * error[:, None, :]
        covariance = np.where(used[:, :, None] & used[:, None, :], covariance, apart == 0)
        return np.linalg.solve(covariance, np.exp(-0.5 * (band * away) ** 2) * used[:, :, None])[:, :, 0]


def _error_patterns(derivative: Derivative, count: int) -> Array:
    """What a stencil that spans a contact leaves in the tangential velocity beside it: in the fluid, and the solid.

    In the fluid it is the derivative of the shear stress's kink. In the solid it is whatever keeps the derivative of
    the velocity's own jump from straining it.
    """
    kh = 2 * np.pi * scipy.fft.rfftfreq(128)
    spread = scipy.fft.irfft(derivative.phase_velocity(kh) / np.sinc(kh / (2 * np.pi)))[:33]  # of a plain difference
    differences = solve_toeplitz(spread[:-1], -spread[1:])
    return np.cumsum(np.array([spread[1:], differences])[:, ::-1], axis=1)[:, ::-1][:, :count]
