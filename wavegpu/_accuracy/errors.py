"""The error that a run is expected to have, by its cause, and what to say of it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import interfaces, shear_artefact
from wavegpu._accuracy.detail import detail_misfit
from wavegpu._accuracy.estimate import PredictedError, format_misfit
from wavegpu._accuracy.near_field import has_exact_near_field, near_field_misfit
from wavegpu._accuracy.shots import radiation_power, receivers_near_a_source, worst_path_of
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import gridding
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.edges import AbsorberSizing
from wavegpu._discretisation.stencil_design import midpoint_pairs
from wavegpu._grid.axis import Grid
from wavegpu._medium.medium import Medium
from wavegpu._numerics.anisotropy import is_tilted
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum
from wavegpu._problem.surfaces import rectangular_grid_reason

LEAST_SAMPLING = 2.5  # points per wavelength, below which a run always warns
SNAPSHOT_MISFIT = 0.05  # from which on their dispersion counts


def grid_errors(
    problem: Problem, grid: Grid, operator: Operator, derivatives: tuple[Derivative, ...], shot: Shot
) -> list[PredictedError]:
    """Those that a finer grid reduces."""
    worst_path, spacing = worst_path_of(problem, shot), max(axis.spacing for axis in grid)
    sampling, after = worst_path.speed / worst_path.spectrum.top_frequency / spacing, f"after {worst_path.time:.3g} s"
    dispersion = max(worst_path.grid_misfit(d, axis.spacing) for d, axis in zip(derivatives, grid, strict=True))
    if problem.equation.is_tilted and problem.options.staggered:
        pairs = midpoint_pairs(problem.worst_path, derivatives[-1], spacing)
        dispersion = math.hypot(dispersion, worst_path.tilt_misfit(pairs, spacing, problem.anisotropy_strength))
    coarse = sampling < LEAST_SAMPLING
    if len(problem.options.snapshots):  # they show waves that have gone further than to any receiver
        worst_path = replace(
            worst_path, time=min(problem.options.snapshots.max(), problem.longest_path / worst_path.speed)
        )
        furthest = max(worst_path.grid_misfit(d, axis.spacing) for d, axis in zip(derivatives, grid, strict=True))
        if furthest > max(dispersion, SNAPSHOT_MISFIT):
            dispersion, after = furthest, f"after {worst_path.time:.3g} s"
    surface = gridding.surface_misfit(grid[0], problem)
    jumps, worst = interfaces.misfit(problem, grid, shot, worst_path.spectrum)
    less_dispersion = (
        "Leave dt and operator unset, or use" if problem.options.chooses_spacing else "Use spacing='auto' or"
    )
    finer = "a smaller tolerance" if problem.options.stretch == "auto" else "stretch='auto'"
    return [
        PredictedError(
            causes.DispersionWarning,
            dispersion,
            f"The {spacing:g} m grid has {sampling:.2f} points per wavelength for the slowest wave "
            f"({worst_path.speed:g} m/s at {worst_path.spectrum.top_frequency:g} Hz). With operator={operator.name!r}, expect a "
            f"misfit of {format_misfit(dispersion)} {after}. {less_dispersion} a lower max_frequency.",
            coarse,
        ),
        PredictedError(
            causes.MirroredSurfaceWarning,
            surface,
            f"The top cell is {grid[0].cell_size(np.zeros(1))[0]:.3g} m thick, so expect Rayleigh waves to have a "
            f"misfit of {format_misfit(surface)} across the model. Use {finer}, or a finer spacing.",
        ),
        PredictedError(
            causes.InterfacesWarning,
            jumps,
            f"The {spacing:.3g} m grid does not resolve the model's interfaces, above all {worst}. The misfit may be "
            f"{format_misfit(jumps)}. Measure it with wg.verify; a finer spacing reduces it.",
        ),
    ]


def other_errors(problem: Problem, method: Discretisation, shot: Shot) -> Iterator[PredictedError]:
    worst_path, clock, spectrum = worst_path_of(problem, shot), method.clock, method.spectrum
    yield from _of_edges(problem, method.absorber_sizing, method.block.axes, shot)

    yield _of_texture(problem, shot)
    yield _of_false_shear(problem, shot)

    stepping = worst_path.lost_amplitude(clock.integrator, clock.dt)
    words = f"{clock.integrator.name} at dt={clock.dt:.4g} s leaves a misfit of {{}} after {worst_path.time:.3g} s."
    if clock.corrected:
        words += " Use a smaller dt."
    else:
        stepping = math.hypot(stepping, worst_path.step_misfit(clock.integrator, clock.dt))
        words = f"With dispersion_correction=False, {words} Turn the correction on, or use a smaller dt."
    yield PredictedError(causes.TimeStepWarning, stepping, words.format(format_misfit(stepping)))

    yield _of_wavelet(problem, spectrum, method.regular_grid, method.block.derivatives[-1], shot)
    yield from _unknown(problem, method.regular_grid, shot)


def errors_of_coarsening(problem: Problem, grid: Grid, shot: Shot, of_interfaces: float) -> list[PredictedError]:
    """Those that a grid of spacing="auto" has over and above the model's own, beside the misfit of its interfaces."""
    near = near_field_misfit(problem, grid, gridding.reference_grid(problem), shot)
    dropped = detail_misfit(problem, grid, shot, worst_path_of(problem, shot))
    if problem.effective.model.rho is None:  # there the two estimates are of much the same error
        dropped = math.sqrt(max(dropped**2 - of_interfaces**2, 0))
    grid_words, advice = f"The {max(gridding.spacing_of(grid)):.3g} m grid", "Use spacing='model'."
    return [
        PredictedError(
            causes.NearFieldWarning,
            near,
            f"{grid_words} leaves receivers near a source {format_misfit(near)} off. {advice}",
        ),
        PredictedError(
            causes.DetailWarning,
            dropped,
            f"{grid_words} drops detail of the model, a misfit of {format_misfit(dropped)}. {advice}",
        ),
    ]


def errors_of_a_candidate(problem: Problem, grid: Grid, derivative: Derivative, shot: Shot) -> Iterator[PredictedError]:
    """Those of `other_errors` that bear on the choice of a grid, and can be told before the rest is decided."""
    spectrum = problem.spectrum.carried_by_grid(
        problem.worst_path.speed / max(gridding.spacing_of(grid)), problem.options.dt
    )
    yield _of_wavelet(problem, spectrum, grid, derivative, shot)
    yield _of_texture(problem, shot)
    yield from _unknown(problem, grid, shot)


def _of_wavelet(problem: Problem, spectrum: Spectrum, grid: Grid, derivative: Derivative, shot: Shot) -> PredictedError:
    """The part of a wavelet's long tail that the grid drops, or carries at the wrong speed."""
    worst_path = worst_path_of(problem, shot)
    phase_error = partial(worst_path.phase_error, derivative, max(gridding.spacing_of(grid)))
    lost = spectrum.tail_misfit(radiation_power(shot, len(grid)), problem.options.duration, phase_error)
    carried = float(f"{spectrum.frequency[-1]:.3g}") if math.isinf(spectrum.fade_start) else spectrum.fade_start
    return PredictedError(
        causes.WaveletBandWarning,
        lost,
        f"The wavelet has noise or an abrupt start or end, which reach above the {carried:g} Hz that this grid "
        f"carries. The traces lack that part, a misfit of {format_misfit(lost)}. Set max_frequency={carried:g} to simulate "
        "only the band below it, or taper the wavelet.",
    )


def _of_texture(problem: Problem, shot: Shot) -> PredictedError:
    texture = min(interfaces.texture_misfit(problem, shot, worst_path_of(problem, shot)), 1.0)
    return PredictedError(
        causes.TextureWarning,
        texture,
        "The grid does not resolve the model's interfaces, which lie between nearly all of its samples. The misfit may "
        f"be {format_misfit(texture)}. Measure it with wg.verify; smooth the model, or give each cell several samples.",
    )


@derived
def _converted_false_shear(problem: Problem) -> tuple[float, float]:
    return shear_artefact.converted(problem.effective, problem.slowest / problem.spectrum.top_frequency)


def _of_false_shear(problem: Problem, shot: Shot) -> PredictedError:
    sent, within = shear_artefact.sent(problem.effective.model, shot, problem.spectrum.peak_frequency)
    converted, depth = _converted_false_shear(problem)
    cause, cure = (
        (f"A source lies {'' if within else 'near '}where", "Let delta equal epsilon within a wavelength of the source")
        if within or sent > converted
        else (f"Near z = {depth:.4g} m the medium changes sharply where", "Smooth the model over a wavelength")
    )
    size = math.hypot(sent, converted)
    words = (
        f"{cause} epsilon exceeds delta. There pseudo-acoustic waves give off a shear wave that no rock has and no "
        f"grid resolves. Traces that it reaches may be {'far' if within else format_misfit(size)} off. "
        f"{cure}, or give vs and rho for elastic waves."
    )
    return PredictedError(causes.FalseShearWarning, size, words, within)


def _of_edges(problem: Problem, edges: AbsorberSizing, grid: Grid, shot: Shot) -> Iterator[PredictedError]:
    sources, receivers = (np.array(coordinates(points, len(grid))) for points in (shot.sources, [shot.receivers]))
    returned = edges.reflections(grid, sources, receivers, problem.options.duration)
    if not returned:
        return
    face, total = max(returned, key=returned.__getitem__), math.hypot(*returned.values())
    given = edges.grid[face.axis].ends[face.high]
    advice = (
        "Leave its width unset, to have it chosen."
        if getattr(given, "width", 0) is not None
        else "A wide enough one would be far larger than the model: use 'pml', or give the width."
    )
    yield PredictedError(
        causes.AbsorbersWarning,
        total,
        f"The absorber at the {face.name(len(grid))}, {grid[face.axis].ends[face.high]}, is too thin for these "
        f"wavelengths and angles: the edges may reflect {format_misfit(total)}. {advice}",
    )


def _unknown(problem: Problem, grid: Grid, shot: Shot) -> Iterator[PredictedError]:
    """Errors that do not fall with the spacing, and so have no estimate."""
    effective = problem.effective
    close = receivers_near_a_source(grid, shot).sum()
    if close and not has_exact_near_field(problem, grid, shot):  # most gathers have some, so it is not warned of
        label = f"{close} receiver{'s' * int(close > 1)} within {interfaces.CLOSE:g} cells of a source"
        yield PredictedError(causes.NearFieldWarning, None, "", label=label)
    if effective.model.horizons and not effective.is_conforming:
        words = (
            f"With {rectangular_grid_reason(effective.model, problem.options)} the grid is rectangular, and does not follow the "
            "horizons. Each is taken to lie midway between two samples, which may be half a cell off."
        )
        yield PredictedError(causes.UnfollowedSurfaceWarning, None, words, True)
    if effective.is_conforming:
        return
    if effective.boundary.top == "free" and effective.model.vs is not None and effective.model.vs[0].any():
        yield from _on_an_image(problem, grid, shot)
    if any(name[0] in "es" for name in shot.receivers.record) and _near_a_contact(effective.model, grid, shot):
        words = (
            "Strain is recorded beside a fluid-solid contact that the grid does not follow. The motion jumps there, "
            "so the strain is wrong by an amount that cannot be estimated. Give the contact with horizons=."
        )
        yield PredictedError(causes.UnfollowedSurfaceWarning, None, words, True)
    if effective.is_staircase:
        words = (
            f"The edge of the {effective.cover} is not flat, and the grid makes a staircase of it. Waves that touch that "
            "free surface are wrong by an amount that cannot be estimated, and surface waves most of all."
        )
        yield PredictedError(causes.RoughGroundWarning, None, words, True)
    elif effective.cover and not effective.is_flat:
        words = (
            "A source or a receiver is in the air, so the air is simulated and is not a free surface. The grid does "
            "not resolve so strong a contrast. Put every point on or under the surface if the air does not matter."
        )
        yield PredictedError(causes.AirWarning, None, words, True)
    elif which := interfaces.on_dipping_floor(effective.model, grid, shot):
        words = (
            f"{which} beside a dipping sea floor, or another fluid-solid interface that the grid makes a staircase "
            "of. Motion there does not converge as the spacing falls, so neither the plan nor wg.verify can tell "
            "its error."
        )
        yield PredictedError(causes.DippingSeaFloorWarning, None, words, True)


def _on_an_image(problem: Problem, grid: Grid, shot: Shot) -> Iterator[PredictedError]:
    """A mirror makes each strain across a free surface zero on it, which in a solid they need not be."""
    advice = "Leave operator, stretch and surfaces unset, so that the grid follows the surface."
    depth = sampling_points(shot.receivers).z.min() - problem.effective.top
    strained = any(name[0] in "es" and name not in ("exx", "eyy", "exy") for name in shot.receivers.record)
    if isinstance(shot.receivers, Fibre) and np.ptp(shot.receivers.path.z) == 0:
        strained = False
    if strained and 0 in problem.equation.velocity_axes and depth < 2 * grid[0].spacing:
        words = "Vertical strain is recorded within two cells of a mirrored free surface, and may be 15% wrong there."
        yield PredictedError(causes.StrainAtAMirrorWarning, None, f"{words} {advice}", True)
    if is_tilted(Medium.lossless(problem.effective.model)[0].extras):
        words = (
            "A mirror is no exact free surface for a tilted solid, so waves that touch it are wrong by some percent."
        )
        yield PredictedError(causes.TiltAtAMirrorWarning, None, f"{words} {advice}", True)


def _near_a_contact(model: Model, grid: Grid, shot: Shot) -> bool:
    """Whether any receiver has both a fluid and a solid within a few cells."""
    if model.vs is None:
        return False
    points, steps = coordinates([sampling_points(shot.receivers)], model.ndim), np.linspace(-4, 4, 17)[:, None]
    for a, axis in enumerate(grid):
        places = (x + steps * axis.spacing * (a == b) for b, x in enumerate(points))
        axes = zip(places, model.origin, model.spacing, model.shape, strict=True)
        solid = model.vs[tuple(np.clip(np.rint((x - start) / h).astype(int), 0, n - 1) for x, start, h, n in axes)] > 0
        if (solid != solid[0]).any():
            return True
    return False
