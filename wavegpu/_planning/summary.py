"""A discretisation as the `Plan` that users read."""

import math
from collections.abc import Sequence

from wavegpu._accuracy.estimate import SMALLEST_LISTED, Estimate
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import edges, gridding
from wavegpu._discretisation.stability import uniform_frequency
from wavegpu._equations.equation import Law
from wavegpu._numerics import boxes
from wavegpu._planning.plan import Plan, Tier
from wavegpu._problem import support
from wavegpu._problem.options import Options
from wavegpu._problem.surfaces import rectangular_grid_reason
from wavegpu._scheme.scheme import Scheme, coarsest_of

SAMPLES_PER_PERIOD = 4  # at the top frequency, that the traces have at least by default


def sample_interval(scheme: Scheme, options: Options) -> float:
    """Return the traces' interval in seconds, and refuse a record with too many samples or steps."""
    longest = 1 / SAMPLES_PER_PERIOD / scheme.discretisation.spectrum.top_frequency
    interval = options.sample_interval or min(_round_down(longest), options.duration)
    support.check_length(options.duration, interval, scheme.clock.dt, scheme.clock.start)
    return interval


def plan_of(
    options: Options,
    tiers: Sequence[Scheme],
    estimate: Estimate,
    interval: float,
    backend: str,
    memory_bytes: int,
    notes: dict[str, str],
) -> Plan:
    """Return the plan of a shot, but for its run time."""
    discretisation = tiers[0].discretisation
    clock = discretisation.clock
    top_frequency = discretisation.spectrum.top_frequency
    spacing = gridding.spacing_of(discretisation.regular_grid)
    steps = clock.sample_count(options.duration) * clock.stride
    return Plan(
        equation=discretisation.problem.equation.name,
        shape=max(tier.block.shape for tier in tiers),
        spacing=spacing,
        operator=discretisation.operator.name,
        integrator=clock.integrator.name,
        boundary=options.boundary,
        stretch=discretisation.block.axes[0].stretch,
        staggered=discretisation.equation.derivative_kind == "staggered",
        top_frequency=top_frequency,
        points_per_wavelength=discretisation.problem.slowest / top_frequency / max(spacing),
        predicted_misfit=estimate.misfit,
        dt=clock.dt,
        stability_limit=min(tier.discretisation.stability.cfl_dt for tier in tiers),
        dispersion_correction=options.dispersion_correction,
        steps=steps,
        duration=options.duration,
        sample_interval=interval,
        dtype=options.dtype.name,
        backend=backend,
        memory_bytes=memory_bytes,
        notes=notes,
        updates=discretisation.mesh.cell_count * steps,
        tiers=tuple(map(_tier, tiers)) if discretisation.tiers.coarsening else (),
    )


def _tier(scheme: Scheme) -> Tier:
    tiers = scheme.discretisation.tiers
    rows = tiers.rows_of(scheme.tier)
    spacings = tiers.row_spacings()[rows.start : rows.stop]
    return Tier(
        shape=boxes.shape_of(scheme.cells),
        z=tuple(tiers.row_depths()[[rows[0], rows[-1]]].tolist()),
        row_spacing=(float(spacings.min()), float(spacings.max())),
        spacing=gridding.spacing_of(scheme.block.axes[1:]),
    )


def notes(model: Model, options: Options, tiers: Sequence[Scheme], estimate: Estimate) -> dict[str, str]:
    """Return the reasons for the decisions, by the row of the plan's table. Some may be empty."""
    discretisation = coarsest_of(tiers).discretisation
    block, equation, conforming = discretisation.block, discretisation.equation, discretisation.conforming
    rows = {
        "ground": str(discretisation.effective),
        "edges": edges.describe_ends(block.axes, equation.law != Law.ISOTROPIC),
    }
    if gridding.spacing_of(discretisation.regular_grid) != model.spacing or discretisation.tiers.coarsening:
        rows["grid"] = f"resampled from {' x '.join(f'{spacing:g}' for spacing in model.spacing)} m"
    if discretisation.resampler.cells:
        rows["grid"] = ", ".join(filter(None, [rows.get("grid"), "layered where the model jumps"]))
    if conforming:
        rows["surfaces"] = "; not ".join([str(conforming), *conforming.failures])
    elif model._has_surfaces or discretisation.effective.boundary.top == "free":
        reason = rectangular_grid_reason(model, options)
        if reason:
            rows["surfaces"] = f"follows none, since {reason} needs a rectangular grid; a free surface is a mirror"
    if discretisation.attenuation_fit and equation.relaxation:
        rows["attenuation"] = discretisation.attenuation_fit.describe(equation.relaxation, bool(model.q_frequency))
    if isinstance(options.operator, str):
        rows["operator"] = "fitted to the wavelet"
    if block.axes[0].stretch:
        unstretched = uniform_frequency(discretisation.medium.bounds, block.derivatives)
        ratio = discretisation.stability.frequency / unstretched
        rows["stretch"] = f"{block.axes[0].added} more rows, {ratio:.1f} times the steps"
    if estimate.doubt >= SMALLEST_LISTED:
        rows["doubt"] = f"{estimate.doubt:.2%} more, as the samples place sloping jumps only to part of a cell"
    return rows | {"band": str(discretisation.spectrum), "misfit": str(estimate), "left out": estimate.left_out}


def _round_down(value: float) -> float:
    """Return the largest number that is 1, 2, 4 or 5 times a power of ten, and is not above `value`."""
    bound = value * 1.001
    exponent = math.floor(math.log10(bound))
    candidates = (float(f"{digit}e{exponent}") for digit in "1245")
    return max(candidate for candidate in candidates if candidate <= bound)
