"""The exact response of uniform anisotropic layers to a source, for horizontal wavenumbers in any direction.

Fields vary as exp(i k x + s t) on the map, and with the depth below a plane that slopes as the layers do. In a solid
the state is the displacement and the traction on that plane. In a fluid it is the pressure and minus the flow across
the plane. The state's derivative by depth is Stroh's matrix times the state, and the sign of that matrix tells the
waves that decay downward from those that decay upward. One global matrix joins the layers, as in `exact.py`.

Vectors are in the order of the equation's axes. Materials and results are the dual arrays of `dual.py`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._scheme.near_field import dual
from wavegpu._scheme.near_field.exact import continued_back
from wavegpu._scheme.near_field.layers import AnisotropicModuli, Stack

DECAYED = 80.0  # the wavenumber times a distance beyond which nothing is left of any wave
DOWN, UP = -1, 1  # the way in which a wave decays, as the sign of its eigenvalue


@dataclass(frozen=True, eq=False)
class _Waves:
    """In one layer. The field is a solid's displacement or a fluid's pressure, and its strain a fluid's gradient."""

    stiffness: Array  # (dual, 1, strain, strain)
    inertia: Array  # (dual, 1, 1, 1)
    by_depth: Array  # (strain, field): the strain per derivative of the field by depth
    by_wavenumber: Array  # (wavenumber, strain, field): the strain per i times the field
    wavenumbers: Array  # their lengths

    @property
    def size(self) -> int:
        """The number of the field's components, which is half that of the state's."""
        return int(self.by_depth.shape[1])

    @cached_property
    def stroh(self) -> Array:
        """The matrix (dual, wavenumber, state, state)."""
        across, along = self.by_depth, self.by_wavenumber
        compliance, mixed = dual.inverse(across.T @ self.stiffness @ across), across.T @ self.stiffness @ along
        slope = dual.product(compliance, mixed)
        plate = along.swapaxes(1, 2) @ self.stiffness @ along - dual.product(mixed.swapaxes(2, 3), slope)
        lower_left = plate + self.inertia * np.eye(self.size)
        return np.block([[-1j * slope, compliance + 0 * slope], [lower_left, -1j * slope.swapaxes(2, 3)]])

    @cached_property
    def _decaying(self) -> dict[int, tuple[Array, Array]]:
        """For the waves that decay each way: the state per field, and the field's rate of change with distance."""
        size, decaying = self.size, {}
        # Tractions are put in the units of the field, or elimination would choose its pivots badly.
        impedance = np.sqrt(np.abs(self.stroh[0, :, size, 0] / self.stroh[0, :, 0, size]))
        units = np.power.outer(impedance, np.repeat([0, 1], size))
        balance = units[:, None] / units[:, :, None]
        signs = dual.sign(self.stroh * balance) / balance
        for way in (DOWN, UP):
            states = way * signs[..., size:]
            states[0] += np.eye(2 * size)[:, size:]
            states = dual.product(states, dual.inverse(states[..., :size, :]))
            decaying[way] = states, -way * dual.product(self.stroh[..., :size, :], states)
        return decaying

    def states(self, way: int, distance: float) -> Array:
        """Return the states, (dual, wavenumber, state, wave), at a distance from the face that the waves leave."""
        states, rate = self._decaying[way]
        if distance < 0:
            return continued_back(partial(self.states, way), distance)
        clipped = np.minimum(distance, DECAYED / self.wavenumbers)[:, None, None]
        return dual.product(states, dual.exponential(rate * clipped)) if distance else states

    def reading(self, of_field: Array, of_strain: Array) -> Array:
        """Return a sum of the field's and the strain's components as a row, (dual, wavenumber, 1, state)."""
        of_field, of_strain = of_field[:, None, None], of_strain[:, None, None]
        row = dual.product(of_strain @ self.by_depth, self.stroh[..., : self.size, :])
        row[..., : self.size] += of_field + 1j * of_strain @ self.by_wavenumber
        return row


class StrohLayers:
    """`stack` has vertical depths. `normal` is the gradient of the depth, and `wavenumbers` are (wavenumber, axis)."""

    def __init__(
        self,
        equation: Anisotropic | PseudoAcoustic,
        stack: Stack,
        normal: Array,
        wavenumbers: Array,
        moduli: AnisotropicModuli,
        s: float,
    ) -> None:
        self.equation, self.stack, self.normal, self.motions = equation, stack, normal, list(equation.velocity_axes)
        # A fluid moves by minus its mobility times the pressure's gradient. Its flow is `stretch` times that motion.
        across_axis, on_grid = np.eye(3) - moduli.axis[:, :, None] * moduli.axis[:, None], np.arange(3) < equation.ndim
        stretch = (np.eye(3) + moduli.excess[..., None, None] * across_axis) * on_grid
        inertia, lengths = s**2 * moduli.rho[..., None, None], np.linalg.norm(wavenumbers, axis=1)
        self.mobility, self.waves = dual.from_steps(stretch / inertia), list[_Waves]()
        self.duals = len(self.mobility)
        for layer, solid in enumerate(stack.solid):
            if solid and isinstance(equation, Anisotropic):
                strains = np.zeros((len(equation.pairs), 3, 3))  # (strain, component, axis of the derivative)
                for number, (a, b) in enumerate(equation.pairs):
                    strains[number, a, b] = strains[number, b, a] = 1
                strains, materials = strains[:, self.motions], (moduli.stiffness, inertia)
                geometry = strains @ normal, np.einsum("sca,ka->ksc", strains, wavenumbers)
            else:
                bulk = np.array([each.p_wave for each in moduli.along_axis])[..., None, None]
                materials, geometry = (
                    (stretch @ stretch / inertia, 1 / bulk),
                    (normal[:, None], wavenumbers[:, :, None]),
                )
            stiffness, layer_inertia = (dual.from_steps(values[:, layer, None]) for values in materials)
            self.waves.append(_Waves(stiffness, layer_inertia, *geometry, lengths))

    def response(
        self, source: tuple[int, float], force: Array, moment: Array, levels: Array, readings: Collection[str]
    ) -> dict[str, Array]:
        """Return the displacement along an axis, or the pressure under "p", as (dual, level, wavenumber).

        The source and each row of `levels` are a layer and a depth. `moment` has an entry for each strain.
        """
        (source_layer, source_depth), stack = source, self.stack
        faces = np.insert(stack.faces, source_layer + 1, source_depth)
        layer_of = np.insert(np.arange(len(stack.solid)), source_layer, source_layer)  # the source splits its layer

        def states(part: int, depth: float) -> Array:
            leaving = ((DOWN, depth - faces[part]), (UP, faces[part + 1] - depth))
            waves = self.waves[layer_of[part]]
            return np.concatenate([waves.states(way, far) for way, far in leaving if np.isfinite(far)], -1)

        sizes = np.array([self.waves[layer].size for layer in layer_of])
        counts = sizes * (np.isfinite(faces[:-1]).astype(int) + np.isfinite(faces[1:]))
        columns = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
        size, row, jump = int(counts.sum()), 0, self._jump(source_layer, force, moment)
        system = np.zeros((*jump.shape[:2], size, size + 1), complex)
        for face in np.flatnonzero(np.isfinite(faces)).tolist():
            sides = {part: sign for part, sign in ((face - 1, -1), (face, 1)) if 0 <= part < len(layer_of)}
            conditions = self._continuous(stack.solid[layer_of[list(sides)]], stack.ends[int(face > 0)])
            equations, row = system[:, :, row : row + len(conditions[0])], row + len(conditions[0])
            for (part, sign), condition in zip(sides.items(), conditions, strict=True):
                equations[..., columns[part]] = sign * condition @ states(part, faces[face])
            if face == source_layer + 1:
                equations[..., size:] = jump
        system /= np.abs(system[:1, ..., :size]).max(axis=3, keepdims=True)  # tractions and motions differ in size
        amplitudes = dual.solve(system[..., :size], system[..., size:])

        rows = {
            n: np.concatenate([self._reading(n, name) for name in readings], 2) for n in set(map(int, levels[:, 0]))
        }
        responses = []
        for layer, depth in levels:
            part = int(layer) + (layer > source_layer or (layer == source_layer and depth >= source_depth))
            state = dual.product(states(part, depth), amplitudes[:, :, columns[part]])
            responses.append(dual.product(rows[int(layer)], state)[..., 0])
        return dict(zip(readings, np.moveaxis(np.stack(responses, 1), -1, 0), strict=True))

    def _continuous(self, solid: Array, end: str) -> list[Array]:
        """Return for each of two layers the sums of its state that are equal on their face, or zero at an `end`."""
        size = len(self.motions) if solid[0] else 1
        if len(solid) == 1:
            return [np.split(np.eye(2 * size), 2)[int((end == "free") == solid[0])]]
        if solid[0] == solid[1]:
            return [np.eye(2 * size)] * 2
        # These are the displacement across the face and the traction on it.
        normal = self.normal[self.motions]
        in_solid = np.vstack([np.r_[normal, 0 * normal], np.eye(2 * len(normal))[len(normal) :]])
        in_fluid = -np.vstack([[0, 1], np.outer(normal, [1, 0])])
        return [in_solid if is_solid else in_fluid for is_solid in solid]

    def _reading(self, layer: int, name: str) -> Array:
        waves, ndim = self.waves[layer], self.equation.ndim
        along = np.array([axis == name for axis in self.equation.axes], float)
        if self.stack.solid[layer]:
            pressure = -waves.stiffness[:, 0, :ndim].sum(axis=1) / ndim
            return waves.reading(dual.constant(along[self.motions], self.duals), pressure * (name == "p"))
        return waves.reading(dual.constant(np.array([name == "p"]), self.duals), -self.mobility[:, layer] @ along)

    def _jump(self, layer: int, force: Array, moment: Array) -> Array:
        """Return how much the state rises across the source. By reciprocity, that follows from what it works on."""
        waves = self.waves[layer]
        if self.stack.solid[layer]:
            work = waves.reading(dual.constant(force[self.motions], self.duals), dual.constant(moment, self.duals))
        else:
            work = waves.reading(moment[0] * waves.inertia[:, 0, 0], self.mobility[:, layer] @ force)
        on_field, on_traction = np.split(work.conj().swapaxes(2, 3), 2, axis=2)
        return np.concatenate([on_traction, -on_field], axis=2)
