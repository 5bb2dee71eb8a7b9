"""What is known of a run before a grid is chosen. Shots with the same wavelets and components share it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.derived import KeepsDerived
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.anisotropy import OUT_OF_PLANE, complete_stiffness
from wavegpu._descriptions.model import Model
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
from wavegpu._problem.reference_frequency import reference_frequency, slowing
from wavegpu._problem.spectrum import FADED, Spectrum, low_passed_onset
from wavegpu._problem.worst_path import WorstPath

# Any shorter record is planned like one of this many periods of the top frequency, and so gives the same traces.
LEAST_CYCLES = 75


@dataclass(frozen=True, eq=False)
class Problem(KeepsDerived):
    effective: EffectiveModel
    options: Options
    equation: Equation
    spectrum: Spectrum
    onset: float  # when the first wavelet starts
    slowest: float
    q_frequency: float | None = None  # if the model has Q
    extremes: tuple[Model, Model] | None = None  # with a fixed plan: its slowest and fastest, in the user's place
    unfollowed_jumps: list[Jumps] | None = None  # if the grid follows some of the model's jumps: the others

    @classmethod
    def of(cls, effective: EffectiveModel, shot: Shot, options: Options, envelope: PlanBounds | None) -> "Problem":
        motions = support.equation_for(effective, shot, options).velocity_axes
        if 0 not in motions:
            effective = effective.then(_without_p_waves)
        elif 2 not in motions and effective.model._anisotropy:
            effective = effective.then(
                lambda model: model._replace_unchecked(gamma=None, **dict.fromkeys(OUT_OF_PLANE))
            )
        equation = support.equation_for(effective, shot, options)
        model, wavelets = effective.model, list(dict.fromkeys(source.wavelet for source in shot.sources))
        negligible = 1e-10 if options.dtype == np.float64 else 2e-5
        signals = [wavelet._series(options.duration) for wavelet in wavelets]
        spectrum = Spectrum.of(signals, negligible, options.max_frequency)
        onset = min(wavelet._onset for wavelet in wavelets)
        if envelope and envelope.holds_wavelet:  # what another has above this one's band would be aliased
            spectrum = replace(spectrum, fade_start=spectrum.band_limit, band_limit=FADED * spectrum.band_limit)
            spectrum = replace(spectrum, precursor=RINGING_PERIODS / spectrum.max_frequency)
        elif options.max_frequency:
            spectrum = replace(spectrum, precursor=max(0.0, onset - low_passed_onset(signals, options.max_frequency)))
        extremes = (envelope.slowest, envelope.fastest) if envelope and envelope.bounds else None
        model, lossiest = map(effective.applied_to, extremes) if extremes else (model, model)
        if effective.horizons:
            level = Surface.of(model, effective.top) if effective.boundary.top == "free" else None
            top, horizons = (
                effective.surface.surface if effective.surface else level,
                [h.surface for h in effective.horizons],
            )
            slowest = slowest_wave(model, top, horizons, spectrum.top_frequency)
        else:
            slowest = Medium.lossless(model).slowest()
        reference = None
        if model._qualities:
            reference = reference_frequency(model, wavelets, options.duration)
            slowest *= slowing(lossiest, reference, spectrum.top_frequency)
        return cls(effective, options, equation, spectrum, onset, slowest, reference, extremes)

    @cached_property
    def worst_path(self) -> WorstPath:
        """What the designs are made for."""
        least = (
            0.0 if self.options.dt else LEAST_CYCLES / self.spectrum.top_frequency
        )  # a longer stencil has a lower limit
        # Along sloping rows a wave looks shorter.
        speed = quantise(self.slowest / math.hypot(1, min(self.effective.steepness, 1)))
        duration = max(self.options.duration, least)
        return WorstPath(self.spectrum, speed, min(duration, self.longest_path / speed))

    @property
    def longest_path(self) -> float:
        """The longest path. Between periodic sides, waves go on for the whole record."""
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
        if not (medium := self.jumps[0].lines).is_anisotropic:
            return 0.0
        stiffness = medium.stiffness()
        stretching, shearing = (
            np.broadcast_arrays(*own) for own in (stiffness.longitudinal_moduli(), stiffness.shear_moduli())
        )
        return float(((np.ptp(stretching, axis=0) + np.ptp(shearing, axis=0)) / medium.bounds.mu).max()) / 2

    @property
    def has_reflector(self) -> bool:
        """Whether there is a wall, a free surface or an interface."""
        walls = {"free", "rigid"} & {*vars(self.effective.boundary).values()}
        return bool(walls or self.effective.horizons or any(len(jumps.line) for jumps in self.jumps))

    def sharp_depths(self, spacing: float) -> list[float]:
        """The depths of the flat jumps that stay sharp when rows are resampled. Elsewhere a low-pass does better."""
        model, jumps = self.effective.model, self.jumps[0]
        solid = model.vs is not None and bool(jumps.lines.vs.any())
        wanted = (
            model.rho is not None and not self.effective.is_conforming and (solid or spacing < 0.9 * model.spacing[0])
        )
        return np.unique(jumps.position[jumps.is_flat]).tolist() if wanted else []


def _without_p_waves(model: Model) -> Model:
    """SH waves do not feel vp. Its least value lets the step and the absorbers follow vs."""
    assert model.vs is not None and model.rho is not None
    c = complete_stiffness(model.stiffness, 2) if model.stiffness else {}
    vs = np.sqrt(c["c44"] / model.rho) if c else model.vs
    if not vs.any():
        raise ValueError("vs is zero everywhere, and a fluid has no SH waves. Use kind='force_y' in a solid.")
    vp = 1.16 * np.where(vs > 0, vs, vs.max())
    if c:
        modulus, others = model.rho * vp**2, dict.fromkeys(("c15", "c35"))
        model = model._replace_unchecked(c11=modulus, c13=modulus - 2 * c["c44"], c33=modulus, c55=c["c44"], **others)
    return model._replace_unchecked(vp=vp, vs=vs, qp=model.qs, epsilon=None, delta=None)
