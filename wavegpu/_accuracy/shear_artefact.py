"""How much of a pseudo-acoustic P wave turns into the shear wave that no rock has, and that no grid resolves.

A source sends it from any anelliptic rock in its near field. It is also driven where the medium changes within a
fraction of a wavelength: by the axis turning, and by any other change whose direction is neither along the axis nor
across it. So level VTI layers drive none.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, minimum_filter

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.anisotropy import ROUNDING
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import Medium
from wavegpu._numerics.anisotropy import ANELLIPTIC, symmetry_axis
from wavegpu._numerics.arrays import compact
from wavegpu._problem.effective_model import EffectiveModel

SECTIONS = 3  # in 3-D, along each horizontal axis
SHARP = 0.1  # of the shortest wavelength: the width that a change is judged at

# Fitted to runs on two grids. What the axis or the density drives is as strong at a small anellipticity.
MODULUS, DENSITY, TURN, GAIN = 0.3, 1.0, 0.7, 15.0
SMALL, USUAL = 0.02, 0.1
NEAR, DECAY = 0.7, 3.0  # of a source's share, over its peak wavelength


def sent(model: Model, shot: Shot, frequency: float) -> tuple[float, bool]:
    """The misfit that the sources' own may cause, and whether one lies in anelliptic rock."""
    anelliptic = Medium.lossless(model).extras.get(ANELLIPTIC)
    if anelliptic is None or compact(anelliptic).max() < 2 * ROUNDING:
        return 0.0, False
    axes = zip(coordinates(shot.sources, model.ndim), model.origin, model.spacing, model.shape, strict=True)
    nodes = np.unique([np.rint((x - start) / h).clip(0, n - 1).astype(int) for x, start, h, n in axes], axis=1)
    last = np.array(model.shape)[:, None] - 1
    shifts = np.indices((5,) * model.ndim).reshape(model.ndim, -1, 1).swapaxes(0, 1) - 2
    within = any(anelliptic[tuple(np.clip(nodes + shift, 0, last))].max() > 0.0025 for shift in shifts)

    # Sources within a tenth of a wavelength of each other send alike.
    wavelengths = np.maximum(model.vp[tuple(nodes)], 1.0) / frequency
    bins = np.array(model.spacing)[:, None] * nodes // (SHARP * wavelengths.min())
    picks = np.unique(bins, axis=1, return_index=True)[1]
    return max(_sent_from(model, anelliptic, nodes[:, n], float(wavelengths[n])) for n in picks), within


def _sent_from(model: Model, anelliptic: Array, node: Array, wavelength: float) -> float:
    steps, around = np.linspace(-1.5, 1.5, 37), zip(node, model.spacing, model.shape, strict=True)
    picks = np.ix_(*(np.unique(np.rint(i + steps * wavelength / h).clip(0, n - 1).astype(int)) for i, h, n in around))
    distance = np.sqrt(sum(((own - i) * h) ** 2 for own, i, h in zip(picks, node, model.spacing, strict=True)))
    return NEAR * float((anelliptic[picks] / 2 * np.exp(-DECAY * distance / wavelength)).max())


def converted(effective: EffectiveModel, wavelength: float) -> tuple[float, float]:
    """The misfit that it may cause, and the z of the worst place."""
    model, medium = effective.model, Medium.lossless(effective.model)
    if ANELLIPTIC not in medium.extras or compact(medium.extras[ANELLIPTIC]).max() < 2 * ROUNDING:
        return 0.0, 0.0
    worst, width = (0.0, 0.0), SHARP * wavelength
    for axis, index in _sections(model.shape):
        spacing, names = np.array(model.spacing)[[0, axis]], "z" + axis_names(model.ndim)[axis]
        down, across = every = np.maximum(width // spacing, 1).astype(int)
        above = (
            np.zeros(1)
            if effective.rows_above is None or effective.is_flat
            else effective.rows_above[index[1:]][::across] / down
        )
        section = medium[index][::down, ::across]
        drive = _drive(section, names, every * spacing, width, above if effective.boundary.top == "free" else None)
        row = int(down * np.unravel_index(drive.argmax(), drive.shape)[0])
        worst = max(worst, (min(GAIN * float(drive.max()) ** 1.5, 1.0), model.origin[0] + row * model.spacing[0]))
    return worst


def _sections(shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Vertical planes: the other axis that each holds, and its index."""
    if len(shape) == 2:
        yield 1, np.s_[:, :]
        return
    for share in (np.arange(SECTIONS) + 0.5) / SECTIONS:
        yield 1, np.s_[:, :, int(share * shape[2])]
        yield 2, np.s_[:, int(share * shape[1]), :]


def _drive(medium: Medium, names: str, steps: Array, width: float, above: Array | None) -> Array:
    """At a sharp interface, it is the jump in epsilon - delta times the sine and cosine of the axis to its normal."""
    sigma, shape = np.maximum(width / steps, 1), medium.vp.shape
    strength, axis = np.broadcast_to(medium.extras[ANELLIPTIC] / 2, shape), symmetry_axis(medium.extras)

    def gradient(values: Array, widths: float) -> Array:
        own = np.broadcast_to(values, shape).astype(np.float32)
        return np.array([gaussian_filter(own, widths * sigma, (1 - a, a), mode="nearest") / steps[a] for a in (0, 1)])

    def jump(values: Array) -> Array:
        sharp = np.hypot(*(gradient(values, 1) - gradient(values, 2))) if np.ptp(values) else np.zeros(())
        return 5 * sigma[0] * steps[0] * sharp

    def oblique(values: Array) -> Array:
        """The normal is taken over enough cells to even out a staircase."""
        if not np.ptp(values):
            return np.zeros(())
        normal = gradient(values, 4)
        cosine = (normal[0] * axis[names[0]] + normal[1] * axis[names[1]]) / (np.hypot(*normal) + 1e-30)
        return jump(values) * np.abs(cosine) * np.sqrt(np.maximum(1 - cosine**2, 0))

    both = minimum_filter(strength, 2 * np.ceil(2 * sigma).astype(int) + 1)  # on either side
    lasting = np.maximum(both, USUAL * np.minimum(both / SMALL, 1))
    if above is not None:  # a free surface is a jump to nothing
        strength = strength * (np.arange(shape[0])[:, None] >= np.maximum(above, 1))
    modulus, rho = (np.log(np.maximum(own, 1e-9)) for own in (medium.modulus, medium.rho))
    turn = np.sqrt(
        sum((2 - (a == b)) * jump(axis[a] * axis[b]) ** 2 for a, b in combinations_with_replacement("xyz", 2))
    )
    parts = (
        oblique(strength),
        MODULUS * both * oblique(modulus),
        DENSITY * lasting * oblique(rho),
        TURN * lasting * turn,
    )
    return np.sqrt(sum(part**2 for part in parts))
