"""The finer run with which `verify` measures the error of a run on a rectangular grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._accuracy.shots import is_force
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.stencil_design import fit_derivatives
from wavegpu._numerics.operators.explicit import Taylor
from wavegpu._numerics.operators.operator import Operator
from wavegpu._planning.job import Job
from wavegpu._problem.jumps import Jumps
from wavegpu._problem.worst_path import WorstPath
from wavegpu._verify.splitting import split_to_spacing

# The factors by which the spacing shrinks. Interfaces are mostly level and converge slowly, so rows are refined most.
ROW_REFINEMENT = 3
COLUMN_REFINEMENT = 2

# A moment is spread over both sides of a jump that is nearer than this many cells. In 2-D, the rows are refined further
# to get it clear.
CLEARANCE_CELLS = 1.2
MOST_ROW_REFINEMENT = 7

# A long stencil rings beside a fluid-solid contact, however fine the grid is. A short one does not, so it is taken if
# its dispersion stays below a fixed misfit, or below a share of the misfit that the plan predicts.
SHORT_OPERATORS = (Taylor(2), Taylor(4))
ALLOWED_DISPERSION = 0.003
ALLOWED_DISPERSION_SHARE = 0.05

# Orders of convergence. At a sea floor it is the first. At other jumps it is taken as midway between that and second.
ORDER_AT_A_CONTACT = 1.0
ORDER_AT_A_JUMP = 1.5


@dataclass(frozen=True)
class FinerRun:
    """The model and the changed options of the run that measures a job's error."""

    model: Model
    options: dict[str, Any]
    order: float  # at which the job's error falls with its spacing, if its options stay as they are
    extrapolation_order: float  # at which the error falls from the job to this run, whose options differ


def finer_on_a_rectangular_grid(job: Job) -> FinerRun:
    """Return the finer run for a job whose model has no surfaces and whose grid follows none."""
    model = job.model
    refinements = [_row_refinement(job)] + [COLUMN_REFINEMENT] * (model.ndim - 1)
    spacing = []
    for number, (axis, refinement) in enumerate(zip(job.scheme.discretisation.regular_grid, refinements, strict=True)):
        wanted = axis.spacing / refinement
        has_wall = not all(isinstance(end, Absorber) for end in axis.ends)
        model = split_to_spacing(model, number, wanted, keeps_ends=has_wall, periodic=axis.periodic)
        is_much_coarser_than_the_model = wanted > 1.3 * job.model.spacing[number]
        spacing.append(wanted if is_much_coarser_than_the_model else model.spacing[number])

    has_contact = job.scheme.discretisation.has_contact
    short_operator = _short_operator(job, max(spacing)) if has_contact else None
    options = {
        "operator": short_operator or "auto",
        "surfaces": "image",
        "spacing": "model" if tuple(spacing) == model.spacing else spacing,
    }
    order = ORDER_AT_A_CONTACT if has_contact else ORDER_AT_A_JUMP
    return FinerRun(model, options, order=order, extrapolation_order=ORDER_AT_A_JUMP if short_operator else order)


def finer_tolerance(job: Job) -> float:
    """Return the finer run's tolerance, which sets its top cell under a free surface.

    The error falls as that cell's size squared, and only in proportion to it if a source shears the surface itself.
    """
    vertical = job.scheme.block.axes[0]
    shallow = (source for source in job.shot.sources if source.z - vertical.origin < vertical.spacing / 2)
    is_sheared = vertical.ends[0] == "free" and any(source.kind not in ("pressure", "force_z") for source in shallow)
    return max(min(job.options.tolerance, 0.01) / (16 if is_sheared else 4), 1e-4)


def _row_refinement(job: Job) -> int:
    """Return the odd factor by which to refine the rows, so that moment sources get clear of the jumps if they can."""
    moments = [source for source in job.shot.sources if source.kind != "pressure" and not is_force(source)]
    if job.model.ndim == 3 or not moments or job.model.vs is None:
        return ROW_REFINEMENT
    jumps = Jumps.across(job.model, 0)
    nearest = math.inf  # in cells of the job's grid
    for source in moments[:10]:
        nearest_line = np.argmin(np.abs(jumps.line_positions[:, 0] - source.x))
        distances = np.abs(jumps.position[jumps.line == nearest_line] - source.z)
        nearest = min(nearest, distances.min(initial=math.inf) / job.scheme.block.axes[0].spacing)
    for refinement in range(ROW_REFINEMENT, MOST_ROW_REFINEMENT, 2):
        if refinement * nearest >= CLEARANCE_CELLS:
            return refinement
    return MOST_ROW_REFINEMENT


def _short_operator(job: Job, spacing: float) -> Operator | None:
    """Return the shortest operator whose dispersion across the model is negligible at this spacing, if there is one."""
    discretisation = job.scheme.discretisation
    diagonal = math.hypot(*(high - low for low, high in job.model.extent.values()))
    time = min(job.options.duration, diagonal / discretisation.slowest)
    worst_path = WorstPath(discretisation.spectrum, discretisation.slowest, time)
    allowed = max(ALLOWED_DISPERSION, ALLOWED_DISPERSION_SHARE * min(job.plan.predicted_misfit, 0.2))
    for operator in SHORT_OPERATORS:
        (derivative,) = fit_derivatives(operator, "staggered", worst_path, (spacing,))
        if worst_path.grid_misfit(derivative, spacing) < allowed:
            return operator
    return None
