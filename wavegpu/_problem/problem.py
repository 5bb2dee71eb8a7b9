"""What is known of a run before a grid is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.derived import KeepsDerived
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.anisotropy import OUT_OF_PLANE, complete_stiffness
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.equation import Equation
from wavegpu._medium.layers import slowest_wave
from wavegpu._medium.medium import Medium
from wavegpu._numerics.low_pass import RINGING_PERIODS
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.surface import Surface
from wavegpu._problem import support
from wavegpu._problem.effective_model import EffectiveModel
from wavegpu._problem.jumps import Jumps
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import PlanBounds
from wavegpu._problem.reference_frequency import reference_frequency, slowing_by_attenuation
from wavegpu._problem.spectrum import FADE_RATIO, Spectrum, low_passed_onset
from wavegpu._problem.worst_path import WorstPath

# Any shorter record is planned like one of this many periods of the top frequency, and so gives the same traces.
LEAST_CYCLES = 75

LEAST_VP_OVER_VS = 1.16  # just above 2 / sqrt(3), at which the bulk modulus vanishes

# In `Equation.velocity_axes`: the vertical motion, and the one that a 2-D model has along y, which is that of SH waves.
VERTICAL, OUT_OF_PLANE_MOTION = 0, 2


@dataclass(frozen=True, eq=False)
class Problem(KeepsDerived):
    """The model, the equation and the band to solve for. Shots with the same wavelets and components share one."""

    effective: EffectiveModel
    options: Options
    equation: Equation
    spectrum: Spectrum
    onset: float  # when the first wavelet starts, in seconds
    slowest: float  # the speed of the slowest wave, in m/s
    q_frequency: float | None = None  # at which the speeds hold, if the model has Q
    extremes: tuple[Model, Model] | None = None  # a fixed plan's slowest and fastest model, in the user's place
    unfollowed_jumps: list[Jumps] | None = None  # if the grid follows some of the model's jumps: the others
    keeps_cells_isotropic: bool = False  # because layered ones would not bear the user's time step

    @classmethod
    def of(cls, effective: EffectiveModel, shot: Shot, options: Options, bounds: PlanBounds | None) -> "Problem":
        """Return the problem of a shot. With `bounds` it suits every model that a fixed plan allows."""
        motions = support.equation_for(effective, shot, options).velocity_axes
        if VERTICAL not in motions:
            effective = effective.with_step(_without_p_waves)
        elif OUT_OF_PLANE_MOTION not in motions and effective.model._anisotropy:
            effective = effective.with_step(_without_sh_anisotropy)
        equation = support.equation_for(effective, shot, options)

        wavelets = list(dict.fromkeys(source.wavelet for source in shot.sources))
        onset = min(wavelet._onset for wavelet in wavelets)
        spectrum = _spectrum_of(wavelets, onset, options, is_fixed=bool(bounds and bounds.holds_wavelet))

        extremes = None
        slowest_model = lossiest_model = effective.model
        if bounds and bounds.bounds:
            extremes = (bounds.slowest, bounds.fastest)
            slowest_model, lossiest_model = map(effective.applied_to, extremes)
        slowest = _slowest_speed(effective, slowest_model, spectrum.top_frequency)
        if effective.flooded and equation.flood:
            slowest = min(slowest, effective.flooded.vp)
        q_frequency = None
        if slowest_model._qualities:
            q_frequency = reference_frequency(slowest_model, wavelets, options.duration)
            slowest *= slowing_by_attenuation(lossiest_model, q_frequency, spectrum.top_frequency)
        return cls(effective, options, equation, spectrum, onset, slowest, q_frequency, extremes)

    @cached_property
    def worst_path(self) -> WorstPath:
        """The wave that the stencil, the time step and the relaxation mechanisms are designed for."""
        duration = self.options.duration
        if not self.options.dt:  # a longer path takes a longer stencil, whose stability limit a given step may exceed
            duration = max(duration, LEAST_CYCLES / self.spectrum.top_frequency)
        # Along sloping rows a wave looks shorter.
        speed = quantise(self.slowest / math.hypot(1, min(self.effective.steepness, 1)))
        return WorstPath(self.spectrum, speed, min(duration, self.longest_path / speed))

    @property
    def longest_path(self) -> float:
        """The model's diagonal in metres. Between periodic sides it is how far the slowest wave goes in the record."""
        if self.effective.boundary.sides == "periodic":
            return quantise(self.slowest, direction=math.ceil) * self.options.duration
        return math.hypot(*(high - low for low, high in self.effective.model.extent.values()))

    @cached_property
    def jumps(self) -> list[Jumps]:
        """The jumps in the model that the grid does not follow, by axis."""
        if self.unfollowed_jumps is not None:
            return self.unfollowed_jumps
        return [Jumps.across(self.effective.model, axis) for axis in range(self.effective.model.ndim)]

    @cached_property
    def anisotropy_strength(self) -> float:
        """How far the stiffness varies with direction, over the modulus of the slowest wave."""
        medium = self.jumps[0].lines
        if not medium.is_anisotropic:
            return 0.0
        stiffness = medium.stiffness()
        longitudinal_range = np.ptp(np.broadcast_arrays(*stiffness.longitudinal_moduli()), axis=0)
        shear_range = np.ptp(np.broadcast_arrays(*stiffness.shear_moduli()), axis=0)
        return float(((longitudinal_range + shear_range) / medium.bounds.mu).max()) / 2

    @property
    def has_reflector(self) -> bool:
        """Whether there is a wall, a free surface or an interface."""
        has_wall = any(side in ("free", "rigid") for side in self.effective.boundary._by_edge.values())
        has_wall |= self.effective.cavities is not None
        return has_wall or bool(self.effective.horizons) or any(len(jumps.line) for jumps in self.jumps)

    def sharp_depths(self, spacing: float) -> list[float]:
        """Return the z of the flat jumps that stay sharp when rows are resampled to a spacing.

        That is done in a solid, and in a fluid with density if the rows are refined. Elsewhere a low-pass does better.
        """
        model, jumps = self.effective.model, self.jumps[0]
        if model.rho is None or self.effective.is_conforming:
            return []
        has_solid = model.vs is not None and bool(jumps.lines.vs.any())
        is_refined = spacing < 0.9 * model.spacing[0]
        return np.unique(jumps.position[jumps.is_flat]).tolist() if has_solid or is_refined else []


def _spectrum_of(wavelets: Sequence[Ricker | Wavelet], onset: float, options: Options, *, is_fixed: bool) -> Spectrum:
    """Return the wavelets' spectrum. If it `is_fixed`, the run may be given other wavelets later."""
    negligible = 1e-10 if options.dtype == np.float64 else 2e-5
    signals = [wavelet._series(options.duration) for wavelet in wavelets]
    spectrum = Spectrum.of(signals, negligible, options.max_frequency)
    if is_fixed:  # what another wavelet has above this band would be aliased, so it is faded out
        return replace(
            spectrum,
            fade_start=spectrum.band_limit,
            band_limit=FADE_RATIO * spectrum.band_limit,
            precursor=RINGING_PERIODS / spectrum.max_frequency,
        )
    if options.max_frequency:
        return replace(spectrum, precursor=max(0.0, onset - low_passed_onset(signals, options.max_frequency)))
    return spectrum


def _slowest_speed(effective: EffectiveModel, model: Model, frequency: float) -> float:
    """Return the speed of the slowest lossless wave in a model that has the effective model's surfaces."""
    if not effective.horizons:
        return Medium.lossless(model).slowest()
    free_surface = None
    if effective.surface:
        free_surface = effective.surface.surface
    elif effective.boundary.top == "free":
        free_surface = Surface.of(model, effective.top)
    return slowest_wave(model, free_surface, [horizon.surface for horizon in effective.horizons], frequency)


def _without_sh_anisotropy(model: Model) -> Model:
    """Return a 2-D model without the parameters that only SH waves feel."""
    return model._replace_unchecked(gamma=None, **dict.fromkeys(OUT_OF_PLANE))


def _without_p_waves(model: Model) -> Model:
    """Return the model for SH waves alone. They do not feel vp, whose least value lets dt and absorbers follow vs."""
    assert model.vs is not None and model.rho is not None
    c44 = complete_stiffness(model.stiffness, 2)["c44"] if model.stiffness else None
    vs = model.vs if c44 is None else np.sqrt(c44 / model.rho)
    if not vs.any():
        raise ValueError("vs is zero everywhere, and a fluid has no SH waves. Use kind='force_y' in a solid.")
    vp = LEAST_VP_OVER_VS * np.where(vs > 0, vs, vs.max())
    if c44 is not None:
        modulus = model.rho * vp**2
        model = model._replace_unchecked(c11=modulus, c13=modulus - 2 * c44, c33=modulus, c55=c44, c15=None, c35=None)
    return model._replace_unchecked(vp=vp, vs=vs, qp=model.qs, epsilon=None, delta=None)
