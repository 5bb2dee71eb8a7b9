"""The call that measures a run's error."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import interfaces
from wavegpu._accuracy.estimate import UNMEASURABLE
from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import PML, Boundary
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import edges
from wavegpu._grid.axis import Grid
from wavegpu._planning.job import Job
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import Planner, warn_of_model
from wavegpu._problem.keywords import SimulateKeywords, shows_keywords
from wavegpu._problem.options import DEFAULTS, WATCHING, Options
from wavegpu._running.run import run
from wavegpu._running.solvers import require_memory
from wavegpu._verify.finer import finer, stricter
from wavegpu._verify.layers import finer_in_layers
from wavegpu._verify.verification import Verification

Traces = dict[str, Array]

# The finer run is as good as it can be made, whatever the checked one uses.
BEST = ("integrator", "stretch", "staggered", "dt", "dispersion_correction")

FINEST = 1 / 8  # share of the spacing that is worth advising: 500 times the work in 2-D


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
    job = _planned(model, checks.instance("shot", shot, Shot), options)
    plan = job.plan
    shot, fitted = job.shot, job.scheme.discretisation.conforming is not None
    caveats = {cause: words for cause, words in job.warnings.items() if cause in UNMEASURABLE}
    for cause, words in caveats.items():
        checks.warn(words, cause)

    options = replace(options, sample_interval=plan.sample_interval)
    boundary, grid = options.boundary, job.scheme.discretisation.regular_grid
    automatic = replace(boundary, **dict.fromkeys(_absorbing(boundary), "pml"))
    better = finer_in_layers(job) if fitted or model._has_surfaces else finer(job, plan.predicted_misfit)
    best: dict[str, Any] = {name: DEFAULTS[name] for name in BEST} | {"tolerance": stricter(job), "boundary": automatic}
    fine = _planned(better.model, shot, replace(options, **best | better.options))
    require_memory(fine)

    same: dict[str, Any] = {"spacing": plan.spacing, "dt": plan.dt} | (
        {} if fitted else {"stretch": plan.stretch, "surfaces": "image"}
    )
    usual = Planner(model, replace(options, **same, boundary=automatic)).plan(shot)
    wide = _planned(model, shot, replace(options, **same, boundary=_doubled(boundary, usual.scheme.block.axes)))

    given = _traces(job)
    further = _traces(wide) if _absorbing(boundary) else given
    closer = _traces(fine)
    left = (
        plan.spacing[0] / fine.plan.spacing[0]
    ) ** -better.gain  # the share of the error that the finer run still has
    true = {name: further[name] + (closer[name] - further[name]) / (1 - left) for name in given}
    misfit, of_grid, of_edges = (_misfit(a, b, closer) for a, b in ((given, true), (further, true), (given, further)))
    how = (
        f"from a run at {' x '.join(f'{h:.3g}' for h in fine.plan.spacing)} m",
        f"from a run with {edges.list_ends(wide.scheme.block.axes)}"
        if _absorbing(boundary)
        else "there are no absorbers",
    )
    advice = (_for_grid(plan, job, of_grid, better.order), _for_edges(boundary, wide.scheme.block.axes))
    far = ~interfaces.near_a_source(grid, shot)
    if far.any() and not far.all():
        found, expected, scale = ({name: t[far] for name, t in traces.items()} for traces in (given, true, closer))
        rest = _misfit(found, expected, scale)
        if rest < misfit / 2:
            words = f"Receivers within {interfaces.CLOSE:g} cells of a source cause that; the others have {rest:.2%}."
            advice = (words, advice[1])
    return Verification(misfit, of_grid, of_edges, plan, job.options.tolerance, how, advice, tuple(caveats.values()))


def _planned(model: Model, shot: Shot, options: Options) -> Job:
    planner = Planner(model, options)
    job = planner.plan(shot)
    return planner.spread(job, job.plan.memory_bytes, may_move=True)[1]


def _traces(job: Job) -> Traces:
    return {name: values.astype(float) for name, values in run(job).traces.items()}


def _misfit(found: Traces, expected: Traces, scale: Traces) -> float:
    """A component that is zero by symmetry holds only rounding, and is measured against its fellows."""
    sizes = {name: float(np.linalg.norm(values)) for name, values in scale.items()}
    floors = {name: 1e-3 * max(size for other, size in sizes.items() if other[0] == name[0]) for name in sizes}
    return max(float(np.linalg.norm(found[c] - expected[c])) / (max(sizes[c], floors[c]) or 1.0) for c in sizes)


def _absorbing(boundary: Boundary) -> list[str]:
    return [name for name, side in vars(boundary).items() if side not in ("free", "rigid", "periodic")]


def _widths(grid: Grid) -> dict[str, int]:
    top, bottom = grid[0].padding
    return {"top": top, "sides": max(width for axis in grid[1:] for width in axis.padding), "bottom": bottom}


def _doubled(boundary: Boundary, usual: Grid) -> Boundary:
    """The best absorber, at twice the width that it would be given or that the user gave it."""
    widths = _widths(usual)
    given = {name: side._cells for name, side in vars(boundary).items() if isinstance(side, PML)}
    return replace(boundary, **{n: PML(2 * max(widths[n], given.get(n, 0), 16)) for n in _absorbing(boundary)})


def _for_grid(plan: Plan, job: Job, misfit: float, order: float) -> str:
    if not plan.dispersion_correction and causes.TimeStepWarning in job.warnings:
        return "Turn dispersion_correction on, or use a smaller dt."
    if job.options.stretch != "auto" and causes.MirroredSurfaceWarning in job.warnings:
        return "Use stretch='auto'."
    slowly = " At a sea floor the error falls only in proportion to the spacing." * (order == 1)
    factor = min(0.8, (job.options.tolerance / max(misfit, 1e-9)) ** (1 / order))
    if factor < FINEST:
        halved = f"Half the spacing would leave about {misfit / 2**order:.1%}"
        return f"No practical grid meets the tolerance. {halved}; a lower frequency helps as much.{slowly}"
    needed = max(plan.spacing) * factor
    digits = 10 ** (math.floor(math.log10(needed)) - 1)
    return f"Try spacing={math.floor(needed / digits) * digits:.2g}, or a lower frequency.{slowly}"


def _for_edges(boundary: Boundary, wide: Grid) -> str:
    sides = [getattr(boundary, name) for name in _absorbing(boundary)]
    if not all(side == "pml" or (isinstance(side, PML) and side.width is None) for side in sides):
        return "Use 'pml' with its width unset."
    return f"Use wider absorbers, such as wg.PML({max(_widths(wide).values())})."
