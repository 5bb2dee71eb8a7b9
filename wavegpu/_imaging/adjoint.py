"""The backward pass as a program.

Each equation is rho v' = -(E^T W / W) s and s' = C E v. Without the stresses it is a symmetric operator, once it
is multiplied by W: a cell's volume, times the product S of the PML's stretches. Sponges, friction, relaxation and S are
filters in time, which commute. So the transpose is the forward scheme again, driven by the data in reverse: a recorded
velocity becomes a force, and a recorded stress a source of strain.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.stencils import spread
from wavegpu._scheme.active_regions import whole_grid_regions
from wavegpu._scheme.program import Program, injection_from_entries, normalised, power_of_two
from wavegpu._scheme.records import Recording
from wavegpu._scheme.scheme import Scheme

# Samples before the adjoint run meets its first frame. The first is silent, but for a source that acts a step late.
LEAD = 2


def imposed_by(scheme: Scheme, record: Sequence[str]) -> int:
    """How many strains the receivers give a source."""
    equation = scheme.equation
    if scheme.equation.is_second_order:
        return int(bool(equation.relaxation))
    return len(equation.observables["pressure"].weights) if "pressure" in record else 0


def tapers_at(scheme: Scheme, field: str, indices: Sequence[Array]) -> Array:
    """The sponge's factor in a step."""
    time = scheme.schedule.stages[-1].sponge_time
    return np.prod(
        np.broadcast_arrays(*(scheme.absorbers.taper(field, a, time)[i] for a, i in enumerate(indices))), 0, float
    )


def adjoint_program(
    forward: Program, scheme: Scheme, slopes: Mapping[int, Array], probes: tuple[Recording, ...], skipping: bool
) -> Program:
    """`slopes` are (step, point), by recording. `scheme` is the forward one with other ports."""
    stride, update, step = scheme.clock.stride, scheme.schedule.updates[0], scheme.schedule.stages[0].step
    entries, amplitudes, count = [], [], 0
    for number, slope in slopes.items():
        field = str(forward.recordings[number].field)
        points, cells, weights = spread(forward.recordings[number].stencils, scheme.shape)
        indices = np.unravel_index(cells, scheme.shape)
        volumes = scheme.block.volumes(scheme.walls.symmetries(field), indices)
        weights = np.divide(weights, volumes, out=np.zeros(len(cells)), where=volumes > 0)
        if not weights.any():
            continue
        if field in update.outputs and not (scheme.equation.is_second_order and scheme.hooks.imposed):
            medium, output, delay = (
                scheme.materials.at(cells, field),
                update.outputs.index(field),
                int(not scheme.equation.is_second_order),
            )
            weights *= step * tapers_at(scheme, field, indices)
            weights *= medium.vp**2 if scheme.equation.is_second_order else 1 / medium.rho
        else:
            output, delay = (
                len(update.outputs) + scheme.equation.slots.index(field),
                -int(scheme.equation.is_second_order),
            )
            weights *= -scheme.equation.stress_sign
        series = np.pad(slope[::-1], [((LEAD - 1) * stride + delay, stride - delay), (0, 0)])
        signals, series = _unstretched(scheme, field, points, indices, series)
        unit = power_of_two(np.abs(weights).max())
        entries.append((cells, np.full(len(cells), output), count + signals, weights / unit))
        amplitudes.append(unit * series)
        count += series.shape[1]

    injection = injection_from_entries(entries, np.hstack(amplitudes)) if entries else None
    regions = forward.regions if skipping else whole_grid_regions(scheme, forward.samples)
    regions = np.concatenate([regions[[-1] * LEAD], regions[::-1]])
    injections = tuple(
        injection if stage.update.kernel == update.kernel else None for stage in scheme.schedule.cycle[0]
    )
    return normalised(Program(scheme, forward.samples + LEAD, injections, probes, 1, regions, 1.0))


def _unstretched(
    scheme: Scheme, field: str, signals: Array, indices: tuple[Array, ...], series: Array
) -> tuple[Array, Array]:
    """Where a receiver's filter reaches into a PML, those cells get signals of their own, divided by S."""
    for axis, index in enumerate(indices):
        profile, size = int(scheme.equation.is_half(field, axis)), scheme.shape[axis]
        weights = scheme.absorbers.memory_weights(scheme.schedule.stages[0], axis)[profile].astype(float)
        inside = weights[0, index] != 0
        if not inside.any():
            continue
        pairs, numbers = np.unique(signals[inside] * size + index[inside], return_inverse=True)
        signals[inside] = series.shape[1] + numbers
        (a, b, c, e), filtered, memory = weights[:, pairs % size], series[:, pairs // size], 0.0
        for row in filtered:
            middle = a * memory + b * row
            memory = memory + c * middle + e * row
            row += middle
        series = np.hstack([series, filtered])
    return signals, series
