"""The scheme: all that a back end needs to step one subdomain, but for the sources and the receivers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.derived import KeepsDerived
from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._equations.born_hooks import BornHooks
from wavegpu._equations.equation import Equation, FieldUpdate
from wavegpu._equations.fields import IN_FLOOD
from wavegpu._equations.first_order import FirstOrder
from wavegpu._grid.block import Block, RowKind
from wavegpu._grid.curvilinear import CurvilinearBlock
from wavegpu._grid.subdomain import Subdomain
from wavegpu._grid.wall_stencils import WallOperator, WallTable
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.boxes import Box
from wavegpu._numerics.integrators import VELOCITIES
from wavegpu._numerics.mirrors import ZERO, Symmetry
from wavegpu._scheme.absorbers import Absorbers
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.halo_plan import HaloPlan, StencilFootprint
from wavegpu._scheme.inflows import Inflow
from wavegpu._scheme.interfaces import InterfaceCoupling, Joint
from wavegpu._scheme.lines import LineOperator
from wavegpu._scheme.materials import BlockMaterials
from wavegpu._scheme.points import CartesianPoints, CurvilinearPoints, PointWeights
from wavegpu._scheme.row_links import RowLinks
from wavegpu._scheme.schedule import Schedule, schedule
from wavegpu._scheme.transforms import Filter, SourceSignal, TraceTransform
from wavegpu._scheme.void_points import PointsBesideVoids
from wavegpu._scheme.wall_operators import WallOperators
from wavegpu._scheme.walls import Walls


@dataclass(frozen=True, eq=False)
class Scheme(KeepsDerived):
    """A discretisation on one subdomain, as the parts that make a back end's tables.

    `absorbers`, `rows` and `halo_plan` speak of the subdomain's window. `walls`, `materials`, `interfaces` and `points`
    speak of the whole block. Shots that get the same scheme share a solver.

    A run is planned with one scheme for each tier, whose window is the tier's whole block. Solvers run those of the
    subdomains that cover the tier's rows.
    """

    discretisation: Discretisation
    subdomain: Subdomain
    walls: Walls
    materials: BlockMaterials
    interfaces: InterfaceCoupling
    clock: Clock
    hooks: BornHooks

    @classmethod
    def of(cls, discretisation: Discretisation) -> "Scheme":
        """Return the scheme of a forward run that is not cut up."""
        block = discretisation.block
        walls = Walls(discretisation, block)
        materials = BlockMaterials(discretisation.equation, block, discretisation.medium)
        interfaces = InterfaceCoupling(materials, walls)
        clock = discretisation.clock
        return cls(discretisation, Subdomain.whole(block), walls, materials, interfaces, clock, BornHooks())

    # Variants of a scheme.

    def on_subdomain(self, boxes: Sequence[Sequence[Box]], number: int) -> "Scheme":
        """Return the scheme of the subdomain with this number. `boxes` has, for each tier, what each subdomain owns."""
        read_across_cuts = tuple(
            tuple(
                self._inflow(neighbour, boxes[neighbour][other], self.tier).source_cells
                for neighbour in self.discretisation.mesh.neighbours_of(self.tier)
            )
            for other in range(len(boxes[self.tier]))
        )
        return replace(self, subdomain=self.footprint.subdomain(boxes[self.tier], number, read_across_cuts))

    @property
    def undivided(self) -> "Scheme":
        """The scheme that a solver runs if its tier is not divided among GPUs or ranks."""
        return self._on_its_tier if self.discretisation.mesh.cuts else self

    @cached_property
    def _on_its_tier(self) -> "Scheme":
        mesh = self.discretisation.mesh
        return self.on_subdomain([[mesh.cells_of(tier)] for tier in range(len(mesh.blocks))], 0)

    @cached_property
    def at_every_step(self) -> "Scheme":
        """The scheme that records at every time step."""
        return replace(self, clock=replace(self.clock, stride=1))

    @cached_method(4)
    def with_hooks(self, hooks: BornHooks) -> "Scheme":
        """Return the scheme of a linearised run, which saves or injects values at these hooks."""
        return replace(self, hooks=hooks)

    def with_medium(self, medium: BlockMedium) -> "Scheme":
        """Return the scheme with the same medium in another form: traced for its derivatives, or only in part."""
        materials = replace(self.materials, medium=replace(medium, grid=self.block.axes))
        return replace(self, materials=materials, interfaces=InterfaceCoupling(materials, self.walls))

    def with_medium_around(self, cells: Box) -> "Scheme":
        """Return the scheme with the medium of these cells on this rank, and that of the next ones along each axis.

        A field between the nodes has the mean of two.
        """
        if cells == self.cells:
            return self
        return self.with_medium(self.medium.within(tuple(range(span.start, span.stop + 1) for span in cells)))

    # What nearly every user of a scheme asks for.

    @property
    def equation(self) -> Equation:
        return self.discretisation.equation

    @property
    def block(self) -> Block:
        return self.subdomain.block

    @property
    def tier(self) -> int:
        """The number of its tier, from the top down."""
        return self.discretisation.tier

    @property
    def cells(self) -> Box:
        """The cells of the block that belong to its tier."""
        return self.discretisation.mesh.cells_of(self.tier)

    @property
    def medium(self) -> BlockMedium:
        return self.materials.medium

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the solver's arrays, which is that of the subdomain's window."""
        return self.subdomain.shape

    @property
    def ndim(self) -> int:
        return self.block.ndim

    @property
    def dtype(self) -> np.dtype:
        return self.discretisation.dtype

    @property
    def halo_width(self) -> int:
        """How many cells to either side an update reads."""
        return self.block.halo_width(self.equation.absorber_radius)

    # The parts.

    @cached_property
    def schedule(self) -> Schedule:
        return schedule(self.equation, self.clock.integrator, self.clock.dt)

    @cached_property
    def absorbers(self) -> Absorbers:
        return Absorbers(self.discretisation, self.subdomain, self.walls, self.schedule)

    @cached_property
    def rows(self) -> ConformingRows | None:
        """The tables of rows that follow surfaces, or None on a Cartesian block."""
        conforming = self.discretisation.conforming
        if conforming and isinstance(self.block, CurvilinearBlock):
            return ConformingRows(conforming, self.block, self.subdomain, self.equation.is_tilted)
        return None

    @property
    def has_links(self) -> bool:
        """Whether the mesh's top layer has its rows linked, be that in this tier or not."""
        return bool(self.rows and self.rows.layering.layers[0].link_time)

    @property
    def links(self) -> RowLinks | None:
        """The links between the rows of the top layer, if it has any and they lie in this tier."""
        return RowLinks(self, self.rows.layering) if self.rows and self.has_links and self.tier == 0 else None

    @cached_property
    def wall_operators(self) -> WallOperators:
        assert isinstance(self.equation, FirstOrder)
        return WallOperators(self.equation, self.block.row_kind == RowKind.SLOPING)

    @property
    def all_wall_operators(self) -> list[WallOperator]:
        """The operators that the passes apply beside walls, each once."""
        operators = self.wall_operators
        by_slot = (
            each
            for u in self.schedule.updates
            for each in (operators.of_inputs(u), operators.of_flooded_walls(u), *operators.of_slope_terms(u))
        )
        return list(dict.fromkeys(operator for each in by_slot for operator in each.values()))

    def wall_table(self, operator: WallOperator) -> WallTable:
        assert isinstance(self.block, CurvilinearBlock)
        return self.block.wall_stencils(self.subdomain.window, self.dtype).table(operator)

    @property
    def has_voids(self) -> bool:
        return isinstance(self.block, CurvilinearBlock) and self.block.fractions is not None

    def matter(self, field: str, indices: Sequence[Array]) -> Array | float:
        """Return the share of matter where a field lies, in the block's cells at `indices`. Those broadcast."""
        if isinstance(self.block, CurvilinearBlock) and (self.has_voids or self.equation.flood):
            return self.block.matter(self.wall_operators.place_of(field), indices)
        return 1.0

    def volumes(self, field: str, indices: Sequence[Array]) -> Array:
        """Return the volume of matter in the same cells. It is 0 where the field is held at zero."""
        return self.block.volumes(self.walls.symmetries(field), indices) * self.matter(field, indices)

    @cached_property
    def points(self) -> PointWeights:
        parts = (self.discretisation, self.block, self.walls, self.materials)
        if self.rows and (self.has_voids or self.equation.flood):
            return PointsBesideVoids(self.discretisation, self.rows.block, *parts[2:], self.rows, self.wall_operators)
        return CurvilinearPoints(*parts, self.rows) if self.rows else CartesianPoints(*parts)

    @cached_property
    def footprint(self) -> StencilFootprint:
        whole_rows = self.rows and replace(self.rows, subdomain=Subdomain.whole(self.block))
        operators = whole_rows.vertical_operators if whole_rows else []
        return StencilFootprint(self.block, self.halo_width, operators, self.dtype)

    @cached_property
    def halo_plan(self) -> HaloPlan:
        return HaloPlan(self.subdomain, self.footprint, self.equation, self.schedule, self.slope_arrays)

    @cached_property
    def inflows(self) -> list[Inflow]:
        """How the subdomain's ghost rows are filled from the tiers above and below it."""
        neighbours = self.discretisation.mesh.neighbours_of(self.tier)
        return [self._inflow(self.tier, self.subdomain.owned, source) for source in neighbours]

    def _inflow(self, tier: int, owned: Box, source: int) -> Inflow:
        return Inflow(self.discretisation, self.walls, self.footprint, tier, owned, source)

    # Tables in the window's indices.

    def symmetry(self, field: str, axis: int) -> Symmetry:
        """Return a field's symmetry along an axis of the window, where the halo takes the place of a mirror at a cut.

        An operator along whole lines needs mirrors there too. They are too far from the owned cells to be felt.
        """
        symmetry = self.walls.symmetry(field, axis)
        span = self.subdomain.window[axis]
        if not self.block.inline_radius:
            return symmetry
        low = ZERO if span.start > 0 else symmetry.low
        high = ZERO if span.stop < self.block.shape[axis] else symmetry.high
        return replace(symmetry, low=low, high=high)

    def line(self, field: str, axis: int) -> LineOperator:
        """Return the derivative of a field along whole lines of an axis."""
        derivative = self.block.derivatives[axis]
        spacing = self.block.axes[axis].spacing
        return LineOperator(derivative, spacing, self.symmetry(field, axis), self.shape[axis], self.dtype)

    @property
    def axis_lines(self) -> list[LineOperator]:
        """For each axis, a line with the weights that all its fields share. Empty unless the operator is a filter."""
        if self.block.inline_radius or self.block.is_spectral:
            return []
        return [self.line(self.schedule.fields[0], axis) for axis in range(self.ndim)]

    def joints(self, update: FieldUpdate) -> list[Joint]:
        """Return the means across interfaces that follow an update."""
        return self.interfaces.joints(update, self.hooks, self.subdomain)

    @property
    def interface_rows(self) -> list[int]:
        """The upper of the two rows of each interface that the subdomain owns."""
        first = self.subdomain.window[0].start
        owned = self.subdomain.owned[0]
        return [interface.row - first for interface in self.block.interfaces if interface.row in owned]

    # The arrays that a solver keeps beside its fields.

    @property
    def slope_arrays(self) -> int:
        """How many arrays the kernels keep for the metric terms of sloping rows."""
        is_sloping = self.block.row_kind == RowKind.SLOPING
        return len(self.equation.velocity_axes) * self.equation.strained_vectors if is_sloping else 0

    @property
    def relaxation_arrays(self) -> int:
        """How many memory variables attenuation takes, in each copy of them."""
        return self.equation.mechanisms * sum(update.relaxed_strains for update in self.schedule.updates)

    @property
    def relaxation_copies(self) -> int:
        """How many copies of them are kept. One is enough unless the integrator goes back to older values."""
        return 1 if self.clock.integrator.in_place else self.schedule.copies

    # Time.

    def time_offset(self, field: str) -> float:
        """Return how many steps the stored field is ahead of the clock."""
        is_velocity = field.removesuffix(IN_FLOOD) in self.equation.final_passes[VELOCITIES].outputs
        return self.clock.integrator.velocity_time if is_velocity else 0.0

    @cached_method(24)
    def signal(
        self, wavelet: Ricker | Wavelet, order: int, filtered: Filter | None, duration: float, delay: float
    ) -> SourceSignal:
        """Return a wavelet's `order`-th derivative at every time step, `delay` seconds late."""
        steps = self.clock.sample_count(duration) * self.clock.stride
        series = wavelet._series(duration)
        series = replace(series, start=series.start + delay)
        return SourceSignal(series, order, self.clock, self.discretisation.spectrum, steps, filtered)

    @cached_method(4)
    def trace_transform(
        self, duration: float, interval: float, count: int, offset: float, dense: bool
    ) -> TraceTransform:
        """Return the map from what the run records to `count` samples of the traces, `interval` seconds apart."""
        return TraceTransform(self.clock, duration, interval, count, offset, dense)


def coarsest_of(tiers: Sequence[Scheme]) -> Scheme:
    """Return the scheme of the tier with the widest columns, in whose cells the absorbers' widths are counted."""
    return tiers[tiers[0].discretisation.tiers.coarsest]
