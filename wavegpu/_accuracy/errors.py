"""The predicted errors of a shot, each with its message, in the groups in which the planner asks for them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import shear_artefact
from wavegpu._accuracy.detail import detail_misfit
from wavegpu._accuracy.estimate import PredictedError, format_misfit
from wavegpu._accuracy.interfaces import encounters_of, interface_misfit
from wavegpu._accuracy.layered_cells import JumpErrors
from wavegpu._accuracy.near_field import near_field_misfit
from wavegpu._accuracy.shots import grid_at_sources, positions_of, radiation_power, worst_path_of
from wavegpu._accuracy.texture import texture_misfit
from wavegpu._accuracy.unestimated import errors_without_estimate
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import Absorber
from wavegpu._discretisation import gridding
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.stencil_design import midpoint_pairs
from wavegpu._discretisation.tiers import Tiers
from wavegpu._grid.axis import Grid
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum
from wavegpu._problem.worst_path import WorstPath

LEAST_SAMPLING = 2.5  # points per wavelength, below which a run always warns
SNAPSHOT_MISFIT = 0.05  # the dispersion in snapshots counts if it is larger than this


def grid_errors(
    problem: Problem,
    tiers: Tiers,
    operator: Operator,
    derivatives: tuple[Derivative, ...],
    shot: Shot,
    jumps: JumpErrors | None,
) -> list[PredictedError]:
    """Return the errors that a finer grid reduces, and the doubt that none does.

    `derivatives` has the operator's stencil for each axis. There are `jumps` if the cells are layered.
    """
    worst_path = worst_path_of(problem, shot)
    grid = tiers.regular_grid
    return [
        _dispersion_error(problem, grid, operator, derivatives, worst_path),
        _mirrored_surface_error(problem, grid),
        _interface_error(problem, tiers, shot, worst_path.spectrum, jumps),
        _doubt(jumps) if jumps else _texture_error(problem, shot),
    ]


def other_errors(problem: Problem, discretisation: Discretisation, shot: Shot) -> Iterator[PredictedError]:
    """Yield the errors that are not among `grid_errors`, once the time step and the absorbers have been chosen.

    The discretisation is that of the coarsest tier, whose absorbers are the thinnest for their waves.
    """
    grid = discretisation.regular_grid
    yield from _absorber_error(problem, discretisation, shot)
    yield _false_shear_error(problem, shot)
    yield _time_step_error(discretisation, worst_path_of(problem, shot))
    yield _wavelet_error(problem, discretisation.spectrum, grid, discretisation.block.derivatives[-1], shot)
    yield from errors_without_estimate(problem, grid_at_sources(discretisation.tiers, shot), shot)


def errors_of_coarsening(problem: Problem, tiers: Tiers, shot: Shot, of_interfaces: float) -> list[PredictedError]:
    """Return the errors that a grid of spacing="auto" has and the model's grid has not.

    `of_interfaces` is the misfit that is predicted for the interfaces on that grid.
    """
    grid = tiers.regular_grid
    near_field = near_field_misfit(problem, grid_at_sources(tiers, shot), gridding.reference_grid(problem), shot)
    detail = detail_misfit(problem, tiers, shot, worst_path_of(problem, shot))
    if problem.effective.model.rho is None:  # in the scalar equation the two estimates are of much the same error
        detail = math.sqrt(max(detail**2 - of_interfaces**2, 0))
    subject = f"The {max(gridding.spacing_of(grid)):.3g} m grid"
    advice = "Use spacing='model'."
    near_message = f"{subject} leaves receivers near a source {format_misfit(near_field)} off. {advice}"
    detail_message = f"{subject} drops detail of the model, a misfit of {format_misfit(detail)}. {advice}"
    return [
        PredictedError(causes.NearFieldWarning, near_field, near_message),
        PredictedError(causes.DetailWarning, detail, detail_message),
    ]


def errors_of_a_candidate(
    problem: Problem, tiers: Tiers, derivative: Derivative, shot: Shot
) -> Iterator[PredictedError]:
    """Yield those of `other_errors` that bear on the choice of a grid, and are known before the rest is decided."""
    grid = tiers.regular_grid
    spectrum = problem.spectrum.carried_by_grid(
        problem.worst_path.speed / max(gridding.spacing_of(grid)), problem.options.dt
    )
    yield _wavelet_error(problem, spectrum, grid, derivative, shot)
    yield from errors_without_estimate(problem, grid_at_sources(tiers, shot), shot)


def _dispersion_error(
    problem: Problem, grid: Grid, operator: Operator, derivatives: tuple[Derivative, ...], worst_path: WorstPath
) -> PredictedError:
    def on_the_worst_axis(path: WorstPath) -> float:
        axes = zip(derivatives, grid, strict=True)
        return max(path.grid_misfit(derivative, axis.spacing) for derivative, axis in axes)

    options = problem.options
    spacing = max(axis.spacing for axis in grid)
    misfit = on_the_worst_axis(worst_path)
    if problem.equation.is_tilted and options.staggered:
        pairs = midpoint_pairs(problem.worst_path, derivatives[-1], spacing)
        misfit = math.hypot(misfit, worst_path.tilt_misfit(pairs, spacing, problem.anisotropy_strength))
    if len(options.snapshots):  # they show waves that have gone further than to any receiver
        longer_path = replace(worst_path, time=min(options.snapshots.max(), problem.longest_path / worst_path.speed))
        in_snapshots = on_the_worst_axis(longer_path)
        if in_snapshots > max(misfit, SNAPSHOT_MISFIT):
            misfit = in_snapshots
            worst_path = longer_path

    sampling = worst_path.speed / worst_path.spectrum.top_frequency / spacing
    advice = "Leave dt and operator unset, or use" if options.chooses_spacing else "Use spacing='auto' or"
    message = (
        f"The {spacing:g} m grid has {sampling:.2f} points per wavelength for the slowest wave "
        f"({worst_path.speed:g} m/s at {worst_path.spectrum.top_frequency:g} Hz). With operator={operator.name!r}, "
        f"expect a misfit of {format_misfit(misfit)} after {worst_path.time:.3g} s. {advice} a lower max_frequency."
    )
    return PredictedError(causes.DispersionWarning, misfit, message, always_warns=sampling < LEAST_SAMPLING)


def _mirrored_surface_error(problem: Problem, grid: Grid) -> PredictedError:
    misfit = gridding.surface_misfit(grid[0], problem)
    advice = "a smaller tolerance" if problem.options.stretch == "auto" else "stretch='auto'"
    message = (
        f"The top cell is {grid[0].cell_size(np.zeros(1))[0]:.3g} m thick, so expect Rayleigh waves to have a "
        f"misfit of {format_misfit(misfit)} across the model. Use {advice}, or a finer spacing."
    )
    return PredictedError(causes.MirroredSurfaceWarning, misfit, message)


def _interface_error(
    problem: Problem, tiers: Tiers, shot: Shot, spectrum: Spectrum, jumps: JumpErrors | None
) -> PredictedError:
    if jumps:  # layered cells leave only a fluid's edge to isotropic means
        problem = _with_contacts_alone(problem)
    misfit, worst_jump = interface_misfit(encounters_of(problem, tiers, shot, spectrum))
    in_layered_cells = jumps.misfit(tiers) if jumps else 0.0
    is_layered = in_layered_cells > misfit
    if jumps and is_layered:
        worst_jump = jumps.describe_worst(tiers)
    misfit = min(math.hypot(misfit, in_layered_cells), 1.0)
    spacing = max(axis.spacing for axis in tiers.regular_grid)
    message = (
        f"The {spacing:.3g} m grid does not resolve the model's interfaces, above all {worst_jump}. The misfit may be "
        f"{format_misfit(misfit)}. Measure it with wg.verify; a finer spacing reduces it."
    )
    return PredictedError(causes.InterfacesWarning, misfit, message, leans_high=not is_layered)


@derived
def _with_contacts_alone(problem: Problem) -> Problem:
    return replace(problem, unfollowed_jumps=[jumps.only(jumps.is_contact) for jumps in problem.jumps])


def _doubt(jumps: JumpErrors) -> PredictedError:
    message = (
        "The model's samples place its sloping jumps only to part of a cell, which leaves the traces unsure by "
        f"{format_misfit(jumps.doubt)}. No finer grid mends that, and wg.verify cannot see it. Sample the model more "
        "finely, or give the surfaces with horizons=."
    )
    return PredictedError(causes.StaircaseWarning, jumps.doubt, message)


def _absorber_error(problem: Problem, discretisation: Discretisation, shot: Shot) -> Iterator[PredictedError]:
    """Yield the error from what the absorbers reflect, unless no echo of theirs arrives."""
    edges = discretisation.absorber_sizing
    grid = discretisation.block.axes
    sources = positions_of(shot.sources, len(grid))
    receivers = positions_of([shot.receivers], len(grid))
    reflections = edges.reflections(grid, sources, receivers, problem.options.duration)
    if not reflections:
        return
    misfit = math.hypot(*reflections.values())
    face = max(reflections, key=reflections.__getitem__)
    requested = edges.grid[face.axis].ends[face.high]
    if isinstance(requested, Absorber) and requested.width is None:
        advice = "A wide enough one would be far larger than the model: use 'pml', or give the width."
    else:
        advice = "Leave its width unset, to have it chosen."
    message = (
        f"The absorber at the {face.name(len(grid))}, {grid[face.axis].ends[face.high]}, is too thin for these "
        f"wavelengths and angles: the edges may reflect {format_misfit(misfit)}. {advice}"
    )
    yield PredictedError(causes.AbsorbersWarning, misfit, message)


def _texture_error(problem: Problem, shot: Shot) -> PredictedError:
    misfit = min(texture_misfit(problem, shot, worst_path_of(problem, shot)), 1.0)
    message = (
        "The grid does not resolve the model's interfaces, which lie between nearly all of its samples. The misfit may "
        f"be {format_misfit(misfit)}. Measure it with wg.verify; smooth the model, or give each cell several samples."
    )
    return PredictedError(causes.TextureWarning, misfit, message, leans_high=True)


@derived
def _false_shear_from_conversion(problem: Problem) -> tuple[float, float]:
    """Return that misfit and the z of its worst place. It looks at the whole model, so shots share it."""
    return shear_artefact.misfit_from_conversion(problem.effective, problem.slowest / problem.spectrum.top_frequency)


def _false_shear_error(problem: Problem, shot: Shot) -> PredictedError:
    from_sources, is_inside = shear_artefact.misfit_from_sources(
        problem.effective.model, shot, problem.spectrum.peak_frequency
    )
    from_conversion, depth = _false_shear_from_conversion(problem)
    misfit = math.hypot(from_sources, from_conversion)
    if is_inside or from_sources > from_conversion:
        place = "A source lies where" if is_inside else "A source lies near where"
        advice = "Let delta equal epsilon within a wavelength of the source"
    else:
        place = f"Near z = {depth:.4g} m the medium changes sharply where"
        advice = "Smooth the model over a wavelength"
    message = (
        f"{place} epsilon exceeds delta. There pseudo-acoustic waves give off a shear wave that no rock has and no "
        f"grid resolves. Traces that it reaches may be {'far' if is_inside else format_misfit(misfit)} off. "
        f"{advice}, or give vs and rho for elastic waves."
    )
    return PredictedError(causes.FalseShearWarning, misfit, message, always_warns=is_inside)


def _time_step_error(discretisation: Discretisation, worst_path: WorstPath) -> PredictedError:
    """Return the error from the integrator's damping, and from its dispersion unless that is corrected."""
    clock = discretisation.clock
    misfit = worst_path.lost_amplitude(clock.integrator, clock.dt)
    if not clock.corrected:
        misfit = math.hypot(misfit, worst_path.step_misfit(clock.integrator, clock.dt))
    effect = (
        f"{clock.integrator.name} at dt={clock.dt:.4g} s leaves a misfit of {format_misfit(misfit)} after "
        f"{worst_path.time:.3g} s."
    )
    if clock.corrected:
        message = f"{effect} Use a smaller dt."
    else:
        message = f"With dispersion_correction=False, {effect} Turn the correction on, or use a smaller dt."
    return PredictedError(causes.TimeStepWarning, misfit, message)


def _wavelet_error(
    problem: Problem, spectrum: Spectrum, grid: Grid, derivative: Derivative, shot: Shot
) -> PredictedError:
    """Return the error from the high frequencies of a wavelet that the grid drops, or carries at the wrong speed."""
    phase_error = partial(worst_path_of(problem, shot).phase_error, derivative, max(gridding.spacing_of(grid)))
    misfit = spectrum.tail_misfit(radiation_power(shot, len(grid)), problem.options.duration, phase_error)
    carried = float(f"{spectrum.frequency[-1]:.3g}") if math.isinf(spectrum.fade_start) else spectrum.fade_start
    message = (
        f"The wavelet has noise or an abrupt start or end, which reach above the {carried:g} Hz that this grid "
        f"carries. The traces lack that part, a misfit of {format_misfit(misfit)}. Set max_frequency={carried:g} to "
        "simulate only the band below it, or taper the wavelet."
    )
    return PredictedError(causes.WaveletBandWarning, misfit, message)
