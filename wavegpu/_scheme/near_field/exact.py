"""The exact response of uniform layers to a source, by one global matrix for each wavenumber (Schmidt and Tango 1986).

Each layer holds waves that decay away from its two faces. The source is one more face, across which the field jumps.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._scheme.near_field.layers import READINGS, End, LayerQuantity, LayerStack, Moduli, SplitStack

# The entries of the state vector on a level. The first four are the READINGS.
U, V, W, PRESSURE, TRACTION_U, TRACTION_V, TRACTION_W = range(7)

DOWN, UP = -1, 1  # the direction in which a wave decays, as the sign of its exponent's derivative by depth


def exact_response(
    stack: LayerStack,
    moduli: Moduli,
    s: float,
    k: Array,
    source: tuple[int, float],
    quantities: Sequence[LayerQuantity],
    levels: Array,
) -> Array:
    """Return the READINGS on each level for a unit source of each quantity, as (level, k, reading, quantity).

    `source` and each row of `levels` are a layer and a depth. The wavenumbers `k` are in radians per metre.
    """
    split = SplitStack(stack, *source)

    def wave_states(slab: int, depth: float) -> Array:
        """Return the state of each of a slab's waves at a depth, as (k, state, wave)."""
        layer = split.layer_of[slab]
        distances = {DOWN: depth - split.faces[slab], UP: split.faces[slab + 1] - depth}
        states = [
            _decaying_waves(moduli, layer, stack.solid[layer], s, k, direction, distance)
            for direction, distance in distances.items()
            if np.isfinite(distance)
        ]
        return np.concatenate(states, -1)

    columns = split.wave_columns(np.where(stack.solid[split.layer_of], 3, 1))  # P, SV and SH, or P alone
    size = columns[-1].stop
    system = np.zeros((len(k), size, size + len(quantities)), moduli.p_wave.dtype)  # with the right-hand sides
    row = 0
    for face in split.finite_faces:
        states = _constrained_states(split.solid_beside(face), split.end_at(face))
        equations = system[:, row : row + len(states)]
        row += len(states)
        for slab, sign in split.sides(face).items():
            equations[..., columns[slab]] = sign * wave_states(slab, split.faces[face])[:, states]
        if face == split.source_face:
            layer = split.source_layer
            jumps = [_source_jump(moduli, layer, stack.solid[layer], s, k, quantity) for quantity in quantities]
            equations[..., size:] = np.stack(jumps, -1)[:, states]
    system /= np.abs(system[..., :size].real).max(axis=2, keepdims=True)  # tractions and motions differ in size
    amplitudes = np.linalg.solve(system[..., :size], system[..., size:])

    responses = []
    for layer, depth in levels:
        slab = split.slab_at(int(layer), depth)
        responses.append(wave_states(slab, depth)[:, : len(READINGS)] @ amplitudes[:, columns[slab]])
    return np.array(responses)


def extrapolate_behind_face(at_distance: Callable[[float], Array], distance: float) -> Array:
    """Return decaying waves at a small negative distance from their face, by the parabola through three other values.

    A strain on a face is read from just beyond it too, where the shortest waves' exponentials would be enormous.
    """
    return 3 * (at_distance(0.0) - at_distance(-distance)) + at_distance(-2 * distance)


def _constrained_states(solid: Array, end: End) -> list[int]:
    """Return the states that are continuous between two layers, or zero at the `end` beside a single one."""
    tractions = [TRACTION_W, TRACTION_U, TRACTION_V] if solid.any() else [TRACTION_W]
    motions = [W, U, V] if solid.all() else [W]
    if len(solid) == 2:
        return tractions + motions
    return tractions if end == "free" else motions


def _decaying_waves(
    moduli: Moduli, layer: int, solid: bool, s: float, k: Array, direction: int, distance: float
) -> Array:
    """Return the states, (k, state, wave), of the waves that decay UP or DOWN, `distance` metres from their face."""
    if distance * k.max() < -1:
        return extrapolate_behind_face(partial(_decaying_waves, moduli, layer, solid, s, k, direction), distance)
    p_modulus = moduli.p_wave[layer]
    mu = moduli.shear[layer]
    inertia = moduli.rho[layer] * s**2
    zero = 0 * k

    alpha = np.sqrt(k**2 + inertia / p_modulus)  # the P wave's rate of decay
    pressure = zero - moduli.bulk[layer] * inertia / p_modulus
    p_tractions = [2 * direction * mu * k * alpha, zero, 2 * mu * k**2 + inertia]
    p_wave = np.array([k, zero, direction * alpha, pressure, *p_tractions]) * np.exp(-alpha * distance)
    if not solid:
        return (p_wave / k).T[..., None]

    # At large k the SV wave nears the P wave. Their difference takes its place, written so that nothing cancels.
    beta = np.sqrt(k**2 + inertia / mu)  # the S waves' rate of decay
    alpha_minus_k = inertia / p_modulus / (alpha + k)
    beta_minus_k = inertia / mu / (beta + k)
    tractions = [direction * (inertia - 2 * mu * k * alpha_minus_k), zero, 2 * mu * k * beta_minus_k - inertia]
    s_decay = np.exp(-beta * distance)
    difference = np.array([beta_minus_k, zero, -direction * alpha_minus_k, -pressure, *tractions]) * s_decay
    difference += p_wave * np.expm1((alpha_minus_k - beta_minus_k) * distance)

    sh_wave = np.array([zero, zero + 1, zero, zero, zero, direction * mu * beta, zero]) * s_decay
    return np.array([p_wave / k, difference / beta_minus_k, sh_wave]).T


def _source_jump(moduli: Moduli, layer: int, solid: bool, s: float, k: Array, quantity: LayerQuantity) -> Array:
    """Return how much each state rises from just above a unit source to just below it, as (k, state)."""
    p_modulus = moduli.p_wave[layer]
    mu = moduli.shear[layer]
    jumps: dict[LayerQuantity, dict[int, Array | float]] = {
        LayerQuantity.VERTICAL: {TRACTION_W: -1},
        LayerQuantity.DILATATION: {W: 1 / p_modulus, TRACTION_U: 2 * k * mu / p_modulus},
        LayerQuantity.RADIAL: {TRACTION_U: -1} if solid else {W: k / (moduli.rho[layer] * s**2)},
    }
    if solid:
        jumps |= {
            LayerQuantity.TRANSVERSE: {TRACTION_V: -1},
            LayerQuantity.RADIAL_STRETCH: {TRACTION_U: -k},
            LayerQuantity.TRANSVERSE_STRETCH: {TRACTION_V: -k},
            LayerQuantity.RADIAL_SHEAR: {U: 1 / mu},
            LayerQuantity.TRANSVERSE_SHEAR: {V: 1 / mu},
        }
    jump = np.zeros((len(k), TRACTION_W + 1), moduli.p_wave.dtype)
    for state, size in jumps.get(quantity, {}).items():
        jump[:, state] = size
    return jump
