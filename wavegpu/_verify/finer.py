"""The same model on a finer grid, with every interface where it was."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._discretisation.stencil_design import fit_derivatives
from wavegpu._numerics.arrays import along, is_constant
from wavegpu._numerics.operators.explicit import Taylor
from wavegpu._numerics.operators.operator import Operator
from wavegpu._planning.job import Job
from wavegpu._problem.jumps import Jumps
from wavegpu._problem.worst_path import WorstPath

# Interfaces are mostly level and converge slowly, so rows are refined most.
FINER_DOWN, FINER_ACROSS = 3, 2

# A moment is spread over both sides of a jump that is nearer than this many cells. In 2-D rows are refined up to
# FINEST_DOWN times to get it clear.
CLEAR, FINEST_DOWN = 1.2, 7

# A long stencil rings beside a fluid-solid contact, however fine the grid is. A short one does not, so it
# is taken if its dispersion stays below this, or below this share of the misfit that the plan predicts.
SHORT, DISPERSION, DISPERSION_SHARE = (Taylor(2), Taylor(4)), 0.003, 0.05


@dataclass(frozen=True)
class Finer:
    """The run that measures the error of a job."""

    model: Model
    options: dict[str, Any]
    order: float  # at which the job's error falls with its spacing
    gain: float  # the same, from the job to this run


def finer(job: Job, predicted: float) -> Finer:
    model, spacing, jumps = job.model, [], Jumps.across(job.model, 0)
    for a, axis in enumerate(job.scheme.block.axes):
        wanted, own = axis.spacing / (FINER_ACROSS if a else _finer_down(job, jumps)), model.spacing[a]
        if wanted < 0.75 * own:
            walled = not all(isinstance(end, Absorber) for end in axis.ends)
            model = split_cells(model, a, math.ceil(0.9 * own / wanted - 1e-9) | walled, axis.periodic)
        spacing.append(wanted if wanted > 1.3 * own else model.spacing[a])
    allowed = max(DISPERSION, DISPERSION_SHARE * min(predicted, 0.2))
    short = (operator for operator in SHORT if _dispersion(job, operator, max(spacing)) < allowed)
    operator = next(short, "auto") if job.scheme.discretisation.has_contact else "auto"
    options = {
        "operator": operator,
        "surfaces": "image",
        "spacing": "model" if tuple(spacing) == model.spacing else spacing,
    }
    # At a sea floor the error falls at first order. Elsewhere it is taken as midway between that and second.
    order = 1.0 if job.scheme.discretisation.has_contact else 1.5
    return Finer(model, options, order, order if operator == "auto" else 1.5)


def stricter(job: Job) -> float:
    """The finer run's tolerance, which sets its top cell under a free surface.

    The error falls as that cell's size squared, and only in proportion to it if a source shears the surface itself.
    """
    down = job.scheme.block.axes[0]
    near = (source for source in job.shot.sources if source.z - down.origin < down.spacing / 2)
    sheared = down.ends[0] == "free" and any(source.kind not in ("pressure", "force_z") for source in near)
    return max(min(job.options.tolerance, 0.01) / (16 if sheared else 4), 1e-4)


def _finer_down(job: Job, jumps: Jumps) -> int:
    moments = [s for s in job.shot.sources if s.kind != "pressure" and not str(s.kind).startswith("force")]
    if job.model.ndim == 3 or not moments or job.model.vs is None:
        return FINER_DOWN
    nearest = math.inf
    for source in moments[:10]:
        depths = jumps.position[jumps.line == np.argmin(np.abs(jumps.line_positions[:, 0] - source.x))]
        nearest = min(nearest, np.abs(depths - source.z).min(initial=math.inf) / job.scheme.block.axes[0].spacing)
    return next((n for n in range(FINER_DOWN, FINEST_DOWN, 2) if n * nearest >= CLEAR), FINEST_DOWN)


def _dispersion(job: Job, operator: Operator, spacing: float) -> float:
    scheme = job.scheme
    across = math.hypot(*(high - low for low, high in job.model.extent.values())) / scheme.discretisation.slowest
    worst_path = WorstPath(
        scheme.discretisation.spectrum, scheme.discretisation.slowest, min(job.options.duration, across)
    )
    return worst_path.grid_misfit(fit_derivatives(operator, "staggered", worst_path, (spacing,))[0], spacing)


def split_cells(model: Model, axis: int, parts: int, periodic: bool = False) -> Model:
    """Each cell in so many. With an odd number the outermost nodes stay where they are, as a wall must."""
    offsets, dropped = (np.arange(parts) + 0.5) / parts - 0.5, (parts - 1) // 2 * (not periodic)

    def split(values: Array | None, sloping: bool = True) -> Array | None:
        if values is None or is_constant(values):
            return values if values is None else values.flat[0]
        shifts = np.tile(offsets, values.shape[axis]).astype(values.dtype)
        shifts[: parts // 2] = shifts[-(parts // 2) :] = 0  # beyond its outermost nodes the model is constant
        fine = values.repeat(parts, axis)
        if sloping:
            fine += along(shifts, axis, values.ndim) * _slope(values, axis).repeat(parts, axis)
        return fine[(slice(None),) * axis + (slice(dropped, -dropped or None),)]

    vp, vs, rho = split(np.array(model.vp)), split(model.vs), split(model.rho)
    assert vp is not None
    spacing, origin = list(model.spacing), list(model.origin)
    origin[axis] += offsets[dropped] * spacing[axis]
    spacing[axis] /= parts
    arrays = {name: split(values, False) for name, values in model._arrays.items() if name not in BASICS}
    if model.stiffness:  # whose speeds do not slope
        rho = None if model.rho is None else np.broadcast_to(np.asarray(split(model.rho, False)), vp.shape)
    arrays |= {"vp": vp, "vs": vs if vs is None else np.minimum(vs, 0.866 * vp), "rho": rho}
    return Model._from_arrays(arrays, spacing=spacing, origin=origin, q_frequency=model.q_frequency)


def _slope(values: Array, axis: int) -> Array:
    """The least of the four differences around each sample, if they agree in sign. Steps stay steps."""
    padded = np.pad(np.diff(values, axis=axis), [(2, 2) if a == axis else (0, 0) for a in range(values.ndim)], "edge")
    around = np.lib.stride_tricks.sliding_window_view(padded, 4, axis)
    return np.maximum(around.min(axis=-1), 0) + np.minimum(around.max(axis=-1), 0)
