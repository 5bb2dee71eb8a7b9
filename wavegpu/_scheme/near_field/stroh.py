"""The exact response of uniform anisotropic layers to a source, for horizontal wavenumbers in any direction.

Fields vary as exp(i k x + s t) horizontally, and with the depth below a plane that slopes as the layers do. In a solid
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
from wavegpu._scheme.near_field.exact import DOWN, UP, extrapolate_behind_face
from wavegpu._scheme.near_field.layers import AnisotropicModuli, End, LayerStack, SplitStack

DECAYED = 80.0  # the wavenumber times a distance beyond which nothing is left of any wave


@dataclass(frozen=True, eq=False)
class _LayerWaves:
    """The waves of one layer.

    Its field is a solid's displacement or a fluid's pressure. The "strain" of a fluid is the pressure's gradient.
    """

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
        """Stroh's matrix, as (dual, wavenumber, state, state)."""
        across, along = self.by_depth, self.by_wavenumber
        compliance = dual.inverse(across.T @ self.stiffness @ across)
        mixed = across.T @ self.stiffness @ along
        slope = dual.product(compliance, mixed)
        plate = along.swapaxes(1, 2) @ self.stiffness @ along - dual.product(mixed.swapaxes(2, 3), slope)
        lower_left = plate + self.inertia * np.eye(self.size)
        upper_right = compliance + 0 * slope  # for every wavenumber
        return np.block([[-1j * slope, upper_right], [lower_left, -1j * slope.swapaxes(2, 3)]])

    @cached_property
    def _decaying(self) -> dict[int, tuple[Array, Array]]:
        """For the waves that decay DOWN and UP: the state per field, and the field's rate of change with distance."""
        size = self.size
        # Tractions are put in the units of the field, or elimination would choose its pivots badly.
        impedance = np.sqrt(np.abs(self.stroh[0, :, size, 0] / self.stroh[0, :, 0, size]))
        units = np.power.outer(impedance, np.repeat([0, 1], size))
        balance = units[:, None] / units[:, :, None]
        signs = dual.sign(self.stroh * balance) / balance
        decaying = {}
        for direction in (DOWN, UP):
            # The columns of 1 + direction * sign are states of the waves that decay in that direction.
            states = direction * signs[..., size:]
            states[0] += np.eye(2 * size)[:, size:]
            states = dual.product(states, dual.inverse(states[..., :size, :]))
            decaying[direction] = states, -direction * dual.product(self.stroh[..., :size, :], states)
        return decaying

    def states(self, direction: int, distance: float) -> Array:
        """Return the states, (dual, wavenumber, state, wave), at a distance from the face that the waves leave."""
        states, rate = self._decaying[direction]
        if distance < 0:
            return extrapolate_behind_face(partial(self.states, direction), distance)
        if distance == 0:
            return states
        clipped = np.minimum(distance, DECAYED / self.wavenumbers)[:, None, None]
        return dual.product(states, dual.exponential(rate * clipped))

    def reading(self, field_weights: Array, strain_weights: Array) -> Array:
        """Return the row, (dual, wavenumber, 1, state), that takes a weighted sum of the field and the strain."""
        field_weights = field_weights[:, None, None]
        strain_weights = strain_weights[:, None, None]
        row = dual.product(strain_weights @ self.by_depth, self.stroh[..., : self.size, :])
        row[..., : self.size] += field_weights + 1j * strain_weights @ self.by_wavenumber
        return row


class StrohLayers:
    """A stack of anisotropic layers at one value of the Laplace variable `s`.

    `stack` has vertical depths. `normal` is the gradient of the depth, and `wavenumbers` are (wavenumber, axis).
    """

    def __init__(
        self,
        equation: Anisotropic | PseudoAcoustic,
        stack: LayerStack,
        normal: Array,
        wavenumbers: Array,
        moduli: AnisotropicModuli,
        s: float,
    ) -> None:
        self.equation = equation
        self.stack = stack
        self.normal = normal
        self.motions = list(equation.velocity_axes)

        # A fluid moves by minus its mobility times the pressure's gradient. Its flow is `stretch` times that motion.
        across_axis = np.eye(3) - moduli.axis[:, :, None] * moduli.axis[:, None]
        on_grid = np.arange(3) < equation.ndim
        stretch = (np.eye(3) + moduli.excess[..., None, None] * across_axis) * on_grid
        inertia = s**2 * moduli.rho[..., None, None]
        self.mobility = dual.from_steps(stretch / inertia)
        self.dual_count = len(self.mobility)

        self.waves: list[_LayerWaves] = []
        for layer, solid in enumerate(stack.solid):
            if solid and isinstance(equation, Anisotropic):
                strains = _strain_operator(equation)
                stiffnesses, inertias = moduli.stiffness, inertia
                by_depth = strains @ normal
                by_wavenumber = np.einsum("sca,ka->ksc", strains, wavenumbers)
            else:  # for the pressure, the mobility acts as the stiffness, and the compressibility as the inertia
                bulk = np.array([each.p_wave for each in moduli.along_axis])[..., None, None]
                stiffnesses, inertias = stretch @ stretch / inertia, 1 / bulk
                by_depth = normal[:, None]
                by_wavenumber = wavenumbers[:, :, None]
            waves = _LayerWaves(
                stiffness=dual.from_steps(stiffnesses[:, layer, None]),
                inertia=dual.from_steps(inertias[:, layer, None]),
                by_depth=by_depth,
                by_wavenumber=by_wavenumber,
                wavenumbers=np.linalg.norm(wavenumbers, axis=1),
            )
            self.waves.append(waves)

    def response(
        self, source: tuple[int, float], force: Array, moment: Array, levels: Array, names: Collection[str]
    ) -> dict[str, Array]:
        """Return the displacement along each named axis, or the pressure under "p", as (dual, level, wavenumber).

        `source` and each row of `levels` are a layer and a depth. `moment` has an entry for each strain.
        """
        split = SplitStack(self.stack, *source)
        columns = split.wave_columns(np.array([self.waves[layer].size for layer in split.layer_of]))
        amplitudes = self._amplitudes(split, columns, self._source_jump(split.source_layer, force, moment))

        readings = {}
        for layer in set(map(int, levels[:, 0])):
            readings[layer] = np.concatenate([self._reading(layer, name) for name in names], 2)
        responses = []
        for layer, depth in levels:
            slab = split.slab_at(int(layer), depth)
            state = dual.product(self._wave_states(split, slab, depth), amplitudes[:, :, columns[slab]])
            responses.append(dual.product(readings[int(layer)], state)[..., 0])
        return dict(zip(names, np.moveaxis(np.stack(responses, 1), -1, 0), strict=True))

    def _wave_states(self, split: SplitStack, slab: int, depth: float) -> Array:
        """Return the state of each of a slab's waves at a depth, as (dual, wavenumber, state, wave)."""
        waves = self.waves[split.layer_of[slab]]
        distances = {DOWN: depth - split.faces[slab], UP: split.faces[slab + 1] - depth}
        states = [waves.states(way, distance) for way, distance in distances.items() if np.isfinite(distance)]
        return np.concatenate(states, -1)

    def _amplitudes(self, split: SplitStack, columns: list[slice], jump: Array) -> Array:
        """Return the amplitudes of all waves, (dual, wavenumber, wave, 1), from the global matrix."""
        size = columns[-1].stop
        system = np.zeros((*jump.shape[:2], size, size + 1), complex)  # with the right-hand side
        row = 0
        for face in split.finite_faces:
            conditions = self._conditions(split.solid_beside(face), split.end_at(face))
            equations = system[:, :, row : row + len(conditions[0])]
            row += len(conditions[0])
            for (slab, sign), condition in zip(split.sides(face).items(), conditions, strict=True):
                equations[..., columns[slab]] = sign * condition @ self._wave_states(split, slab, split.faces[face])
            if face == split.source_face:
                equations[..., size:] = jump
        system /= np.abs(system[:1, ..., :size]).max(axis=3, keepdims=True)  # tractions and motions differ in size
        return dual.solve(system[..., :size], system[..., size:])

    def _conditions(self, solid: Array, end: End) -> list[Array]:
        """Return a matrix (condition, state) for each layer beside a face.

        The sums of the state that they take are equal on the face between two layers, or zero at the `end` of one.
        """
        size = len(self.motions) if solid[0] else 1
        if len(solid) == 1:
            field, traction = np.split(np.eye(2 * size), 2)
            if solid[0]:
                return [traction if end == "free" else field]
            return [field if end == "free" else traction]
        if solid[0] == solid[1]:
            return [np.eye(2 * size)] * 2
        # Between a fluid and a solid, these are the displacement across the face and the traction on it.
        normal = self.normal[self.motions]
        in_solid = np.vstack([np.r_[normal, 0 * normal], np.eye(2 * len(normal))[len(normal) :]])
        in_fluid = -np.vstack([[0, 1], np.outer(normal, [1, 0])])
        return [in_solid if is_solid else in_fluid for is_solid in solid]

    def _constant(self, value: Array) -> Array:
        return dual.constant(value, self.dual_count)

    def _reading(self, layer: int, name: str) -> Array:
        """Return the row that takes the displacement along an axis, or the pressure "p", from a layer's state."""
        waves = self.waves[layer]
        ndim = self.equation.ndim
        direction = np.array([axis == name for axis in self.equation.axes], float)
        pressure_weight = float(name == "p")
        if self.stack.solid[layer]:
            pressure_per_strain = -waves.stiffness[:, 0, :ndim].sum(axis=1) / ndim
            return waves.reading(self._constant(direction[self.motions]), pressure_per_strain * pressure_weight)
        return waves.reading(self._constant(np.array([pressure_weight])), -self.mobility[:, layer] @ direction)

    def _source_jump(self, layer: int, force: Array, moment: Array) -> Array:
        """Return how much the state rises across the source. By reciprocity, that follows from what it works on."""
        waves = self.waves[layer]
        if self.stack.solid[layer]:
            work = waves.reading(self._constant(force[self.motions]), self._constant(moment))
        else:
            work = waves.reading(moment[0] * waves.inertia[:, 0, 0], self.mobility[:, layer] @ force)
        on_field, on_traction = np.split(work.conj().swapaxes(2, 3), 2, axis=2)
        return np.concatenate([on_traction, -on_field], axis=2)


def _strain_operator(equation: Anisotropic) -> Array:
    """Return which derivatives sum to each strain, as (strain, component of the motion, axis of the derivative)."""
    strains = np.zeros((len(equation.pairs), 3, 3))
    for number, (a, b) in enumerate(equation.pairs):
        strains[number, a, b] = strains[number, b, a] = 1
    return strains[:, list(equation.velocity_axes)]
