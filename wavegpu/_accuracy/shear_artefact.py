"""How much of a pseudo-acoustic P wave turns into the false shear wave, which no rock has and no grid resolves.

A source sends it from any anelliptic rock (epsilon > delta) in its near field. P waves also convert to it where the
medium changes within a fraction of a wavelength: where the axis of symmetry turns, and at any other change whose
direction is neither along the axis nor across it. So level VTI layers convert nothing.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, minimum_filter

from wavegpu._accuracy import constants
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.anisotropy import ROUNDING
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import Medium
from wavegpu._numerics.anisotropy import ANELLIPTIC, symmetry_axis
from wavegpu._numerics.arrays import compact
from wavegpu._problem.effective_model import EffectiveModel

SECTIONS = 3  # in 3-D, the vertical planes that are looked at along each horizontal axis

# These thresholds and this power belong to the form of the estimate, and are held fixed when its constants are fitted.
SHARP_WIDTH = 0.1  # in shortest wavelengths: a change is sharp if it is narrower than this
CONVERSION_POWER = 1.5  # the misfit grows with this power of the conversion's strength
NOTICEABLE = 0.0025  # of 2 (epsilon - delta), from which on a source counts as lying in anelliptic rock
# The density and the axis convert as much at a small epsilon - delta as at a usual one.
SMALL_ANELLIPTICITY = 0.02
USUAL_ANELLIPTICITY = 0.1


def misfit_from_sources(model: Model, shot: Shot, frequency: float) -> tuple[float, bool]:
    """Return the misfit from the false shear wave that the sources send, and whether one lies in anelliptic rock.

    `frequency` is that of the wavelet's peak, in Hz.
    """
    anelliptic = _anelliptic_part(Medium.lossless(model))
    if anelliptic is None:
        return 0.0, False
    nodes = np.unique(model._nearest_node(coordinates(shot.sources, model.ndim)), axis=1)  # (axis, source)
    last_node = np.array(model.shape)[:, None] - 1
    shifts = np.indices((5,) * model.ndim).reshape(model.ndim, -1, 1).swapaxes(0, 1) - 2  # up to two nodes each way
    is_inside = any(anelliptic[tuple(np.clip(nodes + shift, 0, last_node))].max() > NOTICEABLE for shift in shifts)

    # Sources within a tenth of a wavelength of each other send alike, so one of them stands for all.
    wavelengths = np.maximum(model.vp[tuple(nodes)], 1.0) / frequency
    bins = np.array(model.spacing)[:, None] * nodes // (SHARP_WIDTH * wavelengths.min())
    _, picks = np.unique(bins, axis=1, return_index=True)
    misfit = max(_misfit_from_a_source(model, anelliptic, nodes[:, n], float(wavelengths[n])) for n in picks)
    return misfit, is_inside


def _anelliptic_part(medium: Medium) -> Array | None:
    """Return 2 (epsilon - delta), or None if it is nowhere more than rounding."""
    anelliptic = medium.extras.get(ANELLIPTIC)
    return None if anelliptic is None or compact(anelliptic).max() < 2 * ROUNDING else anelliptic


def _misfit_from_a_source(model: Model, anelliptic: Array, node: Array, wavelength: float) -> float:
    """Return the misfit for a source at one node, from the anelliptic rock within 1.5 wavelengths of it."""
    offsets = np.linspace(-1.5, 1.5, 37) * wavelength
    indices = [
        np.unique(np.rint(centre + offsets / spacing).clip(0, size - 1).astype(int))
        for centre, spacing, size in zip(node, model.spacing, model.shape, strict=True)
    ]
    box = np.ix_(*indices)
    axes = zip(box, node, model.spacing, strict=True)
    distance = np.sqrt(sum(((index - centre) * spacing) ** 2 for index, centre, spacing in axes))
    felt = anelliptic[box] / 2 * np.exp(-constants.FALSE_SHEAR_DECAY * distance / wavelength)
    return constants.FALSE_SHEAR_AT_A_SOURCE * float(felt.max())


def misfit_from_conversion(effective: EffectiveModel, wavelength: float) -> tuple[float, float]:
    """Return the misfit from P waves that convert where the medium changes sharply, and the z of the worst place.

    `wavelength` is the shortest one, in metres.
    """
    model = effective.model
    medium = Medium.lossless(model)
    worst = (0.0, 0.0)
    if _anelliptic_part(medium) is None:
        return worst
    width = SHARP_WIDTH * wavelength
    for axis, index in _vertical_sections(model.shape):
        spacing = np.array(model.spacing)[[0, axis]]
        strides = np.maximum(width // spacing, 1).astype(int)  # samples that are closer than the width add nothing
        row_stride, column_stride = strides
        if effective.boundary.top != "free":
            rows_above = None
        elif effective.rows_above is None or effective.is_flat:
            rows_above = np.zeros(1)
        else:
            rows_above = effective.rows_above[index[1:]][::column_stride] / row_stride
        section = medium[index][::row_stride, ::column_stride]
        names = "z" + axis_names(model.ndim)[axis]
        strength = _conversion_strength(section, names, strides * spacing, width, rows_above)
        misfit = min(constants.FALSE_SHEAR_GAIN * float(strength.max()) ** CONVERSION_POWER, 1.0)
        row = int(row_stride * np.unravel_index(strength.argmax(), strength.shape)[0])
        worst = max(worst, (misfit, model.origin[0] + row * model.spacing[0]))
    return worst


def _vertical_sections(shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield the horizontal axis of each vertical plane that is looked at, and the plane's index into the model."""
    if len(shape) == 2:
        yield 1, np.s_[:, :]
        return
    for fraction in (np.arange(SECTIONS) + 0.5) / SECTIONS:
        yield 1, np.s_[:, :, int(fraction * shape[2])]
        yield 2, np.s_[:, int(fraction * shape[1]), :]


def _conversion_strength(section: Medium, names: str, spacing: Array, width: float, rows_above: Array | None) -> Array:
    """Return how strongly each sample of a vertical section converts P waves to the false shear wave.

    At a sharp interface, that is the jump in epsilon - delta times the sine and the cosine of the angle between the
    axis of symmetry and the interface's normal.

    Args:
        section: the medium, as (row, column).
        names: the section's two axes, such as "zx".
        spacing: of its rows and its columns, in metres.
        width: in metres, of the widest change that counts as sharp.
        rows_above: for each column, the number of rows above a free surface, or None if there is no such surface.
    """
    shape = section.vp.shape
    sigma = np.maximum(width / spacing, 1)  # of the Gaussians, in samples
    anellipticity = np.broadcast_to(section.extras[ANELLIPTIC] / 2, shape)  # epsilon - delta
    axis = symmetry_axis(section.extras)

    def gradient(values: Array, widths: float) -> Array:
        """Return the gradient of the values, smoothed over so many widths."""
        field = np.broadcast_to(values, shape).astype(np.float32)
        down = gaussian_filter(field, widths * sigma, order=(1, 0), mode="nearest") / spacing[0]
        across = gaussian_filter(field, widths * sigma, order=(0, 1), mode="nearest") / spacing[1]
        return np.array([down, across])

    def jump(values: Array) -> Array:
        """Return the height of sharp steps. A smooth gradient is the same at both widths, and drops out."""
        sharp = np.hypot(*(gradient(values, 1) - gradient(values, 2))) if np.ptp(values) else np.zeros(())
        return 5 * sigma[0] * spacing[0] * sharp  # 5 is about 2 sqrt(2 pi), which makes a unit step 1

    def oblique_jump(values: Array) -> Array:
        """Return the height of sharp steps, times the sine and the cosine of the axis to their normal."""
        if not np.ptp(values):
            return np.zeros(())
        normal = gradient(values, 4)  # over enough cells to even out a staircase
        cosine = (normal[0] * axis[names[0]] + normal[1] * axis[names[1]]) / (np.hypot(*normal) + 1e-30)
        return jump(values) * np.abs(cosine) * np.sqrt(np.maximum(1 - cosine**2, 0))

    on_both_sides = minimum_filter(anellipticity, 2 * np.ceil(2 * sigma).astype(int) + 1)
    saturated = np.maximum(on_both_sides, USUAL_ANELLIPTICITY * np.minimum(on_both_sides / SMALL_ANELLIPTICITY, 1))
    if rows_above is not None:  # a free surface is a jump to nothing
        anellipticity = anellipticity * (np.arange(shape[0])[:, None] >= np.maximum(rows_above, 1))
    log_modulus = np.log(np.maximum(section.modulus, 1e-9))
    log_density = np.log(np.maximum(section.rho, 1e-9))

    # The axis has no sign, so its turn is the jump in its outer product with itself.
    pairs = combinations_with_replacement("xyz", 2)
    turn = np.sqrt(sum((1 if a == b else 2) * jump(axis[a] * axis[b]) ** 2 for a, b in pairs))
    weights = constants.FALSE_SHEAR_WEIGHTS
    parts = (
        oblique_jump(anellipticity),
        weights["modulus"] * on_both_sides * oblique_jump(log_modulus),
        weights["density"] * saturated * oblique_jump(log_density),
        weights["turn"] * saturated * turn,
    )
    return np.sqrt(sum(part**2 for part in parts))
