"""The errors of a grid that follows surfaces, at those surfaces. The constants are fitted to exact and refined runs."""

import math
from collections.abc import Iterator

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.estimate import PredictedError, format_misfit
from wavegpu._accuracy.shots import worst_path_of
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._discretisation.conforming_grid import ConformingGrid

CLOSURES = 0.0012
SHEARED = 0.0015  # times (vp / vs)^2, for a moment tensor on a surface
RESOLVED = 5.0  # columns in the shortest undulation that the grid has right
ROUGHNESS = 1.0
THIN_FLUID = 2.0  # cells
STAIRCASE = 0.1  # cells by which a smoothed staircase misses the surface that it was made from


def surface_errors(rows: ConformingGrid, shot: Shot) -> Iterator[PredictedError]:
    problem, spacing = rows.problem, max(axis.spacing for axis in rows.regular_grid[1:])
    worst_path, model = worst_path_of(problem, shot), problem.effective.model
    k, cycles = (
        2 * np.pi * worst_path.spectrum.rms_frequency / worst_path.speed,
        worst_path.spectrum.rms_frequency * worst_path.time,
    )
    steep = min(problem.effective.steepness, 2.0)
    size = CLOSURES * (k * spacing / 0.5) ** 3 * (1 + 4 * steep**2) * math.sqrt(1 + cycles / 15)
    words = f"On the {spacing:.3g} m grid, waves along the surfaces may have a misfit of {format_misfit(size)}."
    yield PredictedError(causes.SurfacesWarning, size, f"{words} A finer spacing reduces it.")

    moments = [source for source in shot.sources[:10] if not isinstance(source.kind, str)]
    size = _beside_a_surface(rows, coordinates(moments, model.ndim)).max() if moments else 0.0
    words = f"A moment tensor shears soft ground right at a surface, where the misfit may be {format_misfit(size)}."
    yield PredictedError(
        causes.ShearedSurfaceWarning, float(size), f"{words} Put it a cell deeper, or use a finer spacing."
    )

    if {"ezz", "exz", "eyz"} & {*shot.receivers.record}:
        size = float(_beside_a_surface(rows, coordinates([shot.receivers], model.ndim)).max())
        words = f"Vertical strain is recorded right at a surface of soft ground, where the misfit may be {format_misfit(size)}."
        yield PredictedError(
            causes.StrainAtASurfaceWarning, size, f"{words} Record it a cell deeper, or use a finer spacing."
        )

    rough, vague = {}, {}
    for followed in filter(None, (rows.free_surface, *rows.horizons)):
        horizon, surface = followed.horizon, followed.horizon.surface
        if not surface.is_level:
            lost = surface.z - surface.low_pass(RESOLVED / 2 * spacing).z
            rough[horizon.name] = ROUGHNESS * horizon.strength * k * float(np.std(lost)) * math.sqrt(1 + cycles)
        if not (surface.is_level or horizon.is_given):
            vague[horizon.name] = 2 * STAIRCASE * horizon.strength * k * model.spacing[0]
    if rough:
        size, name = math.hypot(*rough.values()), max(rough, key=rough.__getitem__)
        words = f"The {spacing:.3g} m grid does not resolve the roughness of {name}. The misfit may be {format_misfit(size)}."
        yield PredictedError(causes.RoughnessWarning, size, f"{words} Smooth that surface, or use a finer spacing.")
    if vague:
        size, name = math.hypot(*vague.values()), max(vague, key=vague.__getitem__)
        yield PredictedError(
            causes.StaircaseWarning,
            size,
            f"In the arrays {name} is a staircase, which places that interface only to part of a cell. The grid "
            f"follows it smoothly, and the misfit may be {format_misfit(size)}, which wg.verify cannot see. Give the surface "
            "itself, with topography= or horizons=.",
        )
    if rows.failures:
        words = (
            f"The grid cannot follow {'; nor '.join(rows.failures)}. There it averages the materials over a staircase, "
            "and waves that pass are wrong by an amount that cannot be estimated."
        )
        yield PredictedError(causes.UnfollowedSurfaceWarning, None, words, True)


def has_point_in_a_thin_fluid(rows: ConformingGrid, shot: Shot) -> bool:
    """Return whether a source or a receiver lies in a layer of fluid that is thin beside the grid's cells.

    The pressure there is a small remainder of the waves around it, so their errors weigh more than any estimate says.
    """
    thinnest = THIN_FLUID * max(axis.spacing for axis in rows.regular_grid)
    is_thin = [
        not any(block.solid) and "open" not in block.ends and np.max(block.bottom.z - block.top.z) < thinnest
        for block in rows.layering.layers
    ]
    points = coordinates([*shot.sources, sampling_points(shot.receivers)], len(rows.regular_grid))
    return any(is_thin) and bool(np.array(is_thin)[rows.locate(points)[0]].any())


def _beside_a_surface(rows: ConformingGrid, points: list[Array]) -> Array:
    """The shear strain on a closure's first rows has a ripple, which grows as the solid nears being incompressible."""
    numbers, positions = rows.locate(points)
    sizes = np.zeros(len(numbers))
    for number in np.unique(numbers):
        block, layer = rows.layering.layers[number], rows.layers[number]
        for high, (end, away) in enumerate(zip(block.ends, (positions, block.length - positions), strict=True)):
            if end in ("free", "leads") and (solid := (face := layer.face(bool(high))).vs > 0).any():
                size = SHEARED * float((face.vp[solid] / face.vs[solid]).max()) ** 2
                sizes = np.maximum(sizes, size * np.exp(-np.abs(away) / 0.3) * (numbers == number))
    return sizes
