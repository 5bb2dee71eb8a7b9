"""The largest stable time step on a grid that follows surfaces.

Away from them it follows from the stencils' responses. Beside each, it is the highest frequency of the rows around it,
as if the most demanding columns went on for ever.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array, axis_names
from wavegpu._discretisation.stability import Stability, coupled_speed_squared
from wavegpu._grid.layering import Layering
from wavegpu._grid.metric import Metric
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.quantising import quantise

MOVING, STRAINED = 14, 38  # rows to either side of a surface
MARGIN = {False: 1.01, True: 1.03}  # of the frequency, for level and for curved surfaces
WAVENUMBERS = np.array([np.pi, 2.55, 2.2, 1.85])  # a slope term is largest short of Nyquist


def layered_stability(
    integrator: Integrator,
    layering: Layering,
    medium: BlockMedium,
    derivatives: Sequence[Derivative],
    midpoints: Sequence[Array],
) -> Stability:
    grid = _Grid(layering, medium, derivatives, midpoints)
    axes = range(len(medium.grid))
    # In an absorber the surfaces are level, and its far end has no derivative along its axis.
    cases = [(None, None), *((axis, None) for axis in axes), *((axis, axis) for axis in axes)]
    squares = np.array([grid.interior(*case) for case in cases])
    for window in grid.windows():
        squares = np.maximum(squares, [0 if level == 0 else window.squared(level, without) for level, without in cases])
    whole, within, beyond = squares[0], squares[1 : 1 + len(axes)], squares[1 + len(axes) :]
    layered = sum(any(isinstance(end, SuperGrid) for end in axis.ends) for axis in medium.grid)
    # The absorbers' friction follows from these, so they are rounded as all else that a gradient relies on.
    frequency = quantise(MARGIN[layering.is_curved] * float(np.sqrt(whole)), 0.005, math.ceil)
    shares, reached = np.floor(50 * (within - beyond) / whole) / 50, np.ceil(50 * within / whole - 1e-9) / 50
    return Stability(integrator, frequency, tuple(np.maximum(shares, 0)), layered, tuple(reached))


class _Grid:
    def __init__(
        self, layering: Layering, medium: BlockMedium, derivatives: Sequence[Derivative], midpoints: Sequence[Array]
    ) -> None:
        self.layering, self.derivatives, self.midpoints = layering, derivatives, midpoints
        self.true, self.bounds = (
            replace(medium, supplement=None),
            replace(medium, on_nodes=medium.on_nodes.bounds, supplement=None),
        )
        self.across = medium.grid[1:]
        metric, count = Metric(self.across, derivatives[1:]), len(self.across)
        inner = tuple(slice(axis.padding[0], axis.padding[0] + axis.nodes) for axis in self.across)
        staggerings = [np.arange(count) == a for a in range(-1, count)]

        def worst(values: list[Array], least: bool = False) -> Array:
            """Of the node and the points beside it."""
            stacked = np.array([v[inner] for v in values]).reshape(len(values), -1)
            return (
                stacked.min(axis=0)
                if least
                else np.take_along_axis(stacked, np.abs(stacked).argmax(axis=0)[None], 0)[0]
            )

        self.jacobians = np.array([worst([metric.jacobian(b, s) for s in staggerings], True) for b in layering.layers])
        self.slopes = np.array(  # (surface, axis, column)
            [
                [worst([metric.slope(z, a, staggerings[s]) for s in (0, a + 1)]) for a in range(count)]
                for z in layering.surfaces
            ]
        )
        self.speeds = [self._speed_squared(n) for n in range(len(layering.layers))]

    def _speed_squared(self, block: int) -> float:
        own, owned = (
            self.bounds.on_nodes[self.layering.starts[block] : self.layering.starts[block + 1]],
            self.bounds.owned,
        )
        highest = float(self.bounds.range_of(own.vp)[1]) ** 2
        for rows in row_blocks(own.vp.shape, 1 << 20) if np.ptp(self.bounds.range_of(own.rho)) else ():
            first = max(rows.start - CONTRAST_RADIUS, 0)
            part, inner = (
                own[first : rows.stop + CONTRAST_RADIUS],
                (slice(rows.start - first, rows.stop - first), owned),
            )
            stiffness, rho = np.sqrt(part.modulus).astype(np.float32), part.rho.astype(np.float32)
            speeds = (coupled_speed_squared(stiffness, rho, d, axis) for axis, d in enumerate(self.derivatives))
            highest = max(highest, *(float(speed[inner].max()) for speed in speeds))
        return float(self.bounds.max_over_ranks(highest))

    def responses(self, axis: int, kh: Array) -> tuple[Array, Array]:
        """Of the derivative and of the interpolation along a horizontal axis."""
        midpoint = sbp.midpoint_response(self.midpoints[axis], kh)
        return kh * self.derivatives[axis + 1].phase_velocity(kh) / self.across[axis].spacing, midpoint

    def interior(self, level: int | None, without: int | None) -> float:
        """The squared frequency with no slope along the axis `level`, and no derivative along `without`."""
        kh, largest = np.linspace(np.pi / 2, np.pi, 25), 0.0
        staggered = kh * self.derivatives[0].phase_velocity(kh)
        same = 2 * np.sin(np.outer(kh, np.arange(sbp.RADIUS) + 1)) @ sbp.derivative_pairs(False)
        for n, block in enumerate(self.layering.layers):
            down = (without != 0 and not block.thin) / (block.spacing * self.jacobians[n])
            total = (staggered * down.max()) ** 2
            for a in (a for a in range(len(self.across)) if a + 1 != without):
                lean = (level != a + 1) * (np.abs(self.slopes[n : n + 2, a]) * down).max()
                derivative, midpoint = self.responses(a, kh)
                total += ((derivative + lean * np.outer(same, midpoint)) ** 2).max(axis=1)
            largest = max(largest, self.speeds[n] * float(total.max()))
        return largest

    def windows(self) -> Iterator["_Window"]:
        layering, blocks = self.layering, self.layering.layers
        for number, edge in enumerate(layering.starts):
            if (number == 0 and blocks[0].ends[0] == "open") or (
                number == len(blocks) and blocks[-1].ends[1] == "open"
            ):
                continue
            rows, moving = (np.arange(max(edge - n, 0), min(edge + n, layering.size)) for n in (STRAINED, MOVING))
            matrices = [
                matrix[rows[0] : rows[-1] + 1, moving[0] : moving[-1] + 1].toarray() for matrix in layering.differences
            ]
            for column in self._demanding(number):
                yield _Window(self, rows, moving, matrices, column)

    def _demanding(self, number: int) -> set[int]:
        """Columns at which a surface may ring fastest."""
        starts, steep = self.layering.starts, np.linalg.norm(self.slopes[number], axis=0)
        sides = {
            n: (max(starts[n], starts[number] - 5), min(starts[n + 1], starts[number] + 5))
            for n in (number - 1, number)
            if 0 <= n < len(self.layering.layers)
        }
        columns = [range(axis.nodes) for axis in self.across]
        media = {n: self.bounds.part((range(*rows), *columns)).on_nodes.map(on_host) for n, rows in sides.items()}
        lightest = np.min([medium.rho.min(axis=0) for medium in media.values()], axis=0).ravel()
        found = set()
        for n, medium in media.items():
            down = 1 / (self.layering.layers[n].spacing * self.jacobians[n])
            speeds = [medium.vp.max(axis=0).ravel() ** 2, medium.modulus.max(axis=0).ravel() / lightest]
            # The rows at the very surface are the thinnest, so in a rough medium their own materials count most.
            outermost = medium[:2] if n == number else medium[-2:]
            speeds += [
                moduli.mean(axis=0).ravel() / outermost.rho.mean(axis=0).ravel()
                for moduli in (outermost.modulus, outermost.mu)
                if moduli.any()
            ]
            for speed, weight in product(speeds, (0.3, 1.2)):
                demand = speed * ((down * (1 + weight * steep)) ** 2 + self.across[-1].spacing ** -2)
                found.add(int(np.argmax(demand >= 0.9999 * demand.max())))
        return found


@dataclass(frozen=True)
class _Window:
    grid: _Grid
    rows: Array
    moving: Array
    differences: list[Array]
    column: int

    def _medium(self) -> Medium:
        """The stiffest and the lightest of the column and its neighbours."""
        counts = [axis.nodes for axis in self.grid.across]
        place = zip(map(int, np.unravel_index(self.column, counts)), counts, strict=True)
        around = (range(self.rows[0], self.rows[-1] + 1), *(range(max(i - 1, 0), min(i + 2, n)) for i, n in place))
        near = self.grid.true.part(around).on_nodes.map(on_host).in_float64()
        across = tuple(range(1, near.vp.ndim))
        if near.is_anisotropic:
            pairs = list(map("".join, combinations_with_replacement(axis_names(near.vp.ndim), 2)))
            modulus, mu = near.stiffness(near.vp.ndim).isotropic_bound(pairs) if near.vs.any() else (0, 0)
            if near.vp.ndim == 2 and near.vs.any():  # SH waves, whose moduli the strains in the plane do not feel
                stiffest = np.linalg.eigvalsh(near.stiffness(2).matrix(["zy", "xy"]))[..., -1]
                modulus, mu = np.maximum(modulus, stiffest), np.maximum(mu, stiffest)
            with np.errstate(divide="ignore"):
                near = Medium.from_moduli(np.maximum(modulus, near.bounds.modulus), 1 / (mu + 0 * near.vs), near.rho)
        return Medium.from_moduli(
            near.modulus.max(axis=across), near.compliance.min(axis=across), near.rho.min(axis=across)
        )

    def squared(self, level: int | None, without: int | None) -> float:
        grid, layering, rows, medium = self.grid, self.grid.layering, self.rows, self._medium()
        blocks, ndim = layering.layer_of_row[rows], len(grid.across) + 1
        jacobian, same = grid.jacobians[blocks, self.column], (rows[:, None] == self.moving).astype(float)
        volumes = [layering.heights(half)[rows] * jacobian for half in (False, True)]
        per_volume = [np.divide(1, v, out=np.zeros(len(v)), where=v > 0)[:, None] for v in volumes]
        tops, bottoms = (grid.slopes[blocks + k, :, self.column] * (np.arange(1, ndim) != level) for k in (0, 1))
        slopes = [tops + layering.shares(half)[rows, None] * (bottoms - tops) for half in (False, True)]
        stiffness = np.divide(medium.lam, volumes[0]) * ~(
            (rows == 0) & (medium.vs == 0) & (layering.layers[0].ends[0] == "free")
        )
        shear = [medium.mu, 1 / (medium.compliance / 2 + np.r_[medium.compliance[1:], medium.compliance[-1]] / 2)]
        rho = [medium.rho, medium.rho / 2 + np.r_[medium.rho[1:], medium.rho[-1]] / 2]

        merged, joined = np.eye(len(self.moving)), np.eye(len(rows))
        for interface in layering.interfaces:
            if interface.fluids and rows[0] <= interface.row < rows[-1]:
                r = interface.row - rows[0]
                joined[r, r + 1], stiffness[r : r + 2] = (
                    1,
                    (1 / (1 / stiffness[r : r + 2]).sum() if stiffness[r] else 0, 0),
                )
            elif not interface.fluids and self.moving[0] <= interface.row < self.moving[-1]:
                r = interface.row - self.moving[0]
                merged[r + 1] = merged[r]
        unknowns = []  # for each velocity: from its unknowns, of unit mass, to its rows
        for a in range(ndim):
            spread = np.eye(len(self.moving)) if a == 0 else merged
            mass = (rho[a == 0] * volumes[a == 0]) @ same @ spread
            unknowns.append(spread[:, mass > 0] / np.sqrt(mass[mass > 0]))
        starts = np.cumsum([0, *(u.shape[1] for u in unknowns)])

        def gradient(a: int, b: int, responses: Sequence[tuple[float, float]]) -> Array:
            half, found = a == 0, np.zeros((len(rows), starts[-1]), complex)
            if b == 0:
                own = self.differences[half] * per_volume[not half]
            else:
                derivative, midpoint = responses[b - 1]
                own = (
                    1j * derivative * same
                    - midpoint * slopes[half][:, b - 1 : b] * self.differences[2 + half] * per_volume[half]
                )
            found[:, starts[a] : starts[a + 1]] = own @ unknowns[a]
            return found

        def energy(strain: Array, weights: Array) -> Array:
            return strain.conj().T @ (weights[:, None] * strain)

        choices = [
            [(0.0, 0.0)]
            if a + 1 == without
            else list(
                zip(
                    *grid.responses(a, WAVENUMBERS if np.abs(slopes[0][:, a]).max() > 0.01 else WAVENUMBERS[:1]),
                    strict=True,
                )
            )
            for a in range(ndim - 1)
        ]
        largest = 0.0
        for responses in product(*choices):
            normal = [gradient(a, a, responses) for a in range(ndim)]
            total = energy(joined @ (volumes[0][:, None] * sum(normal)), stiffness)
            for a, b in (*((a, a) for a in range(ndim)), *combinations(range(ndim), 2)) if medium.vs.any() else ():
                half = a == 0 and b > 0
                strain = np.sqrt(2) * normal[a] if a == b else gradient(a, b, responses) + gradient(b, a, responses)
                total += energy(strain, shear[half] * volumes[half])
            largest = max(largest, float(np.linalg.eigvalsh(total)[-1]))
        return largest
