"""The public call `verify`, which measures a run's error by comparing it with two better runs."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.estimate import UNMEASURABLE
from wavegpu._accuracy.shots import NEAR_CELLS, grid_at_sources, receivers_near_a_source
from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import PML, Boundary
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import edges
from wavegpu._grid.axis import Grid
from wavegpu._planning.job import Job
from wavegpu._planning.planner import Planner, warn_of_model
from wavegpu._problem.keywords import SimulateKeywords, shows_keywords
from wavegpu._problem.options import DEFAULTS, WATCHING, ChosenSpacing, Options
from wavegpu._running.run import run
from wavegpu._running.solvers import require_memory
from wavegpu._scheme.scheme import coarsest_of
from wavegpu._verify.finer import ORDER_AT_A_CONTACT, FinerRun, finer_on_a_rectangular_grid, finer_tolerance
from wavegpu._verify.layers import finer_in_layers
from wavegpu._verify.verification import Verification

Traces = dict[str, Array]  # (receiver, time), by component

# The finer run takes the defaults of these options, which are the most accurate, whatever the checked run uses.
RESET_OPTIONS = ("integrator", "stretch", "staggered", "dt", "dispersion_correction")

FINEST_ADVISED = 1 / 8  # the least share of the spacing that is worth advising: 500 times the work in 2-D


@with_communicator
@shows_keywords(without=("plan",))
def verify(model: Model, shot: Shot, duration: float, **keywords: Unpack[SimulateKeywords]) -> Verification:
    """Measure the error of the traces that `simulate` gives for the same arguments.

    The run is repeated with its edges further out, and on a finer grid. That is about 20 times the run's work in
    2-D, and 35 times in 3-D. Snapshots, callbacks and `output` are ignored. The result prints as a table.
    """
    kept = {name: value for name, value in keywords.items() if name not in (*WATCHING, "output")}
    options = Options.of_call("verify", duration, kept, refused=("plan",))
    warn_of_model(model)
    job = _plan_job(model, checks.instance("shot", shot, Shot), options)
    caveats = {cause: message for cause, message in job.warnings.items() if cause in UNMEASURABLE}
    for cause, message in caveats.items():
        checks.warn(message, cause)

    options = replace(options, sample_interval=job.plan.sample_interval)
    has_layers = job.scheme.discretisation.conforming is not None or model._has_surfaces
    finer = finer_in_layers(job) if has_layers else finer_on_a_rectangular_grid(job)
    fine_job = _plan_finer(job, options, finer)
    require_memory(fine_job)
    wide_job = _plan_with_wider_absorbers(model, job, options)
    has_absorbers = bool(_absorbing_edges(options.boundary))

    checked = _traces(job)
    wide = _traces(wide_job) if has_absorbers else checked
    fine = _traces(fine_job)
    # Richardson extrapolation, for which the finer run still has this share of the grid's error.
    remaining = (job.plan.spacing[0] / fine_job.plan.spacing[0]) ** -finer.extrapolation_order
    converged = {name: wide[name] + (fine[name] - wide[name]) / (1 - remaining) for name in checked}

    grid_misfit = _misfit(wide, converged, scale=fine)
    near_source_remark = _remark_on_near_receivers(job, checked, converged, scale=fine)
    wide_grid = coarsest_of(wide_job.tiers).block.axes
    return Verification(
        misfit=_misfit(checked, converged, scale=fine),
        grid=grid_misfit,
        edges=_misfit(checked, wide, scale=fine),
        plan=job.plan,
        _tolerance=job.options.tolerance,
        _grid_origin=f"from a run at {' x '.join(f'{h:.3g}' for h in fine_job.plan.spacing)} m",
        _edges_origin=f"from a run with {edges.list_ends(wide_grid)}" if has_absorbers else "there are no absorbers",
        _grid_advice=near_source_remark or _grid_advice(job, grid_misfit, finer.order),
        _edges_advice=_edges_advice(options.boundary, wide_grid),
        _caveats=tuple(caveats.values()),
    )


# The runs.


def _plan_job(model: Model, shot: Shot, options: Options) -> Job:
    """Return a job on as many GPUs as it needs, without issuing its warnings."""
    planner = Planner(model, options)
    job = planner.plan(shot)
    _, job = planner.spread(job, job.plan.memory_bytes, may_move=True)
    return job


def _plan_finer(job: Job, options: Options, finer: FinerRun) -> Job:
    changes: dict[str, Any] = {name: DEFAULTS[name] for name in RESET_OPTIONS}
    changes |= {"tolerance": finer_tolerance(job), "boundary": _with_default_absorbers(options.boundary)}
    changes |= finer.options
    if coarsening := job.chosen_spacing.coarsening:  # each depth is then refined alike
        metres = finer.model.spacing if changes["spacing"] == "model" else tuple(changes["spacing"])
        changes["spacing"] = ChosenSpacing(metres, coarsening)
    return _plan_job(finer.model, job.shot, replace(options, **changes))


def _plan_with_wider_absorbers(model: Model, job: Job, options: Options) -> Job:
    """Return the job on the same grid, with PMLs of twice the width that they would get or that the user gave them."""
    same_grid: dict[str, Any] = {"spacing": job.chosen_spacing, "dt": job.plan.dt}
    if job.scheme.discretisation.conforming is None:
        same_grid |= {"stretch": job.plan.stretch, "surfaces": "image"}
    boundary = options.boundary
    usual = Planner(model, replace(options, **same_grid, boundary=_with_default_absorbers(boundary))).plan(job.shot)
    usual_widths = _absorber_widths(coarsest_of(usual.tiers).block.axes)
    doubled = {}
    for edge in _absorbing_edges(boundary):
        absorber = boundary._by_edge[edge]
        requested_width = absorber._cells if isinstance(absorber, PML) else 0
        doubled[edge] = PML(2 * max(usual_widths[edge], requested_width, PML()._cells))
    return _plan_job(model, job.shot, replace(options, **same_grid, boundary=replace(boundary, **doubled)))


def _absorbing_edges(boundary: Boundary) -> list[str]:
    return [edge for edge, side in boundary._by_edge.items() if side not in ("free", "rigid", "periodic")]


def _with_default_absorbers(boundary: Boundary) -> Boundary:
    return replace(boundary, **dict.fromkeys(_absorbing_edges(boundary), "pml"))


def _absorber_widths(grid: Grid) -> dict[str, int]:
    """Return the width in cells of the absorber at each edge of a `Boundary`."""
    top, bottom = grid[0].padding
    return {"top": top, "sides": max(max(axis.padding) for axis in grid[1:]), "bottom": bottom}


def _traces(job: Job) -> Traces:
    return {name: values.astype(float) for name, values in run(job).traces.items()}


def _misfit(traces: Traces, reference: Traces, scale: Traces) -> float:
    """Return the L2 difference between two sets of traces over the norm of `scale`, for the worst component.

    A component that is zero by symmetry holds only rounding, so it is measured against the others of its quantity.
    """
    norms = {name: float(np.linalg.norm(values)) for name, values in scale.items()}
    misfits = []
    for name, norm in norms.items():
        largest = max(norms[other] for other in norms if Quantity.of(other) is Quantity.of(name))
        divisor = max(norm, 1e-3 * largest) or 1.0
        misfits.append(float(np.linalg.norm(traces[name] - reference[name])) / divisor)
    return max(misfits)


# The advice.


def _remark_on_near_receivers(job: Job, traces: Traces, reference: Traces, scale: Traces) -> str | None:
    """Return a sentence that says so, if the receivers near a source cause more than half of the misfit."""
    is_far = ~receivers_near_a_source(grid_at_sources(job.scheme.discretisation.tiers, job.shot), job.shot)
    if is_far.all() or not is_far.any():
        return None

    def far(gather: Traces) -> Traces:
        return {name: values[is_far] for name, values in gather.items()}

    far_misfit = _misfit(far(traces), far(reference), far(scale))
    if far_misfit < _misfit(traces, reference, scale) / 2:
        return f"Receivers within {NEAR_CELLS:g} cells of a source cause that; the others have {far_misfit:.2%}."
    return None


def _grid_advice(job: Job, misfit: float, order: float) -> str:
    """Return how to bring the grid's misfit within the tolerance, if it falls with this power of the spacing."""
    if not job.plan.dispersion_correction and causes.TimeStepWarning in job.warnings:
        return "Turn dispersion_correction on, or use a smaller dt."
    if job.options.stretch != "auto" and causes.MirroredSurfaceWarning in job.warnings:
        return "Use stretch='auto'."
    factor = min(0.8, (job.options.tolerance / max(misfit, 1e-9)) ** (1 / order))
    if factor < FINEST_ADVISED:
        advice = (
            f"No practical grid meets the tolerance. Half the spacing would leave about {misfit / 2**order:.1%}; "
            "a lower frequency helps as much."
        )
    else:
        spacing = max(job.plan.spacing) * factor
        second_digit = 10 ** (math.floor(math.log10(spacing)) - 1)
        advice = f"Try spacing={math.floor(spacing / second_digit) * second_digit:.2g}, or a lower frequency."
    if order == ORDER_AT_A_CONTACT:
        advice += " At a sea floor the error falls only in proportion to the spacing."
    return advice


def _edges_advice(boundary: Boundary, wide_grid: Grid) -> str:
    absorbers = [boundary._by_edge[edge] for edge in _absorbing_edges(boundary)]
    if not all(absorber in ("pml", PML()) for absorber in absorbers):
        return "Use 'pml' with its width unset."
    return f"Use wider absorbers, such as wg.PML({max(_absorber_widths(wide_grid).values())})."
