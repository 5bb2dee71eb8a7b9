"""The one place where a problem that does not hold together is refused."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from wavegpu._basics import limits
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import (
    COMPONENTS,
    MOMENT_TENSOR,
    MomentTensor,
    PlaneWave,
    Shot,
    coordinates,
    names_of,
)
from wavegpu._descriptions.components import STRAIN_RATE
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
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
from wavegpu._problem.effective_model import EffectiveModel, in_the_air, surface_of
from wavegpu._problem.options import Options


def equation_of(model: Model, staggered: bool = True) -> Equation:
    if model._is_scalar:
        return Scalar(model.ndim)
    if extras := Medium.lossless(model).extras:
        tilted = is_tilted({name: compact(values) for name, values in extras.items()})
        if model.vs is None:
            return PseudoAcoustic(model.ndim, staggered, tilted=tilted, has_density=model.rho is not None)
        return Anisotropic(model.ndim, staggered, tilted=tilted)
    return (Acoustic if model.vs is None else Elastic)(model.ndim, staggered)


def equation_for(effective: EffectiveModel, shot: Shot, options: Options) -> Equation:
    equation = equation_of(effective.model, options.staggered)
    if effective.model.rho is None:
        asked = {"energy=True": options.energy, "stretch": isinstance(options.stretch, Stretch)}
        if keyword := next((name for name, given in asked.items() if given), None):
            raise ValueError(f"{keyword} is not available for the scalar equation. Give the model rho=.")
    if not isinstance(equation, Acoustic | Elastic):
        return ScalarSystem(equation.ndim) if effective.is_conforming else equation
    if isinstance(options.stretch, Stretch) and effective.boundary.top != "free":
        raise ValueError("stretch refines the mesh under a free surface. Use wg.Boundary(top='free'), or leave it out.")
    if isinstance(equation, Anisotropic) and options.energy:
        equation = replace(equation, tilted=True, keeps_strains=True)
    if isinstance(equation, Elastic):
        equation = replace(equation, sampled_between=effective.is_conforming, across=equation.ndim == 2)
    shown = snapshot_fields(equation, shot, options) if len(options.snapshots) or options.callback else ()
    readings = (equation.observables[name] for name in shown)
    tracked = tuple(dict.fromkeys(f"u{field[1]}" for own in readings if own.order < 0 for field in own.weights))
    if isinstance(equation, Elastic) and equation.across:
        across = polarisations(shot) | {"y" in name for name in snapshot_fields(equation, shot, options)}
        equation = replace(equation, in_plane=False in across, across=True in across)
    return replace(equation, tracked=tracked)


def polarisations(shot: Shot) -> frozenset[bool]:
    """For a 2-D shot: whether the waves that it fires or records move along y."""
    return _fired_along_y(shot) | {"y" in name for name in shot.receivers.record}


def plan_key(shot: Shot) -> tuple[tuple[Ricker | Wavelet, ...], Hashable]:
    """Equal for shots that can share a plan: their wavelets, and what else that depends on."""
    wavelets = tuple(dict.fromkeys(source.wavelet for source in shot.sources))
    return wavelets, (shot.receivers.record, shot.receivers.y is None and polarisations(shot))


def _fired_along_y(shot: Shot) -> frozenset[bool]:
    kinds = {source.kind for source in shot.sources}
    names = ([kind] if isinstance(kind, str) else [name for name, size in vars(kind).items() if size] for kind in kinds)
    return frozenset("y" in name for own in names for name in own)


def snapshot_fields(equation: Equation, shot: Shot, options: Options) -> tuple[str, ...]:
    if options.snapshot_fields is None:
        fibre = shot.receivers.record == (STRAIN_RATE,)
        return tuple(f"v{a}" for a in axis_names(equation.ndim)[::-1]) if fibre else shot.receivers.record
    return names_of("snapshot_fields", options.snapshot_fields, equation.observables)


def check_shot_in_model(model: Model, above: tuple[Array, str] | None, shot: Shot) -> bool:
    """Refuse a shot that does not fit the model, and return whether one of its points is in the air."""
    check_shot(equation_of(model), shot, along_y=True)
    is_fibre_in_the_air = False
    if isinstance(shot.receivers, Fibre):
        along_fibre = [Shot(shot.sources, points) for points in (shot.receivers.path, sampling_points(shot.receivers))]
        try:
            for points in along_fibre:
                check_positions(model, points)
            is_fibre_in_the_air = any(in_the_air(model, above, points) for points in along_fibre)
        except ValueError as error:
            raise ValueError(re.sub(r"Receiver \d+", "A point of the fibre", str(error))) from None
    check_positions(model, shot)
    return in_the_air(model, above, shot) or is_fibre_in_the_air


def check_shot(equation: Equation, shot: Shot, along_y: bool = False) -> None:
    """`along_y` admits the SH waves of a 2-D solid."""
    across = along_y and isinstance(equation, Elastic) and equation.ndim == 2
    equation = replace(equation, across=True) if across and isinstance(equation, Elastic) else equation

    def refuse(what: str, options: Iterable[str], name: str, needed: str) -> None:
        advice = f"Give the model {needed}"
        if "y" in name and equation.ndim == 2:
            advice = "A 2-D model has only x and z" + ", and only a solid moves along y" * ("yy" not in name)
        raise ValueError(
            f"{what} does not exist in the {equation.ndim}-D {equation.name} equation, which has "
            f"{', '.join(options)}. {advice}."
        )

    for kind in dict.fromkeys(source.kind for source in shot.sources):
        if isinstance(kind, str) and kind not in equation.source_kinds:
            refuse(f"kind={kind!r}", equation.source_kinds, kind, "rho=")
        if isinstance(kind, MomentTensor):
            barred = () if equation.ndim == 3 else ("yy",) if across else ("yy", "xy", "yz")
            name = next((name for name in barred if getattr(kind, name)), "")
            if name or MOMENT_TENSOR not in equation.source_kinds:
                refuse(f"A moment tensor{f' with {name}' * bool(name)}", equation.source_kinds, name, "vs= and rho=")
    for name in shot.receivers.record:
        if ("vx" if name == STRAIN_RATE else name) not in equation.observables:
            what = "wg.Fibre" if name == STRAIN_RATE else f"record={name!r}"
            refuse(what, (c for c in COMPONENTS if c in equation.observables), name, "rho=")
    if across and _fired_along_y(shot).isdisjoint("y" in name for name in shot.receivers.record):
        raise ValueError(
            f"In a 2-D model, motion along y (SH waves) and that along x and z never mix, so these sources give no "
            f"{' or '.join(shot.receivers.record)}. Use kind='force_y' with record='vy', or neither."
        )


def check_plane_waves(effective: EffectiveModel, shot: Shot) -> None:
    model = effective.model
    for wave in (source for source in shot.sources if isinstance(source, PlaneWave)):
        if effective.boundary.sides != "periodic":
            raise ValueError("A plane wave has no ends. Use boundary=wg.Boundary(sides='periodic', top='free').")
        row = int(np.clip(round((wave.z - model.origin[0]) / model.spacing[0]), 0, model.shape[0] - 1))
        medium, highest = Medium.in_model(model)[row], float(surface_of(model).z.max())
        if wave.z <= highest or any(
            np.ptp(v) > 1e-3 * np.abs(v).max() for v in (*medium.arrays, *medium.anisotropic_moduli)
        ):
            raise ValueError(
                f"The plane wave at z={wave.z:g} m must start under the surface, where the medium is the same in every "
                "column. Put it in the bedrock."
            )
        solid, shears = bool(medium.vs.any()), wave.component[-1] in "xy"
        if (shears and not solid) or (solid and wave.component == "pressure"):
            raise ValueError(
                f"A plane wave of {wave.component} cannot start at z={wave.z:g} m, in a {('fluid', 'solid')[solid]}. "
                "For a P wave use component='vz'; an S wave needs a solid."
            )
        if model.vs is None and is_tilted(medium.extras):
            raise ValueError(f"A pseudo-acoustic plane wave cannot start at z={wave.z:g} m, where the axis is tilted.")


def check_dimensions(model: Model, shot: Shot) -> None:
    for role, points in (("source", shot.sources), ("receiver", [shot.receivers])):
        if any((point.y is None) != (model.ndim == 2) for point in points):
            advice = "Leave y out" if model.ndim == 2 else "Give x, y and z"
            raise ValueError(f"The model is {model.ndim}-D, which does not match the {role}'s y. {advice}.")


def check_positions(model: Model, shot: Shot) -> None:
    check_dimensions(model, shot)
    extent = model.extent
    if model.topography is not None:  # the ground has a check of its own, and may lie above the first sample
        extent["z"] = (min(extent["z"][0], float(model.topography.min())) - model.spacing[0], extent["z"][1])
    for role, points in (("source", shot.sources), ("receiver", [shot.receivers])):
        for values, (name, (low, high)) in zip(coordinates(points, model.ndim), extent.items(), strict=True):
            slack = 1e-7 * (high - low)  # positions in float32 are this far off
            outside = np.flatnonzero((values < low - slack) | (values > high + slack))
            if len(outside):
                which = "source" if role == "source" and len(points) == 1 else f"{role} {outside[0]}"
                others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
                raise ValueError(
                    f"{which.capitalize()} at {name}={values[outside[0]]:g} m is outside the model{others}: "
                    f"{name} runs from {low:g} to {high:g} m. Positions are metres, not indices, and z points down."
                )


def check_length(duration: float, interval: float, dt: float, start: float) -> None:
    """`start` is when the first step is taken."""
    advice = "duration is in seconds: make the record shorter"
    limits.require(
        duration / interval,
        limits.SAMPLES,
        f"samples in duration={duration:g} s",
        f"{advice}, or sample_interval longer.",
    )
    since = f" and the {-start:g} s of wavelet before it" * (-start > duration)
    limits.require(
        (duration - start) / dt,
        limits.STEPS,
        f"steps of {dt:.3g} s in duration={duration:g} s{since}",
        f"{advice}, or the grid coarser.",
    )


def check_layers(equation: Equation, grid: Grid) -> None:
    """A tilt interpolates strains from small cells to huge ones, which in a thin layer rings too fast for the step."""
    for end in (end for axis in grid for end in axis.ends) if equation.is_tilted else ():
        if isinstance(end, SuperGrid) and end._cells < 4:
            raise ValueError(
                f"An absorber of {end._cells} cells can grow in a tilted medium. Give it at least 4, or no width."
            )


def check_stencil(grid: Grid, operator: Operator, derivative: Derivative, fitted: bool) -> None:
    needed = 2 * derivative._radius + 1
    if grid[-1].periodic and (
        len(derivative.denominator) or derivative._spectral or needed > 2 * MAX_INLINE_RADIUS + 1
    ):
        raise ValueError(f"Periodic sides need an explicit operator of up to 17 points, not {operator.name!r}.")
    for name, axis in zip(axis_names(len(grid)), grid, strict=True):
        if axis.nodes < needed and not (fitted and name == "z") and not axis.periodic:
            raise ValueError(
                f"The grid is too small for the stencil: it has {axis.nodes} nodes along {name}, and "
                f"operator={operator.name!r} needs {needed}. Use a larger model, a finer spacing or a shorter operator."
            )
