"""The model on rows that follow surfaces. Each layer's own samples are continued to them, and none is mixed across."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np
import scipy.ndimage
import scipy.sparse

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.resident import place_of
from wavegpu._basics.traced import Assembly, is_traced, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.layering import Layering, LayerRows
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.layers import Layer
from wavegpu._medium.medium import LOSS, LOSSES, Medium, loss_of
from wavegpu._medium.resample import LOCAL_UNDERSHOOT, floor_of, resample, with_floors, without_gain
from wavegpu._medium.strips import Crop, Strip, some_nodes
from wavegpu._numerics import anisotropy
from wavegpu._numerics.arrays import along, compact, is_constant, row_blocks
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.sbp import lagrange

TAPS = 6  # of the polynomial that takes samples to a row
TRENDING = 2  # samples for which a layer's gradient is continued beyond its last one
LEVEL = 0.01  # of a sample: differences well below this are continued as they are, so that the result is smooth
LEEWAY = 1.01  # by which a value may pass its bound. A uniform layer would lie on it, where there is no derivative
LEAST_VP_OVER_VS = math.sqrt(4 / 3)  # where the bulk modulus reaches zero


def medium_in_layers(
    layers: Sequence[Layer], layering: Layering, grid: Grid, communicator: Communicator
) -> BlockMedium:
    """Return the medium of some layers on their rows. Each rank of the communicator makes a strip of it."""
    strip = Strip.of(communicator, grid)
    medium = _medium(layers, layering, grid, strip)
    return strip.holding(medium) if strip else medium


def _medium(layers: Sequence[Layer], layering: Layering, grid: Grid, strip: Strip | None) -> BlockMedium:
    samplers = [_Sampler(layer, rows, grid[1:], strip) for layer, rows in zip(layers, layering.layers, strict=True)]
    even = _with_shared_losses(_sampled(layering, samplers, False), layering)
    solid = samplers[0].communicator.allreduce_max("the medium's range", compact(even.vs).any())
    if not solid or all(sampler.is_uniform for sampler in samplers):
        return BlockMedium(grid, even, None)
    # No stiffer than the nodes beside it, which the time step is made for; and a fluid beside a fluid.
    halves, nodes = _sampled(layering, samplers, True), even.mu
    after = np.concatenate([nodes[1:], nodes[-1:]])
    shear = np.minimum(halves.mu, LEEWAY * np.maximum(nodes, after)) * ((nodes > 0) & (after > 0))
    below = replace(even, vs=np.sqrt(shear / even.rho), extras=halves.extras)
    if below.is_anisotropic:
        # Its stiffness is made from vp and vs together, and the node above a stiff half row may be soft.
        below = replace(below, vp=np.maximum(below.vp, LEAST_VP_OVER_VS * below.vs))
    return BlockMedium(grid, even, None, supplement=below)


def _with_shared_losses(medium: Medium, layering: Layering) -> Medium:
    """The two rows between fluids hold one pressure. They relax as one only if they have the same loss."""
    heights = layering.heights(False)
    for interface in layering.interfaces:
        if interface.fluids and not is_constant(loss := medium.extra(LOSS)):
            rows = slice(interface.row, interface.row + 2)
            weights = along(heights[rows], 0, loss.ndim) / medium[rows].modulus
            mean = ((weights * loss[rows]).sum(0) / weights.sum(0)).astype(loss.dtype)[None]
            shared = np.concatenate([loss[: rows.start], mean, mean, loss[rows.stop :]])
            medium = replace(medium, extras={**medium.extras, LOSS: shared})
    return medium


def _sampled(layering: Layering, samplers: list["_Sampler"], half: bool) -> Medium:
    model, shape = samplers[0].layer.model, (layering.size, *(axis.nodes for axis in samplers[0].across))
    given = _by_name(Medium.in_model(model._starting_at_row(model.shape[0] - 2)))
    place = place_of(plain(model.vp))
    varying = {
        n: Assembly(shape, a.dtype, place) for n, a in given.items() if not is_constant(a) or (n == "vs" and a.any())
    }
    for start, sampler in zip(layering.starts, samplers, strict=False):
        for rows, medium in sampler.parts(half):
            for name, array in varying.items():
                array[start + rows.start : start + rows.stop] = _by_name(medium)[name]
    found = {n: varying[n].whole() if n in varying else np.broadcast_to(a.flat[0], shape) for n, a in given.items()}
    return Medium(found.pop("vp"), found.pop("vs"), found.pop("rho"), extras=found)


def _by_name(medium: Medium) -> dict[str, Array]:
    return {**dict(zip(BASICS, medium.arrays, strict=True)), **medium.extras}


def _trend(a: Array, b: Array, c: Array) -> Array:
    """The step from b to a, as far as that from c to b bears it out (van Albada et al. 1982)."""
    near, far = ((first - second) / np.where(a > 0, a, np.inf) for first, second in ((a, b), (b, c)))
    weights = far**2 + LEVEL**2, near**2 + LEVEL**2
    return a * np.clip((weights[0] * near + weights[1] * far) / (weights[0] + weights[1]), -0.2, 0.2)


def _interpolated(taps: Array, weights: Array, values: Array) -> Array:
    """Ringing is held to a share of the lowest value nearby. Beside a fluid, the nearest sample counts."""
    near = np.stack([np.take_along_axis(values, tap, 0) for tap in taps])
    with np.errstate(invalid="ignore"):
        found = np.maximum((weights * near).sum(axis=0), LOCAL_UNDERSHOOT * near.min(axis=0))
    nearest = np.where(weights[TAPS // 2] > weights[TAPS // 2 - 1], near[TAPS // 2], near[TAPS // 2 - 1])
    return np.where(np.isfinite(plain(near)).all(axis=0), found, nearest)


def _between(taps: Array, weights: Array, values: Array) -> Array:
    """Linear between the two nearest samples. The polynomial's weights give the place."""
    share = np.tensordot(np.arange(TAPS) + 1 - TAPS // 2, weights, 1)
    above, below = (np.take_along_axis(values, tap, 0) for tap in taps[TAPS // 2 - 1 : TAPS // 2 + 1])
    return above + share * (below - above)


@dataclass(frozen=True, eq=False)
class _Sampler:
    """The layer is continued to a rectangle, which is resampled as any model is, and then read at the rows' depths."""

    layer: Layer
    block: LayerRows
    columns: Grid  # of the whole grid
    strip: Strip | None

    @property
    def communicator(self) -> Communicator:
        return self.strip.communicator if self.strip else SINGLE_PROCESS

    @cached_property
    def across(self) -> Grid:
        return (some_nodes(self.columns[0], self.strip.nodes), *self.columns[1:]) if self.strip else self.columns

    @property
    def is_uniform(self) -> bool:
        return not any(map(is_traced, self.layer.model._arrays.values())) and self.layer.is_uniform

    @cached_property
    def _sources(self) -> tuple[Array, tuple[Array, ...], Array, Array]:
        """The rectangle's rows; and for each column the nearest that has samples, with its first and last."""
        layer, model = self.layer, self.layer.model
        nearest = tuple(scipy.ndimage.distance_transform_edt(~layer.present, None, False, True))
        first, last = layer.first[nearest], layer.end[nearest] - 1
        rim = TRENDING + 1 if model.rho is not None else 1
        return np.arange(first.min() - rim, last.max() + 1 + rim), nearest, first, last

    @cached_property
    def _rectangle(self) -> Model:
        model, (rows, nearest, first, last) = self.layer.model, self._sources
        index, samples = along(rows, 0, model.ndim), self._crop.samples
        nearest, first, last = tuple(own[samples] for own in nearest), first[samples], last[samples]
        own = np.clip(index, first, last)

        def continued(name: str, values: Array) -> Array:
            found = values[(own, *nearest)]
            # A surface wave feels the gradient right at its surface. A scalar field is zero on a free one.
            for end, step in ((first, 1), (last, -1)) if model.rho is not None and name in BASICS else ():
                a, b, c = (values[(np.clip(end + k * step, first, last), *nearest)] for k in range(3))
                found = found + _trend(a, b, c) * np.clip((end - index) * step, 0, TRENDING).astype(a.dtype)
            return found

        arrays = {
            name: np.broadcast_to(values.flat[0], own.shape) if is_constant(values) else continued(name, values)
            for name, values in model._arrays.items()
        }
        if "vs" in arrays:
            arrays["vs"] = np.minimum(arrays["vs"], 0.866 * arrays["vp"])
        return model._submodel(arrays, rows[0], self._crop.start)

    @cached_property
    def _crop(self) -> Crop:
        """Only rows that are much coarser than the samples need a low-pass along z."""
        model, rows = self.layer.model, self._sources[0]
        own, coarse = model.spacing[0], self.block.spacing
        spacing = coarse if coarse > 1.3 * own and not self.block.thin else own
        nodes = math.ceil((len(rows) - 1) * own / spacing - 1e-6) + 1
        grid = (Axis(nodes, spacing, model.origin[0] + rows[0] * own, (PML(), PML())), *self.columns)
        return self.strip.crop(model, grid) if self.strip else Crop(slice(None), 0, grid, slice(None))

    @cached_property
    def _even(self) -> Medium:
        if not self.strip:
            return resample(self._rectangle, self._crop.grid)
        return resample(with_floors(self._rectangle, self.communicator), self._crop.grid)[:, self._crop.kept]

    def _least(self, values: Array) -> Array:
        return np.array(-self.communicator.allreduce_max("the medium's range", -float(compact(plain(values)).min())))

    def _ceiling(self, name: str, loss: Array) -> float:
        """Like a floor, it does not follow small changes of the model, so no one cell answers for all that ring."""
        if lowest := self.layer.model._floors.get(name):
            return float(loss_of(np.array(lowest)))
        highest = -float(self._least(-plain(loss)))
        return highest and quantise(LEEWAY * highest, direction=math.ceil)

    def _taps(self, rows: slice, half: bool = False) -> tuple[Array, Array]:
        """(tap, row, column...): the rows of the resampled rectangle, and their weights."""
        down, count = self._crop.grid[0], len(self.across)
        columns = [
            along(axis.origin + axis.spacing * np.arange(axis.nodes), a, count) for a, axis in enumerate(self.across)
        ]
        if self.block.top.is_level and self.block.bottom.is_level:
            columns = [x.take([0], a) for a, x in enumerate(columns)]
        own = self.block.rows()
        depths = self.block.depths((np.r_[own.halves, own.nodes[-1]] if half else own.nodes)[rows], columns)
        index = np.clip((depths - down.origin) / down.spacing, 0, down.nodes - 1)
        offsets, before = np.arange(TAPS) + 1 - TAPS // 2, np.floor(index).astype(int)
        weights = np.moveaxis(lagrange(offsets.astype(float), index - before), -1, 0)
        return np.clip(np.add.outer(offsets, before), 0, down.nodes - 1), weights

    def parts(self, half: bool) -> Iterator[tuple[slice, Medium]]:
        shape = (self.block.cells + 1, *(axis.nodes for axis in self.across))
        if self.is_uniform:
            vp, vs, rho = (np.array(own.low) for own in self.layer.ranges)
            losses = {LOSSES[name]: loss_of(np.array(own.low)) for name, own in self.layer.qualities.items()}
            shapes = {name: np.array(own.low) for name, own in self.layer.anisotropy.items()}
            yield slice(0, shape[0]), Medium(vp, vs, rho, extras=losses | shapes)
            return
        even, model = self._even, self.layer.model
        softness, compliance = 1 / even.modulus, even.compliance
        floors = [floor_of(model, name, self._least(own)) for name, own in (("softness", softness), ("rho", even.rho))]
        losses = {name: own for name, own in even.extras.items() if name in LOSSES.values() and not is_constant(own)}
        most, solid = {name: self._ceiling(name, own) for name, own in losses.items()}, even.vs.any()
        for rows in row_blocks(shape):
            taps, weights = self._taps(rows, half)
            at_rows = partial(_interpolated, taps, weights)
            modulus = 1 / np.maximum(at_rows(softness), floors[0])
            rho = even.rho[(0,) * model.ndim] if is_constant(even.rho) else np.maximum(at_rows(even.rho), floors[1])
            shear = np.maximum(at_rows(compliance), 4 / 3 / 0.999 / modulus) if solid else np.array(np.inf)
            extras = {name: np.minimum(at_rows(own), most[name]) for name, own in losses.items()}
            extras |= anisotropy.average_parameters(even.extras, partial(_between, taps, weights))
            part = replace(Medium.from_moduli(modulus, shear, rho), extras=extras)
            if solid and losses:
                fluid = (np.take_along_axis(plain(even.vs), tap, 0) == 0 for tap in taps)
                part = without_gain(part, reduce(np.logical_or, fluid))
            yield rows, part
