"""The exact response of uniform layers to a source, by one global matrix for each wavenumber (Schmidt and Tango 1986).

Each layer holds waves that decay away from its two faces. The source is one more face, across which the field jumps.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._scheme.near_field.layers import READINGS, Moduli, Quantity, Stack

# The state on a level. Its first four are the READINGS, and the others the tractions along U, V and W.
U, V, W, PRESSURE, TRACTION_U, TRACTION_V, TRACTION_W = range(7)


def exact_response(
    stack: Stack,
    moduli: Moduli,
    s: float,
    k: Array,
    source: tuple[int, float],
    quantities: Sequence[Quantity],
    levels: Array,
) -> Array:
    """Return what each reading has on each level for a unit source of each quantity, as (level, k, reading, quantity).

    The source and each row of `levels` are a layer and a depth.
    """
    source_layer, source_depth = source
    faces = np.insert(stack.faces, source_layer + 1, source_depth)
    layer_of = np.insert(np.arange(len(stack.solid)), source_layer, source_layer)  # the source splits its layer

    def waves(part: int, depth: float) -> Array:
        """Return the state of each wave that a part holds, as (k, state, wave)."""
        layer, top, bottom = layer_of[part], faces[part], faces[part + 1]
        leaving = [(sign, far) for sign, far in ((-1, depth - top), (1, bottom - depth)) if np.isfinite(far)]
        return np.concatenate([_decaying(moduli, layer, stack.solid[layer], s, k, *wave) for wave in leaving], -1)

    counts = (1 + 2 * stack.solid[layer_of]) * (np.isfinite(faces[:-1]).astype(int) + np.isfinite(faces[1:]))
    columns = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
    size, row = int(counts.sum()), 0
    system = np.zeros((len(k), size, size + len(quantities)), moduli.p_wave.dtype)
    for face in np.flatnonzero(np.isfinite(faces)).tolist():
        sides = {part: sign for part, sign in ((face - 1, -1), (face, 1)) if 0 <= part < len(layer_of)}
        states = _continuous(stack.solid[layer_of[list(sides)]], stack.ends[int(face > 0)])
        equations, row = system[:, row : row + len(states)], row + len(states)
        for part, sign in sides.items():
            equations[..., columns[part]] = sign * waves(part, faces[face])[:, states]
        if face == source_layer + 1:
            jumps = [_jump(moduli, source_layer, stack.solid[source_layer], s, k, quantity) for quantity in quantities]
            equations[..., size:] = np.stack(jumps, -1)[:, states]
    system /= np.abs(system[..., :size].real).max(axis=2, keepdims=True)  # tractions and motions differ in size
    amplitudes = np.linalg.solve(system[..., :size], system[..., size:])

    responses = []
    for layer, depth in levels:
        part = int(layer) + (layer > source_layer or (layer == source_layer and depth >= source_depth))
        responses.append(waves(part, depth)[:, : len(READINGS)] @ amplitudes[:, columns[part]])
    return np.array(responses)


def continued_back(at_distance: Callable[[float], Array], distance: float) -> Array:
    """Return decaying waves at a small negative distance from their face, by the parabola through three others.

    A strain on a face is read from just beyond it too, where the shortest waves' exponentials would be enormous.
    """
    return 3 * (at_distance(0.0) - at_distance(-distance)) + at_distance(-2 * distance)


def _continuous(solid: Array, end: str) -> list[int]:
    """Return the states that are continuous between two layers, or zero at the `end` beside a single one."""
    tractions, motions = [TRACTION_W, *[TRACTION_U, TRACTION_V] * int(solid.any())], [W, *[U, V] * int(solid.all())]
    return tractions + motions if len(solid) == 2 else tractions if end == "free" else motions


def _decaying(moduli: Moduli, layer: int, solid: bool, s: float, k: Array, sign: int, distance: float) -> Array:
    """Return the states, (k, state, wave), at a distance from the face that the waves leave: upward if `sign` is 1."""
    if distance * k.max() < -1:
        return continued_back(partial(_decaying, moduli, layer, solid, s, k, sign), distance)
    modulus, mu, inertia = moduli.p_wave[layer], moduli.shear[layer], moduli.rho[layer] * s**2
    alpha, zero = np.sqrt(k**2 + inertia / modulus), 0 * k
    pressure = zero - moduli.bulk[layer] * inertia / modulus
    p_wave = np.array([k, zero, sign * alpha, pressure, 2 * sign * mu * k * alpha, zero, 2 * mu * k**2 + inertia])
    p_wave = p_wave * np.exp(-alpha * distance)
    if not solid:
        return (p_wave / k).T[..., None]
    # At large k the SV wave nears the P wave. Their difference takes its place, written so that nothing cancels.
    beta = np.sqrt(k**2 + inertia / mu)
    above_p, above_s = inertia / modulus / (alpha + k), inertia / mu / (beta + k)  # alpha - k and beta - k
    tractions = [sign * (inertia - 2 * mu * k * above_p), zero, 2 * mu * k * above_s - inertia]
    difference = np.array([above_s, zero, -sign * above_p, -pressure, *tractions]) * np.exp(-beta * distance)
    difference += p_wave * np.expm1((above_p - above_s) * distance)
    sh_wave = np.array([zero, zero + 1, zero, zero, zero, sign * mu * beta, zero]) * np.exp(-beta * distance)
    return np.array([p_wave / k, difference / above_s, sh_wave]).T


def _jump(moduli: Moduli, layer: int, solid: bool, s: float, k: Array, quantity: Quantity) -> Array:
    """Return how much each state rises from just above a unit source to just below it, as (k, state)."""
    modulus, mu = moduli.p_wave[layer], moduli.shear[layer]
    jumps: dict[Quantity, dict[int, Array | float]] = {
        Quantity.VERTICAL: {TRACTION_W: -1},
        Quantity.DILATATION: {W: 1 / modulus, TRACTION_U: 2 * k * mu / modulus},
        Quantity.RADIAL: {TRACTION_U: -1} if solid else {W: k / (moduli.rho[layer] * s**2)},
    }
    if solid:
        jumps |= {
            Quantity.TRANSVERSE: {TRACTION_V: -1},
            Quantity.RADIAL_STRETCH: {TRACTION_U: -k},
            Quantity.TRANSVERSE_STRETCH: {TRACTION_V: -k},
            Quantity.RADIAL_SHEAR: {U: 1 / mu},
            Quantity.TRANSVERSE_SHEAR: {V: 1 / mu},
        }
    jump = np.zeros((len(k), TRACTION_W + 1), moduli.p_wave.dtype)
    for state, size in jumps.get(quantity, {}).items():
        jump[:, state] = size
    return jump
