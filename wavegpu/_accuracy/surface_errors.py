"""The errors that a conforming grid has at the surfaces that it follows."""

import math
from collections.abc import Iterator

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import constants
from wavegpu._accuracy.estimate import PredictedError, format_misfit
from wavegpu._accuracy.shots import worst_path_of
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MomentTensor, Shot, coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.tiers import Tiers

MOST_SOURCES = 10  # that are looked at, of those that a shot fires together

# Thresholds, which are held fixed when the constants are fitted.
STEEPEST = 2.0  # the tangent of the slope beyond which the estimate grows no further
RESOLVED_COLUMNS = 5.0  # in the shortest undulation that the grid has right
THIN_FLUID_CELLS = 2.0


def surface_errors(rows: ConformingGrid, shot: Shot) -> Iterator[PredictedError]:
    """Yield the errors of a shot that arise at the ground and at the horizons."""
    worst_path = worst_path_of(rows.problem, shot)
    wavenumber = 2 * np.pi * worst_path.spectrum.rms_frequency / worst_path.speed
    cycles = worst_path.spectrum.rms_frequency * worst_path.time
    yield _boundary_operator_error(rows, wavenumber, cycles)
    yield from _shear_strain_errors(rows, shot)
    yield from _roughness_error(rows, wavenumber, cycles)
    yield from _staircase_error(rows, wavenumber)
    if rows.failures:
        message = (
            f"The grid cannot follow {'; nor '.join(rows.failures)}. There it averages the materials over a staircase, "
            "and waves that pass are wrong by an amount that cannot be estimated."
        )
        yield PredictedError(causes.UnfollowedSurfaceWarning, None, message, always_warns=True)


def has_point_in_a_thin_fluid(tiers: Tiers, shot: Shot) -> bool:
    """Return whether a source or a receiver lies in a layer of fluid that is thin beside the grid's cells.

    The pressure there is a small remainder of the waves around it, so their errors weigh more than any estimate says.
    """
    rows = tiers.conforming
    assert rows
    thicknesses = np.array(
        [
            np.inf if any(layer.solid) or "open" in layer.ends else np.max(layer.bottom.z - layer.top.z)
            for layer in rows.layering.layers
        ]
    )
    cell = max(axis.spacing for axis in rows.regular_grid)
    if thicknesses.min() >= THIN_FLUID_CELLS * cell * max(tiers.factors):
        return False
    points = coordinates([*shot.sources, sampling_points(shot.receivers)], len(rows.regular_grid))
    numbers, _ = rows.locate(points)
    return bool((thicknesses[numbers] < THIN_FLUID_CELLS * cell * tiers.factors_at(len(points) - 1, points)).any())


def _steepness(rows: ConformingGrid) -> float:
    """Return the tangent of the steepest slope in the model's surfaces, but for the cliffs that the grid clears."""
    if not rows.voids:
        return rows.problem.effective.steepness
    return max(float(surface.steepness.max()) for surface in rows.layering.surfaces)


def _column_spacing(rows: ConformingGrid) -> float:
    return max(axis.spacing for axis in rows.regular_grid[1:])


def _boundary_operator_error(rows: ConformingGrid, wavenumber: float, cycles: float) -> PredictedError:
    """Return the error of the SBP boundary operators, which is of third order, on a path of so many periods.

    That of any links is added to it.
    """
    spacing = _column_spacing(rows)
    slope = min(_steepness(rows), STEEPEST)
    misfit = (
        constants.SURFACES_AMPLITUDE
        * (wavenumber * spacing / 0.5) ** 3
        * (1 + constants.SURFACES_SLOPE_FACTOR * slope**2)
        * math.sqrt(1 + cycles / constants.SURFACES_CYCLES)
    )
    misfit = math.hypot(misfit, rows.link_misfit)
    message = (
        f"On the {spacing:.3g} m grid, waves along the surfaces may have a misfit of {format_misfit(misfit)}. "
        "A finer spacing reduces it."
    )
    return PredictedError(causes.SurfacesWarning, misfit, message)


def _shear_strain_errors(rows: ConformingGrid, shot: Shot) -> Iterator[PredictedError]:
    """Yield the errors of moment tensors, and of receivers of vertical strain, that lie right at a solid's surface."""
    ndim = len(rows.regular_grid)
    moments = [source for source in shot.sources[:MOST_SOURCES] if isinstance(source.kind, MomentTensor)]
    misfit = _strain_ripple(rows, coordinates(moments, ndim)) if moments else 0.0
    message = (
        f"A moment tensor shears soft ground right at a surface, where the misfit may be {format_misfit(misfit)}. "
        "Put it a cell deeper, or use a finer spacing."
    )
    yield PredictedError(causes.ShearedSurfaceWarning, misfit, message)

    if {"ezz", "exz", "eyz"} & set(shot.receivers.record):
        misfit = _strain_ripple(rows, coordinates([shot.receivers], ndim))
        message = (
            "Vertical strain is recorded right at a surface of soft ground, where the misfit may be "
            f"{format_misfit(misfit)}. Record it a cell deeper, or use a finer spacing."
        )
        yield PredictedError(causes.StrainAtASurfaceWarning, misfit, message)


def _strain_ripple(rows: ConformingGrid, points: list[Array]) -> float:
    """Return the largest relative error of the shear strain at any of the points.

    On the first rows of an SBP operator that strain has a ripple, which grows as the solid nears being incompressible.
    """
    numbers, levels = rows.locate(points)
    ripples = np.zeros(len(numbers))
    for number in np.unique(numbers):
        layer_rows = rows.layering.layers[number]
        cells_from_ends = (levels, layer_rows.length - levels)
        for is_bottom, end, cells in zip((False, True), layer_rows.ends, cells_from_ends, strict=True):
            if end not in ("free", "leads"):
                continue
            face = rows.layers[number].face(is_bottom)
            is_solid = face.vs > 0
            if is_solid.any():
                speed_ratio = float((face.vp[is_solid] / face.vs[is_solid]).max())
                decay = np.exp(-np.abs(cells) / constants.SHEARED_SURFACE_DEPTH)
                ripple = constants.SHEARED_SURFACE_AMPLITUDE * speed_ratio**2 * decay
                ripples = np.maximum(ripples, np.where(numbers == number, ripple, 0))
    return float(ripples.max())


def _roughness_error(rows: ConformingGrid, wavenumber: float, cycles: float) -> Iterator[PredictedError]:
    """Yield the error from undulations that are too short for the grid's columns, unless all surfaces are level."""
    spacing = _column_spacing(rows)
    misfits = {}
    for followed in filter(None, (rows.free_surface, *rows.horizons)):
        horizon = followed.horizon
        surface = horizon.surface
        if followed is rows.free_surface and rows.voids and rows.voids.ground is not None:  # cut cells take the rest
            surface = surface.with_z(np.where(np.isinf(rows.voids.ground), surface.z, followed.surface.z))
        if not surface.is_level:
            height = float(np.std(surface.z - surface.low_pass(RESOLVED_COLUMNS / 2 * spacing).z))
            misfit = constants.ROUGHNESS_AMPLITUDE * horizon.strength * wavenumber * height
            misfits[horizon.name] = misfit * math.sqrt(1 + cycles)
    if misfits:
        total = math.hypot(*misfits.values())
        worst = max(misfits, key=misfits.__getitem__)
        message = (
            f"The {spacing:.3g} m grid does not resolve the roughness of {worst}. The misfit may be "
            f"{format_misfit(total)}. Smooth that surface, or use a finer spacing."
        )
        yield PredictedError(causes.RoughnessWarning, total, message)


def _staircase_error(rows: ConformingGrid, wavenumber: float) -> Iterator[PredictedError]:
    """Yield the error from sloping surfaces that are known only from the model's arrays, if there are any."""
    row_spacing = rows.problem.effective.model.spacing[0]
    misfits = {}
    for followed in filter(None, (rows.free_surface, *rows.horizons)):
        horizon = followed.horizon
        if not (horizon.surface.is_level or horizon.is_given):
            # An echo goes the surface's offset twice.
            misfits[horizon.name] = 2 * constants.STAIRCASE_OFFSET * horizon.strength * wavenumber * row_spacing
    if misfits:
        total = math.hypot(*misfits.values())
        worst = max(misfits, key=misfits.__getitem__)
        message = (
            f"In the arrays {worst} is a staircase, which places that interface only to part of a cell. The grid "
            f"follows it smoothly, and the misfit may be {format_misfit(total)}, which wg.verify cannot see. Give the "
            "surface itself, with topography= or horizons=."
        )
        yield PredictedError(causes.StaircaseWarning, total, message)
