"""Exact 2-D seismograms in a flat stack of fluid and solid layers, by frequency-wavenumber integration.

Units, signs and amplitudes are those of docs/conventions.md. Fields vary as exp(i k x + i omega t). Each layer holds
P and S waves that leave its two faces, and one global matrix joins them (Schmidt and Tango 1986). Every wave is
referred to the face that it leaves, so no exponential grows. The source is one more face, across which the field jumps.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfc

UX, UZ, SXZ, SZZ, PRESSURE = range(5)


class Layer(NamedTuple):
    """The medium from z = `top` down to the next layer. vs is 0 in a fluid."""

    top: float
    vp: float
    vs: float
    rho: float


def sample(layers, z):
    """Return vp, vs and rho at depths `z`. A depth on an interface belongs to the layer below."""
    table = np.array(layers, float)
    return np.moveaxis(table[np.searchsorted(table[1:, 0], z, "right"), 1:], -1, 0)


def seismograms(layers, shot, time, free=False):
    """Return the traces of "pressure", "vx" and "vz", each (receiver, time), at evenly spaced times from 0.

    The first layer's top is a free surface if `free`; otherwise that layer continues upward, as the last one does
    downward. A receiver on a fluid-solid interface records the solid's motion and the fluid's pressure.
    """
    x, z = np.broadcast_arrays(shot.receivers.x, shot.receivers.z)

    def response(layers, source, omega):
        return _response(layers, source, x - source.x, z, omega, time[-1])

    return dict(zip(("pressure", "vx", "vz"), synthesised(layers, shot, time, free, response), strict=True))


def synthesised(layers, shot, time, free, response):
    """Return traces as (component, receiver, time), from response(layers, source, omega) at complex frequencies."""
    layers = [Layer(*map(float, layer)) for layer in layers]
    if not free:
        layers[0] = layers[0]._replace(top=-np.inf)
    dt = time[1] - time[0]
    n = 2 * len(time)
    damping = 9 / (n * dt)  # against wrap-around
    decay = np.exp(-damping * dt * np.arange(n))
    omega = 2 * np.pi * np.fft.rfftfreq(n, dt) - 1j * damping
    spectra = np.zeros((3, len(shot.receivers.x), len(omega)), complex)
    for source in shot.sources:
        wavelet = np.fft.rfft(source.wavelet(dt * np.arange(n)) * decay)
        for i in np.flatnonzero(np.abs(wavelet) > 1e-6 * np.abs(wavelet).max()):
            spectra[..., i] += wavelet[i] * response(layers, source, omega[i])
    return (np.fft.irfft(spectra, n) / decay)[..., : len(time)]


def split(layers, depth):
    """Return the layers with one more face at this depth, and the number of the layer under that face."""
    face = sum(layer.top <= depth for layer in layers)
    return [*layers[:face], layers[face - 1]._replace(top=float(depth)), *layers[face:]], face


def _response(layers, source, offset, z, omega, duration):
    """Return the pressure, vx and vz at one frequency, as (component, receiver)."""
    k, weight = wavenumbers(layers, offset, z - source.z, omega, duration)
    stack, face = split(layers, source.z)
    field = solve(stack, face, _jump(source.kind, stack[face], k, omega), k, omega)

    # Each field is even or odd in k, so the integral needs only positive wavenumbers.
    even = weight * np.cos(np.outer(offset, k))
    odd = 1j * weight * np.sin(np.outer(offset, k))
    if source.kind == "force_x":
        even, odd = odd, even
    response = np.zeros((3, len(z)), complex)
    tops = [layer.top for layer in stack]
    for depth in np.unique(z):
        above, below = (max(np.searchsorted(tops, depth, side) - 1, 0) for side in ("left", "right"))
        solid, fluid = (above, below) if stack[above].vs and not stack[below].vs else (below, above)
        motion = 1j * omega * field(solid, depth)
        pressure = field(below if stack[fluid].vs else fluid, depth)[:, PRESSURE]
        here = z == depth
        response[:, here] = even[here] @ pressure, odd[here] @ motion[:, UX], even[here] @ motion[:, UZ]
    return response


def wavenumbers(layers, dx, dz, omega, duration, crowded=False):
    """Return positive wavenumbers and their weights, for receivers at offsets `dx` and `dz` from the source.

    Their spacing repeats the source too far away to be heard. Beyond the slowest wave the integrand is smooth, so a
    smooth taper there changes the field only much nearer to the source than any receiver. In 3-D the integrand has a
    kink at 0, which even steps would turn into a signal ahead of the first arrival, so they are crowded there.
    """
    step = 2 * np.pi / (np.abs(dx).max() + 1.1 * duration * max(layer.vp for layer in layers))
    width = 7 / np.hypot(dx, dz).min()
    middle = 1.3 * abs(omega) / min(layer.vs or layer.vp for layer in layers) + 3.5 * width
    end = middle + 3.5 * width
    k = np.arange(step / 2, end + 8 * step if crowded else end, step)
    if crowded:
        ramp = np.tanh(k / (8 * step))
        k = k - 8 * step * ramp
        step = step * ramp**2
    return k, step / (2 * np.pi) * erfc((k - middle) / width)


def _jump(kind, layer, k, omega):
    """Return how much ux, uz, sxz and szz rise from just above a unit source to just below it."""
    modulus = layer.rho * layer.vp**2
    mu = layer.rho * layer.vs**2
    jump = np.zeros((len(k), 4), complex)
    if kind == "force_z":
        jump[:, SZZ] = -1
    elif kind == "force_x" and mu:
        jump[:, SXZ] = -1
    elif kind == "force_x":
        jump[:, UZ] = 1j * k / (layer.rho * omega**2)
    else:
        moment = {"explosion": 1, "pressure": -(modulus**2) / (layer.rho * (modulus - mu) * omega**2)}[kind]
        jump[:, UZ] = moment / modulus
        jump[:, SXZ] = 2j * k * mu * moment / modulus
    return jump


def _waves(layer, bottom, z, k, omega):
    """Return the five fields at depth `z` of each wave that a layer holds, as (wavenumber, field, wave)."""
    mu = layer.rho * layer.vs**2
    inertia = layer.rho * omega**2
    q = 2 * mu * k**2 - inertia
    pressure = np.full(len(k), inertia * (1 - (layer.vs / layer.vp) ** 2))
    waves = []
    for sign, face in ((-1, layer.top), (1, bottom)):
        if np.isfinite(face):
            a = sign * np.sqrt(k**2 - (omega / layer.vp) ** 2)
            waves.append(np.exp(a * (z - face)) * [1j * k, a, 2j * mu * k * a, q, pressure])
            if mu:
                b = sign * np.sqrt(k**2 - (omega / layer.vs) ** 2)
                waves.append(np.exp(b * (z - face)) * [-b, 1j * k, -q, 2j * mu * k * b, 0 * k])
    return np.transpose(waves)


def _continuous_fields(above, below):
    """Return the fields that are continuous across a face. `above` is None at a free surface."""
    is_solid = (above is not None and above.vs > 0, below.vs > 0)
    fields = [SZZ]
    if above is not None:
        fields.append(UZ)
    if any(is_solid):
        fields.append(SXZ)
    if all(is_solid):
        fields.append(UX)
    return fields


def solve(stack, source_face, jump, k, omega):
    """Return the function field(layer's index, z), which gives the five fields as (wavenumber, field)."""
    bottoms = [*(layer.top for layer in stack[1:]), np.inf]

    def waves(i, z):
        return _waves(stack[i], bottoms[i], z, k, omega)

    # The unknowns are the amplitudes of a P wave, and in a solid an S wave, from each face of each layer.
    face_counts = [np.isfinite([layer.top, bottom]).sum() for layer, bottom in zip(stack, bottoms, strict=True)]
    counts = [faces * (2 if layer.vs else 1) for layer, faces in zip(stack, face_counts, strict=True)]
    columns = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
    system = np.zeros((len(k), sum(counts), sum(counts) + 1), complex)  # the last column is the right-hand side
    row = 0
    for i, layer in enumerate(stack):
        if np.isinf(layer.top):
            continue
        continuous = _continuous_fields(stack[i - 1] if i > 0 else None, layer)
        rows = system[:, row : row + len(continuous)]
        row += len(continuous)
        rows[..., columns[i]] = waves(i, layer.top)[:, continuous]
        if i > 0:
            rows[..., columns[i - 1]] = -waves(i - 1, layer.top)[:, continuous]
        if i == source_face:
            rows[..., -1] = jump[:, continuous]
    system /= np.abs(system[..., :-1]).max(axis=2, keepdims=True)  # stresses and displacements differ in size
    amplitudes = np.linalg.solve(system[..., :-1], system[..., -1:])
    return lambda i, z: (waves(i, z) @ amplitudes[:, columns[i]])[..., 0]
