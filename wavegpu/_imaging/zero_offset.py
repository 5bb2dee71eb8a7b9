"""Exploding-reflector migration: the section goes back down at half the speed, and the image is the field at t = 0."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from wavegpu import causes
from wavegpu._backends import BACKENDS
from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.progress import Progress
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Receivers, Shot, Source
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Wavelet
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.low_pass import low_passed_traces
from wavegpu._outputs.field_view import FieldView
from wavegpu._planning.job import Job
from wavegpu._planning.planner import Planner, warn_of_model
from wavegpu._problem.keywords import SolverKeywords, shows_keywords
from wavegpu._problem.options import WATCHING, Options, check_keywords
from wavegpu._running.solvers import Solvers
from wavegpu._running.stepper import Stepper
from wavegpu._scheme.active_regions import whole_grid_regions
from wavegpu._scheme.program import Injection, Program, injection_from_entries, normalised
from wavegpu._scheme.transforms import TraceTransform

DIPOLE_GAP = 0.02  # the distance between the two poles of each source, in cells
# The planner's other warnings would be about the stand-in shot.
RELEVANT_WARNINGS = frozenset({causes.DispersionWarning, causes.TimeStepWarning})


@with_communicator
@shows_keywords(without=("plan",))
def migrate_zero_offset(
    model: Model, section: ArrayLike, sample_interval: float, **keywords: Unpack[SolverKeywords]
) -> Array:
    """Return a stacked section migrated to depth, on the model's grid.

    Args:
        model: with the true speeds, which are halved here. Above any topography it needs speeds like the ground's.
        section: (x, time) or (y, x, time) in two-way time from 0, with a trace on the top node of each column.
        sample_interval: of the section, in seconds.
    """
    _check_scalar(checks.instance("model", model, Model))
    check_keywords("migrate_zero_offset", keywords, refused=(*WATCHING, "plan", "output"))
    interval = checks.positive("sample_interval", sample_interval)
    traces = checks.real_array("section", section)
    if traces.shape[:-1] != model.shape[1:] or traces.shape[-1] < 2:
        raise ValueError(
            f"section has shape {traces.shape}. It must be ({', '.join(map(str, model.shape[1:]))}, time): a trace "
            "for each column of the model, with at least 2 samples."
        )
    max_frequency = keywords.pop("max_frequency", None)
    if max_frequency is not None:  # the section is this run's only wavelet
        traces = low_passed_traces(traces, interval, checks.positive("max_frequency", max_frequency))
    if not traces.any():
        return np.zeros(model.shape)
    traces = traces.reshape(-1, traces.shape[-1])
    warn_of_model(model)
    job = _plan_at_half_speed(model, traces, interval, keywords)
    image = _final_pressure(job, _exploding_reflector_programs(job, traces, interval))
    if model.topography is not None:
        depths = model.origin[0] + model.spacing[0] * np.arange(len(image))
        image *= np.greater_equal.outer(depths, model.topography)
    return image


def _plan_at_half_speed(model: Model, traces: Array, interval: float, keywords: SolverKeywords) -> Job:
    """Plan a run in the model with half its speeds, for a stand-in shot that has the band of the traces."""
    halved = Model(model.vp / 2, model.spacing, origin=model.origin)
    corner: dict[str, Any] = dict(zip(axis_names(model.ndim), model.origin, strict=True))
    shot = Shot(Source(wavelet=_typical_wavelet(traces, interval), **corner), Receivers(**corner))
    job = Planner(halved, Options(duration=(traces.shape[1] - 1) * interval, **keywords)).plan(shot)
    for cause in job.warnings.keys() & RELEVANT_WARNINGS:
        checks.warn(job.warnings[cause], cause)
    if job.options.boundary.top == "rigid":
        raise ValueError("The section sets the pressure at the top, so it cannot be 'rigid'. Use 'pml'.")
    return job


def _final_pressure(job: Job, programs: Sequence[Program]) -> Array:
    """Run the tiers' programs, and return the pressure at their end on the model's grid."""
    program = programs[0]
    with (
        closing(Solvers()) as solvers,
        solvers.for_shot(job),
        closing(Progress("Migrating", program.samples, job.options.progress)) as progress,
    ):
        solver = solvers.start(programs, job.options.threads)
        stepper = Stepper(BACKENDS[job.plan.backend], solver, progress.update)
        stepper.advance_to(program.samples)
        stepper.check()
        fields = FieldView(job.tiers, job.model, job.decomposition, program.scale, solver.field)
        return fields["pressure"].astype(float)


def _check_scalar(model: Model) -> None:
    """Raise an error if the model needs more than the scalar equation, or has a vacuum."""
    if model.rho is not None or model._anisotropy or (model.qp is not None and model.qp.min() < np.inf):
        raise ValueError(
            "migrate_zero_offset covers the scalar equation only, and this model has rho, attenuation or anisotropy. "
            "Use wg.Model(model.vp, model.spacing, origin=model.origin)."
        )
    if not model.vp.min():
        raise ValueError("migrate_zero_offset does not take a vacuum. Give the z of a surface with topography=.")


def _typical_wavelet(traces: Array, interval: float) -> Wavelet:
    """Return a wavelet with the section's rms amplitude spectrum, centred in the record, for the planner to fit to."""
    count = traces.shape[1]
    powers = (np.abs(scipy.fft.rfft(traces[rows].astype(float))) ** 2 for rows in row_blocks(traces.shape))
    amplitude = np.sqrt(sum(power.sum(axis=0) for power in powers))
    centred = np.roll(scipy.fft.irfft(amplitude, count), count // 2)
    return Wavelet(centred * np.hanning(count + 2)[1:-1], interval)


def _exploding_reflector_programs(job: Job, traces: Array, interval: float) -> tuple[Program, ...]:
    """Return the tiers' programs, which set the pressure at the model's top to the (column, time) traces, in reverse.

    A sheet of dipoles of strength 2 p sets the pressure under it to p. A free surface supplies the 2.
    """
    scheme = job.scheme
    model = job.model
    duration = job.options.duration
    clock = replace(scheme.clock, start=0.0)  # the run must end at t = 0, even if the stand-in wavelet starts earlier

    axes = zip(model.origin[1:], model.spacing[1:], model.shape[1:], strict=True)
    nodes = [origin + spacing * np.arange(count) for origin, spacing, count in axes]
    columns = [coordinate.ravel() for coordinate in np.meshgrid(*nodes, indexing="ij")]
    gap = DIPOLE_GAP * scheme.block.axes[0].spacing
    depths = model.origin[0] + np.repeat([gap / 2, -gap / 2], len(traces))  # all lower poles, and then all upper ones
    poles, cells, weights = scheme.points.delta_functions("p", [depths, *(np.tile(x, 2) for x in columns)])
    strength = (1 if job.options.boundary.top == "free" else 2) * math.prod(model.spacing[1:]) / gap
    weights = np.where(poles < len(traces), strength, -strength) * weights * scheme.materials.at(cells).vp ** 2

    def signal(time: float) -> Array:
        """Return the traces as (step, column), `time` steps into each step. The run goes from their end to t = 0."""
        transform = TraceTransform(clock, duration, interval, traces.shape[1], -time, dense=True)
        return transform.transposed(traces, highest=np.pi / interval)[::-1] * interval / clock.dt

    injections: list[Injection | None] = []
    for stage in scheme.schedule.cycle[0]:
        if "p_t" not in stage.forced:
            injections.append(None)
            continue
        series = stage.step * np.sum([weight * signal(time) for time, weight in stage.source_times], axis=0)
        injections.append(injection_from_entries([(cells, np.zeros_like(cells), poles % len(traces), weights)], series))
    samples = clock.sample_count(duration)
    silent = (None,) * len(injections)
    programs = [Program(tier, samples, silent, (), 1, whole_grid_regions(tier, samples), 1.0) for tier in job.tiers]
    return normalised([replace(programs[0], injections=tuple(injections)), *programs[1:]])
