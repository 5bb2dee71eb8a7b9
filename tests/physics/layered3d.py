"""Exact 3-D seismograms in a flat stack, for forces and moment tensors in a solid.

Along each horizontal wavenumber the field is that of layered.py, plus SH waves. It depends on the wavenumber's
direction through harmonics up to the third, and each of those integrates to a Bessel function.
"""

import numpy as np
from scipy.special import jv

from tests.physics import layered
from tests.physics.layered import UX, UZ

ORDERS = np.arange(-3, 4)
ANGLES = 2 * np.pi * np.arange(7) / 7


def motion(layers, shot, time, free=True, displacement=False):
    """Return the velocity or the `displacement` along x, y and z, as (component, receiver, time), in a solid."""

    def response(layers, source, omega):
        return _displacement(layers, source, shot.receivers, omega, time[-1]) * (1 if displacement else 1j * omega)

    return layered.synthesised(layers, shot, time, free, response)


def _displacement(layers, source, receivers, omega, duration):
    """Return the displacement at one complex frequency, as (component, receiver)."""
    x, y, z = np.broadcast_arrays(receivers.x - source.x, receivers.y - source.y, receivers.z)
    k, weight = layered.wavenumbers(layers, np.hypot(x, y), z - source.z, omega, duration, crowded=True)
    stack, face = layered.split(layers, source.z)
    jumps = np.array([_jumps(source.kind, stack[face], k, angle) for angle in ANGLES])
    fields = [layered.solve(stack, face, np.tile(unit, (len(k), 1)), k, omega) for unit in np.eye(4)]
    cos, sin = np.cos(ANGLES)[:, None], np.sin(ANGLES)[:, None]
    displacement = np.zeros((3, len(z)), complex)
    for i, depth in enumerate(z):
        layer_number = max(j for j, layer in enumerate(stack) if layer.top <= depth)
        along, down = np.einsum(
            "ajk,jkf->fak", jumps[:, :4], [field(layer_number, depth)[:, [UX, UZ]] for field in fields]
        )
        across = np.einsum("ajk,kj->ak", jumps[:, 4:], _sh_response(stack, face, layer_number, depth, k, omega))
        turned = np.exp(1j * np.outer(np.arctan2(y[i], x[i]) + np.pi / 2 - ANGLES, ORDERS)) / len(ANGLES)
        kernel = turned @ jv(ORDERS[:, None], k * np.hypot(x[i], y[i])) * k * weight / 2
        displacement[:, i] = (kernel * [cos * along - sin * across, sin * along + cos * across, down]).sum(axis=(1, 2))
    return displacement


def _jumps(kind, layer, k, angle):
    """Return the jumps of ux, uz, sxz, szz, uy and syz across a source, in axes whose x is along the wavenumber."""
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    force = turn @ [kind == f"force_{axis}" for axis in "xyz"]
    if isinstance(kind, str):
        moment = np.eye(3) * (kind == "explosion")
    else:
        moment = turn @ [[getattr(kind, "".join(sorted(a + b))) for b in "xyz"] for a in "xyz"] @ turn.T
    modulus, mu = layer.rho * layer.vp**2, layer.rho * layer.vs**2
    shear = 1j * k * (moment[0, 0] - (1 - 2 * mu / modulus) * moment[2, 2]) - force[0]
    in_plane = (moment[0, 2] / mu, moment[2, 2] / modulus, shear, -force[2])
    return np.broadcast_arrays(*in_plane, moment[1, 2] / mu, 1j * k * moment[0, 1] - force[1])


def _sh_response(stack, face, layer_number, depth, k, omega):
    """Return uy at a depth in a layer, for a unit jump in uy and for one in syz.

    A fluid is taken as a solid with next to no shear modulus.
    """
    bottoms = [*(layer.top for layer in stack[1:]), np.inf]

    def waves(i, z):
        vs = stack[i].vs or 1e-6
        b = np.sqrt(k**2 - (omega / vs) ** 2)
        states = np.zeros((len(k), 2, 2 * len(stack)), complex)
        for wave, (sign, edge) in enumerate(((-1, stack[i].top), (1, bottoms[i]))):
            if np.isfinite(edge):
                states[:, 0, 2 * i + wave] = np.exp(sign * b * (z - edge))
                states[:, 1, 2 * i + wave] = states[:, 0, 2 * i + wave] * sign * b * stack[i].rho * vs**2
        return states

    absent = np.tile(np.eye(2 * len(stack))[[0, -1]], (len(k), 1, 1))
    top = waves(0, stack[0].top)[:, 1:] if np.isfinite(stack[0].top) else absent[:, :1]
    joints = [waves(i, stack[i].top) - waves(i - 1, stack[i].top) for i in range(1, len(stack))]
    system = np.concatenate([top, *joints, absent[:, 1:]], axis=1)
    scale = np.abs(system).max(axis=2, keepdims=True)
    amplitudes = np.linalg.solve(system / scale, np.eye(2 * len(stack))[:, 2 * face - 1 : 2 * face + 1] / scale)
    return (waves(layer_number, depth) @ amplitudes)[:, 0]
