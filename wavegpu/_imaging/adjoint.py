"""The program of the adjoint run, which is the forward scheme with the data as its sources.

Each equation is rho v' = -(E^T W / W) s and s' = C E v. Without the stresses it is a symmetric operator, once it is
multiplied by W: a cell's volume, times the product S of the PML's stretches. Sponges, artificial dissipation,
relaxation and S are filters in time, which commute. So the transpose is the forward scheme again, driven by the data in
reverse: a recorded velocity becomes a force, and a recorded stress a source of strain.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.stencils import spread
from wavegpu._scheme.active_regions import whole_grid_regions
from wavegpu._scheme.program import Program, injection_from_entries, power_of_two
from wavegpu._scheme.records import Recording
from wavegpu._scheme.scheme import Scheme

# The samples that the adjoint run takes before it meets its first saved wavefield. The first of them is silent, but
# for a source that acts a step late.
LEAD_SAMPLES = 2


def sponge_factors(scheme: Scheme, field: str, indices: Sequence[Array]) -> Array:
    """Return the sponge's factor on a field in one step, in the cells that have these indices along each axis."""
    time = scheme.schedule.stages[-1].sponge_time
    along_axes = (scheme.absorbers.taper(field, axis, time)[index] for axis, index in enumerate(indices))
    return np.prod(np.broadcast_arrays(*along_axes), axis=0, dtype=float)


def adjoint_program(
    forward: Program,
    scheme: Scheme,
    adjoint_sources: Mapping[int, Array],
    probes: tuple[Recording, ...],
    skips_cells: bool,
) -> Program:
    """Return the program that runs the adjoint of a tier's forward program. It is still to be `normalised`.

    Args:
        forward: the program whose recordings are transposed.
        scheme: the forward scheme with the adjoint run's hooks.
        adjoint_sources: a (step, point of the mesh) array in forward time, for each recording that has one.
        probes: what the adjoint run records.
        skips_cells: whether it updates only the forward run's active regions, in reverse, and not the whole grid.
    """
    equation = scheme.equation
    stride = scheme.clock.stride
    update = scheme.schedule.updates[0]  # all adjoint sources enter through the first pass
    entries = []
    amplitudes = []
    signal_count = 0
    for number, adjoint_source in adjoint_sources.items():
        recording = forward.recordings[number]
        field = str(recording.field)
        points, cells, weights = spread(recording.stencils, scheme.shape)
        rows = cells // math.prod(scheme.shape[1:])
        is_in_tier = (rows >= scheme.cells[0].start) & (rows < scheme.cells[0].stop)
        points, cells, weights = points[is_in_tier], cells[is_in_tier], weights[is_in_tier]
        indices = np.unravel_index(cells, scheme.shape)
        volumes = scheme.volumes(field, indices)
        weights = np.divide(weights, volumes, out=np.zeros(len(cells)), where=volumes > 0)
        if not weights.any():
            continue
        if field in update.outputs and equation.has_adjoint_forces:
            target = update.outputs.index(field)
            delay = equation.adjoint_force_delay
            weights *= scheme.schedule.stages[0].step * sponge_factors(scheme, field, indices)
            weights *= equation.response_to_force(scheme.materials.at(cells, field))
        else:  # the sources of strain are numbered after the update's outputs
            target = len(update.outputs) + equation.slots.index(field)
            delay = equation.adjoint_force_delay - 1
            weights *= -equation.stress_sign
        silent_steps = ((LEAD_SAMPLES - 1) * stride + delay, stride - delay)
        near_tier = adjoint_source if recording.count == forward.points else adjoint_source[:, recording.points]
        series = np.pad(near_tier[::-1], [silent_steps, (0, 0)])
        signals, series = _divided_by_stretches(scheme, field, points, indices, series)
        unit = power_of_two(np.abs(weights).max())
        entries.append((cells, np.full(len(cells), target), signal_count + signals, weights / unit))
        amplitudes.append(unit * series)
        signal_count += series.shape[1]

    injection = injection_from_entries(entries, np.hstack(amplitudes)) if entries else None
    injections = tuple(
        injection if stage.update.kernel == update.kernel else None for stage in scheme.schedule.cycle[0]
    )
    regions = forward.regions if skips_cells else whole_grid_regions(scheme, forward.samples)
    regions = np.concatenate([regions[[-1] * LEAD_SAMPLES], regions[::-1]])
    return Program(scheme, forward.samples + LEAD_SAMPLES, injections, probes, 1, regions, 1.0)


def _divided_by_stretches(
    scheme: Scheme, field: str, signals: Array, indices: tuple[Array, ...], series: Array
) -> tuple[Array, Array]:
    """Give the cells of a receiver's stencil that lie in a PML signals of their own, which are divided by S.

    `series` is (step, signal). `signals` has the number of each cell's signal, and is changed in place. Both are
    returned, with the new signals after the old ones.
    """
    for axis, index in enumerate(indices):
        size = scheme.shape[axis]
        on_nodes, between_nodes, *_ = scheme.absorbers.memory_weights(scheme.schedule.stages[0], axis)
        weights = (between_nodes if scheme.equation.is_half(field, axis) else on_nodes).astype(float)
        in_pml = weights[0, index] != 0
        if not in_pml.any():
            continue
        # Each distinct pair of a signal and an index along this axis becomes a new signal.
        pairs, pair_numbers = np.unique(signals[in_pml] * size + index[in_pml], return_inverse=True)
        signals[in_pml] = series.shape[1] + pair_numbers
        filtered = series[:, pairs // size]
        a, b, c, e = weights[:, pairs % size]  # of the CPML memory update
        memory = 0.0
        for values in filtered:
            middle = a * memory + b * values
            memory = memory + c * middle + e * values
            values += middle
        series = np.hstack([series, filtered])
    return signals, series
