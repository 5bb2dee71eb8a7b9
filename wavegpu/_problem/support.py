"""The one place where a problem that does not hold together is refused, and the equation that suits any other."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import asdict, replace
from enum import Enum

import numpy as np

from wavegpu._basics import limits
from wavegpu._basics.types import axis_names
from wavegpu._descriptions.acquisition import (
    COMPONENTS,
    MOMENT_TENSOR,
    MomentTensor,
    PlaneWave,
    Shot,
    coordinates,
    names_of,
)
from wavegpu._descriptions.components import STRAIN_RATE, directions_of
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.acoustic import Acoustic, ScalarSystem
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.elastic import Elastic
from wavegpu._equations.equation import Equation
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._equations.scalar import Scalar
from wavegpu._grid.axis import Grid
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._medium.medium import Medium
from wavegpu._numerics.anisotropy import is_tilted
from wavegpu._numerics.arrays import compact
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS, Derivative
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.effective_model import (
    Cover,
    EffectiveModel,
    SamplesAbove,
    cavities_of,
    surface_of,
    vacuum_cavities_of,
)
from wavegpu._problem.empty_samples import samples_around
from wavegpu._problem.options import Options
from wavegpu._problem.surfaces import rectangular_grid_reason


class Polarisation(Enum):
    """The two kinds of waves in a 2-D solid, which never mix."""

    IN_PLANE = "P-SV"
    ALONG_Y = "SH"

    @classmethod
    def of(cls, name: str) -> "Polarisation":
        """Return that of a kind of source, of a component of a moment tensor, or of a recorded component."""
        return cls.ALONG_Y if "y" in name else cls.IN_PLANE


# The choice of the equation.


def equation_of(model: Model, staggered: bool = True) -> Equation:
    """Return the equation that a model's arrays call for."""
    if model._is_scalar:
        return Scalar(model.ndim)
    anisotropy = Medium.lossless(model).extras
    if not anisotropy:
        return Acoustic(model.ndim, staggered) if model.vs is None else Elastic(model.ndim, staggered)
    tilted = is_tilted({name: compact(values) for name, values in anisotropy.items()})
    if model.vs is None:
        return PseudoAcoustic(model.ndim, staggered, tilted=tilted, has_density=model.rho is not None)
    return Anisotropic(model.ndim, staggered, tilted=tilted)


def equation_for(effective: EffectiveModel, shot: Shot, options: Options) -> Equation:
    """Return the model's equation with the fields that this shot and these outputs need, and no others."""
    equation = equation_of(effective.model, options.staggered)
    has_stretch = isinstance(options.stretch, Stretch)
    if effective.model.rho is None and (options.energy or has_stretch):
        keyword = "energy=True" if options.energy else "stretch"
        raise ValueError(f"{keyword} is not available for the scalar equation. Give the model rho=.")
    if not isinstance(equation, Acoustic | Elastic):
        return ScalarSystem(equation.ndim) if effective.is_conforming else equation
    if has_stretch and effective.boundary.top != "free":
        raise ValueError("stretch refines the mesh under a free surface. Use wg.Boundary(top='free'), or leave it out.")

    if isinstance(equation, Anisotropic) and options.energy:
        equation = replace(equation, tilted=True, keeps_strains=True)
    if isinstance(equation, Elastic):
        equation = replace(equation, sampled_between=effective.is_conforming, across=equation.ndim == 2)
        if flooded := effective.flooded:
            equation = replace(equation, flooded_by=(flooded.vp, flooded.rho, flooded.loss))
    displacements = _displacements_to_keep(equation, shot, options)
    if isinstance(equation, Elastic) and equation.ndim == 2:
        needed = _polarisations(shot) | set(map(Polarisation.of, snapshot_fields(equation, shot, options)))
        equation = replace(equation, in_plane=Polarisation.IN_PLANE in needed, across=Polarisation.ALONG_Y in needed)
    return replace(equation, tracked=displacements)


def _displacements_to_keep(equation: Equation, shot: Shot, options: Options) -> tuple[str, ...]:
    """Return the displacements that the solver has to integrate, because snapshots or a callback show them."""
    if not (len(options.snapshots) or options.callback):
        return ()
    displacements = []
    for name in snapshot_fields(equation, shot, options):
        reading = equation.observables[name]
        if reading.order < 0:
            displacements += [f"u{directions_of(velocity)}" for velocity in reading.weights]
    return tuple(dict.fromkeys(displacements))


def snapshot_fields(equation: Equation, shot: Shot, options: Options) -> tuple[str, ...]:
    """Return the components that snapshots keep. By default those are the recorded ones, or a fibre's velocities."""
    if options.snapshot_fields is not None:
        return names_of("snapshot_fields", options.snapshot_fields, equation.observables)
    if shot.receivers.record == (STRAIN_RATE,):
        return tuple(f"v{axis}" for axis in reversed(axis_names(equation.ndim)))
    return shot.receivers.record


def plan_key(shot: Shot) -> tuple[tuple[Ricker | Wavelet, ...], Hashable]:
    """Return a key that is equal for shots that can share a plan: their wavelets, and what else the plan depends on."""
    wavelets = tuple(dict.fromkeys(source.wavelet for source in shot.sources))
    is_2d = shot.receivers.y is None
    return wavelets, (shot.receivers.record, _polarisations(shot) if is_2d else None)


def _polarisations(shot: Shot) -> frozenset[Polarisation]:
    """Return the kinds of waves that a 2-D shot fires or records."""
    return _fired_polarisations(shot) | set(map(Polarisation.of, shot.receivers.record))


def _fired_polarisations(shot: Shot) -> frozenset[Polarisation]:
    names: set[str] = set()
    for kind in {source.kind for source in shot.sources}:
        if isinstance(kind, str):
            names.add(kind)
        else:
            names.update(component for component, moment in asdict(kind).items() if moment)
    return frozenset(map(Polarisation.of, names))


# The checks of a shot.


def check_shot_in_model(model: Model, above: SamplesAbove | None, shot: Shot) -> bool:
    """Refuse a shot that does not fit the model, and return whether one of its points is in the air."""
    check_shot(equation_of(model), shot, along_y=True)
    is_fibre_in_the_air = False
    if isinstance(shot.receivers, Fibre):
        along_fibre = [Shot(shot.sources, points) for points in (shot.receivers.path, sampling_points(shot.receivers))]
        try:
            for points in along_fibre:
                check_positions(model, points)
            is_fibre_in_the_air = any(_has_point_in_the_air(model, above, points) for points in along_fibre)
        except ValueError as error:
            raise ValueError(re.sub(r"Receiver \d+", "A point of the fibre", str(error))) from None
    check_positions(model, shot)
    return _has_point_in_the_air(model, above, shot) or is_fibre_in_the_air


def _has_point_in_the_air(model: Model, above: SamplesAbove | None, shot: Shot) -> bool:
    """Return whether a point is in the air, which then has to be simulated. Refuse one in any other void."""
    return _has_point_in_a_cavity(model, shot) | (above is not None and _has_point_above(model, above, shot))


def _name_of_point(number: int, shot: Shot) -> str:
    return f"Source {number}" if number < len(shot.sources) else f"Receiver {number - len(shot.sources)}"


def _has_point_in_a_cavity(model: Model, shot: Shot) -> bool:
    if (cavities := cavities_of(model)) is None:
        return False
    positions = coordinates([*shot.sources, shot.receivers], model.ndim)
    vacuum = vacuum_cavities_of(model)
    if vacuum is not None and (is_in_vacuum := samples_around(vacuum, model, positions).all(axis=0)).any():
        first = int(np.argmax(is_in_vacuum))
        place = ", ".join(f"{name}={x[first]:g}" for name, x in zip(axis_names(model.ndim), positions, strict=True))
        raise ValueError(
            f"{_name_of_point(first, shot)} at {place} m is in a vacuum, where vp is 0. Put it on or in matter."
        )
    return bool(samples_around(cavities, model, positions).all(axis=0).any())


def _has_point_above(model: Model, above: SamplesAbove, shot: Shot) -> bool:
    z, *across = coordinates([*shot.sources, shot.receivers], model.ndim)
    surface = surface_of(model)
    surface_z = surface(across)
    cell = model.spacing[0]
    # Another interpolant of a rough surface, or the true ground on a staircase, can be a little higher.
    highest_allowed = np.minimum(surface_z, surface.highest_around(across)) - cell * (
        ON_SURFACE + (0 if surface.is_level else 0.25)
    )
    if above.cover is not Cover.TOPOGRAPHY and np.ptp(above.rows):
        rows = above.rows[model._nearest_node(across, first_axis=1)]
        highest_allowed = np.minimum(highest_allowed, model.origin[0] + cell * (rows - 1 - ON_SURFACE))
    is_too_high = z < highest_allowed
    if not is_too_high.any():
        return False
    if above.cover is Cover.AIR:
        return True

    first = int(np.argmax(is_too_high))
    point = _name_of_point(first, shot)
    if above.cover is Cover.VACUUM:
        where = "in the vacuum. The surface lies midway between the last sample of zeros and the next,"
    else:
        where = "above the ground. That lies"
    raise ValueError(
        f"{point} at z={z[first]:g} m is {where} at z={surface_z[first]:g} m there. Put it on or under that, or give "
        "it depth= in place of z."
    )


def check_shot(equation: Equation, shot: Shot, along_y: bool = False) -> None:
    """Refuse sources and records that the equation does not have. `along_y` admits the SH waves of a 2-D solid."""
    has_sh_waves = False
    if along_y and isinstance(equation, Elastic) and equation.ndim == 2:
        has_sh_waves = True
        equation = replace(equation, across=True)

    for kind in dict.fromkeys(source.kind for source in shot.sources):
        if isinstance(kind, MomentTensor):
            _check_moment_tensor(equation, kind, has_sh_waves=has_sh_waves)
        elif kind not in equation.source_kinds:
            raise _not_in_equation(equation, f"kind={kind!r}", equation.source_kinds, kind, "rho=")
    for name in shot.receivers.record:
        is_fibre = name == STRAIN_RATE
        if ("vx" if is_fibre else name) not in equation.observables:
            available = [component for component in COMPONENTS if component in equation.observables]
            raise _not_in_equation(equation, "wg.Fibre" if is_fibre else f"record={name!r}", available, name, "rho=")
    if has_sh_waves and _fired_polarisations(shot).isdisjoint(map(Polarisation.of, shot.receivers.record)):
        raise ValueError(
            f"In a 2-D model, motion along y (SH waves) and that along x and z never mix, so these sources give no "
            f"{' or '.join(shot.receivers.record)}. Use kind='force_y' with record='vy', or neither."
        )


def _check_moment_tensor(equation: Equation, tensor: MomentTensor, *, has_sh_waves: bool) -> None:
    """Refuse a moment tensor that has a component which a 2-D model lacks, or that is in no solid."""
    if equation.ndim == 2:
        for name in ["yy"] if has_sh_waves else ["yy", "xy", "yz"]:
            if getattr(tensor, name):
                raise _not_in_equation(
                    equation, f"A moment tensor with {name}", equation.source_kinds, name, "vs= and rho="
                )
    if MOMENT_TENSOR not in equation.source_kinds:
        raise _not_in_equation(equation, "A moment tensor", equation.source_kinds, "", "vs= and rho=")


def _not_in_equation(equation: Equation, subject: str, available: Iterable[str], name: str, needed: str) -> ValueError:
    """Return the error for a source or a record, called `name`, that takes a model with the arrays `needed`."""
    if "y" not in name or equation.ndim == 3:
        advice = f"Give the model {needed}"
    elif "yy" in name:
        advice = "A 2-D model has only x and z"
    else:
        advice = "A 2-D model has only x and z, and only a solid moves along y"
    return ValueError(
        f"{subject} does not exist in the {equation.ndim}-D {equation.name} equation, which has "
        f"{', '.join(available)}. {advice}."
    )


def check_plane_waves(effective: EffectiveModel, shot: Shot) -> None:
    """Refuse a plane wave without periodic sides, or in a medium that cannot carry it from where it starts."""
    for source in shot.sources:
        if isinstance(source, PlaneWave):
            _check_plane_wave(effective, source)


def _check_plane_wave(effective: EffectiveModel, wave: PlaneWave) -> None:
    if effective.boundary.sides != "periodic":
        raise ValueError("A plane wave has no ends. Use boundary=wg.Boundary(sides='periodic', top='free').")
    model = effective.model
    row = int(np.clip(round((wave.z - model.origin[0]) / model.spacing[0]), 0, model.shape[0] - 1))
    medium = Medium.in_model(model)[row]
    varies = any(
        np.ptp(values) > 1e-3 * np.abs(values).max() for values in (*medium.arrays, *medium.anisotropic_moduli)
    )
    if varies or wave.z <= float(surface_of(model).z.max()):
        raise ValueError(
            f"The plane wave at z={wave.z:g} m must start under the surface, where the medium is the same in every "
            "column. Put it in the bedrock."
        )
    is_solid = bool(medium.vs.any())
    is_s_wave = wave.component[-1] in "xy"
    if (is_s_wave and not is_solid) or (is_solid and wave.component == "pressure"):
        raise ValueError(
            f"A plane wave of {wave.component} cannot start at z={wave.z:g} m, in a "
            f"{'solid' if is_solid else 'fluid'}. For a P wave use component='vz'; an S wave needs a solid."
        )
    if model.vs is None and is_tilted(medium.extras):
        raise ValueError(f"A pseudo-acoustic plane wave cannot start at z={wave.z:g} m, where the axis is tilted.")


def check_dimensions(model: Model, shot: Shot) -> None:
    """Refuse points that have a y in a 2-D model, or none in a 3-D one."""
    for role, points in (("source", shot.sources), ("receiver", [shot.receivers])):
        if any((point.y is None) != (model.ndim == 2) for point in points):
            advice = "Leave y out" if model.ndim == 2 else "Give x, y and z"
            raise ValueError(f"The model is {model.ndim}-D, which does not match the {role}'s y. {advice}.")


def check_positions(model: Model, shot: Shot) -> None:
    """Refuse points that lie outside the model."""
    check_dimensions(model, shot)
    extent = model.extent
    if model.topography is not None:  # it may lie above the first sample, and points above it are checked elsewhere
        top, bottom = extent["z"]
        extent["z"] = (min(top, float(model.topography.min())) - model.spacing[0], bottom)
    for role, points in (("Source", shot.sources), ("Receiver", [shot.receivers])):
        for values, (axis, (low, high)) in zip(coordinates(points, model.ndim), extent.items(), strict=True):
            slack = 1e-7 * (high - low)  # positions in float32 are this far off
            outside = np.flatnonzero((values < low - slack) | (values > high + slack))
            if not len(outside):
                continue
            point = role if role == "Source" and len(points) == 1 else f"{role} {outside[0]}"
            others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
            raise ValueError(
                f"{point} at {axis}={values[outside[0]]:g} m is outside the model{others}: "
                f"{axis} runs from {low:g} to {high:g} m. Positions are metres, not indices, and z points down."
            )


# The checks of a discretisation.


def check_rectangular_grid(model: Model, options: Options) -> None:
    """Refuse the walls that only a grid which follows surfaces can have."""
    reason = rectangular_grid_reason(model, options)
    if vacuum_cavities_of(model) is not None:
        raise ValueError(
            f"The model has vacuum under the ground, and {reason} needs a grid without voids. Leave that out."
        )
    if model.vs is not None and "free" in (options.boundary.sides, options.boundary.bottom):
        raise ValueError(f"With {reason}, only the top of a solid can be free. Leave that out.")


def check_length(duration: float, interval: float, dt: float, start: float) -> None:
    """Refuse a record with too many samples or time steps. `start` is the time of the first step."""
    advice = "duration is in seconds: make the record shorter"
    limits.require(
        duration / interval,
        limits.SAMPLES,
        f"samples in duration={duration:g} s",
        f"{advice}, or sample_interval longer.",
    )
    long_precursor = f" and the {-start:g} s of wavelet before it" if -start > duration else ""
    limits.require(
        (duration - start) / dt,
        limits.STEPS,
        f"steps of {dt:.3g} s in duration={duration:g} s{long_precursor}",
        f"{advice}, or the grid coarser.",
    )


def check_super_grid_layers(equation: Equation, grid: Grid) -> None:
    """Refuse a thin super-grid layer in a tilted medium.

    A tilt interpolates strains from small cells to huge ones, which in a thin layer rings too fast for the time step.
    """
    if not equation.is_tilted:
        return
    for axis in grid:
        for end in axis.ends:
            if isinstance(end, SuperGrid) and end._cells < 4:
                raise ValueError(
                    f"An absorber of {end._cells} cells can grow in a tilted medium. Give it at least 4, or no width."
                )


def check_stencil(grid: Grid, operator: Operator, derivative: Derivative, is_conforming: bool) -> None:
    """Refuse an operator that is too long for the grid, or that cannot wrap around periodic sides."""
    points = 2 * derivative._radius + 1
    is_explicit = not (len(derivative.denominator) or derivative._spectral)
    if grid[-1].periodic and not (is_explicit and derivative._radius <= MAX_INLINE_RADIUS):
        raise ValueError(f"Periodic sides need an explicit operator of up to 17 points, not {operator.name!r}.")
    for name, axis in zip(axis_names(len(grid)), grid, strict=True):
        has_sbp_rows = is_conforming and name == "z"
        if axis.nodes < points and not has_sbp_rows and not axis.periodic:
            raise ValueError(
                f"The grid is too small for the stencil: it has {axis.nodes} nodes along {name}, and "
                f"operator={operator.name!r} needs {points}. Use a larger model, a finer spacing or a shorter operator."
            )
