"""The model on rows that follow surfaces. Each layer's own samples are continued to them, and none is mixed across."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._discretisation.resample import LOCAL_UNDERSHOOT, floor_of, linearised, resample
from wavegpu._numerics import anisotropy
from wavegpu._numerics.closures import lagrange
from wavegpu._numerics.grid import Axis, Grid, along
from wavegpu._numerics.grid_medium import GridMedium
from wavegpu._numerics.layering import Block, Layering
from wavegpu._numerics.medium import LOSS, LOSSES, Medium, is_constant, loss_of, row_blocks
from wavegpu._planning.following import Following
from wavegpu._planning.layers import Layer

TAPS = 6  # of the polynomial that takes samples to a row
TRENDING = 2  # samples for which a layer's gradient is continued beyond its last one


def medium_in_layers(following: Following) -> GridMedium:
    samplers = list(_samplers(following))
    even = _sampled(following, samplers, False)
    _share_losses(even, following.layering)
    if is_constant(even.vs) or all(sampler.layer.is_uniform for sampler in samplers):
        return GridMedium(following.grid, even, None)
    # No stiffer than the nodes beside it, which the time step is made for; and a fluid beside a fluid.
    halves, nodes = _sampled(following, samplers, True), even.mu
    after = np.concatenate([nodes[1:], nodes[-1:]])
    shear = np.minimum(halves.mu, np.maximum(nodes, after)) * ((nodes > 0) & (after > 0))
    below = replace(even, vs=np.sqrt(shear / even.rho), extras=halves.extras)
    return GridMedium(following.grid, even, None, below=below)


def _share_losses(medium: Medium, layering: Layering) -> None:
    """The two rows between fluids hold one pressure. They relax as one only if they have the same loss."""
    loss, heights = medium.extra(LOSS), layering.heights(False)
    for seam in layering.seams:
        if seam.fluids and not is_constant(loss):
            rows = slice(seam.row, seam.row + 2)
            weights = along(heights[rows], 0, loss.ndim) / medium[rows].modulus
            loss[rows] = np.average(loss[rows], 0, weights)


def _sampled(following: Following, samplers: list["_Sampler"], half: bool) -> Medium:
    model, grid = following.problem.ground.model, following.grid
    shape, starts = tuple(axis.nodes for axis in grid), following.layering.starts
    found = Medium.in_model(model._from_row(model.shape[0] - 2)).changed(
        lambda a: np.broadcast_to(a.flat[0], shape) if is_constant(a) else np.zeros(shape, a.dtype)
    )
    for start, sampler in zip(starts, samplers, strict=False):
        for rows, medium in sampler.parts(half):
            others = ((found.extras[name], values) for name, values in medium.extras.items())
            for array, values in (*zip(found.arrays, medium.arrays, strict=True), *others):
                if not is_constant(array):
                    array[start:][rows] = values
    return found


def linearised_in_layers(following: Following) -> LinearOperator:
    """The derivative of the scalar equation's 1 / v^2 on the rows with respect to the model's vp."""
    parts = [sampler.linearised() for sampler in _samplers(following)]
    ends = np.cumsum([part.shape[0] for part in parts])
    return LinearOperator(
        (int(ends[-1]), parts[0].shape[1]),
        lambda values: np.concatenate([part.matvec(values) for part in parts]),
        lambda values: sum(part.rmatvec(own) for part, own in zip(parts, np.split(values, ends[:-1]), strict=True)),
        dtype=float,
    )


def _between(taps: Array, weights: Array, values: Array) -> Array:
    """Linear between the two nearest samples. The polynomial's weights give the place."""
    share = np.tensordot(np.arange(TAPS) + 1 - TAPS // 2, weights, 1)
    above, below = (np.take_along_axis(values, tap, 0) for tap in taps[TAPS // 2 - 1 : TAPS // 2 + 1])
    return above + share * (below - above)


def _samplers(following: Following) -> Iterator["_Sampler"]:
    pairs = zip(following.layers, following.layering.blocks, strict=True)
    return (_Sampler(layer, block, following.asked[1:]) for layer, block in pairs)


@dataclass(frozen=True, eq=False)
class _Sampler:
    """The layer is continued to a rectangle, which is resampled as any model is, and then read at the rows' depths."""

    layer: Layer
    block: Block
    across: Grid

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
        index = along(rows, 0, model.ndim)
        own = np.clip(index, first, last)

        def continued(name: str, values: Array) -> Array:
            found = values[(own, *nearest)]
            # A surface wave feels the gradient right at its surface. A scalar field is zero on a free one.
            for end, step in ((first, 1), (last, -1)) if model.rho is not None and name in BASICS else ():
                a, b, c = (values[(np.clip(end + k * step, first, last), *nearest)] for k in range(3))
                trend = np.where((a - b) * (b - c) > 0, np.sign(a - b) * np.minimum(np.abs(a - b), np.abs(b - c)), 0)
                found += np.clip(trend, -0.2 * a, 0.2 * a) * np.clip((end - index) * step, 0, TRENDING).astype(a.dtype)
            return found

        arrays = {
            name: np.broadcast_to(values.flat[0], own.shape) if is_constant(values) else continued(name, values)
            for name, values in model._arrays.items()
        }
        if "vs" in arrays:
            arrays["vs"] = np.minimum(arrays["vs"], 0.866 * arrays["vp"])
        return model._part(arrays, rows[0])

    @cached_property
    def _grid(self) -> Grid:
        """Only rows that are much coarser than the samples need a low-pass along z."""
        model = self._rectangle
        own, coarse = model.spacing[0], self.block.spacing
        spacing = coarse if coarse > 1.3 * own and not self.block.thin else own
        nodes = math.ceil((model.shape[0] - 1) * own / spacing - 1e-6) + 1
        return (Axis(nodes, spacing, model.origin[0], (PML(), PML())), *self.across)

    @cached_property
    def _even(self) -> Medium:
        return resample(self._rectangle, self._grid)

    def _taps(self, rows: slice, half: bool = False) -> tuple[Array, Array]:
        """(tap, row, column...): the rows of the resampled rectangle, and their weights."""
        down, count = self._grid[0], len(self.across)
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
        if self.layer.is_uniform:
            vp, vs, rho = (np.array(own.low) for own in self.layer.ranges)
            losses = {LOSSES[name]: loss_of(np.array(own.low)) for name, own in self.layer.qualities.items()}
            shapes = {name: np.array(own.low) for name, own in self.layer.anisotropy.items()}
            yield slice(shape[0]), Medium(vp, vs, rho, extras=losses | shapes)
            return
        even = self._even
        softness, compliance = 1 / even.modulus, even.compliance
        for rows in row_blocks(shape):
            taps, weights = self._taps(rows, half)

            def at_rows(values: Array, taps: Array = taps, weights: Array = weights) -> Array:
                """Ringing is held to a share of the lowest value nearby. Beside a fluid, the nearest sample counts."""
                near = np.array([np.take_along_axis(values, tap, 0) for tap in taps])
                with np.errstate(invalid="ignore"):
                    found = np.maximum((weights * near).sum(axis=0), LOCAL_UNDERSHOOT * near.min(axis=0))
                nearest = np.where(weights[TAPS // 2] > weights[TAPS // 2 - 1], near[TAPS // 2], near[TAPS // 2 - 1])
                return np.where(np.isfinite(near).all(axis=0), found, nearest)

            modulus = 1 / np.maximum(at_rows(softness), floor_of(softness))
            rho = even.rho.flat[0] if is_constant(even.rho) else np.maximum(at_rows(even.rho), floor_of(even.rho))
            shear = np.maximum(at_rows(compliance), 4 / 3 / 0.999 / modulus) if even.vs.any() else np.array(np.inf)
            varying = {name: values for name, values in even.extras.items() if not is_constant(values)}
            extras = {n: np.minimum(at_rows(v), v.max()) for n, v in varying.items() if n in LOSSES.values()}
            extras |= anisotropy.averaged(even.extras, partial(_between, taps, weights))
            yield rows, replace(Medium.from_moduli(modulus, shear, np.asarray(rho)), extras=extras)

    def linearised(self) -> LinearOperator:
        model, (rows, nearest, first, last) = self.layer.model, self._sources
        picked = np.ravel_multi_index((np.clip(along(rows, 0, model.ndim), first, last), *nearest), model.shape).ravel()
        continuation = scipy.sparse.csr_array(
            (np.ones(len(picked)), picked, np.arange(len(picked) + 1)), (len(picked), model.vp.size)
        )

        softness = 1 / self._even.modulus
        taps, weights = self._taps(slice(None))
        near = np.array([np.take_along_axis(softness, tap, 0) for tap in taps])
        weights = weights * (
            (weights * near).sum(axis=0) > np.maximum(floor_of(softness), LOCAL_UNDERSHOOT * near.min(axis=0))
        )
        cells = taps * softness[0].size + np.arange(softness[0].size).reshape(softness[0].shape)
        entries = (np.moveaxis(a, 0, -1).ravel() for a in (weights, cells))
        reading = scipy.sparse.csr_array((*entries, TAPS * np.arange(near[0].size + 1)), (near[0].size, softness.size))
        return aslinearoperator(reading) @ linearised(self._rectangle, self._grid) @ aslinearoperator(continuation)
