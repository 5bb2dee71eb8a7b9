"""The derivatives of the near field in the traces, by the materials around each source and by its wavelet."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from wavegpu._basics.traced import GradientAccumulator, Traced
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.anisotropy import ANGLES
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.terms import WAVELET
from wavegpu._numerics.anisotropy import EXCESS
from wavegpu._scheme.near_field.correction import NearField, SourceCorrection, Weights, corrections_of
from wavegpu._scheme.near_field.surroundings import ISOTROPIC_MATERIALS, P_LOSS, RHO, S_LOSS, VS
from wavegpu._scheme.scheme import Scheme


def variables(scheme: Scheme, shot: Shot) -> list[Array]:
    """Return all that a shot's near field takes from the scheme's medium, which may be traced.

    Each variable is one material in the layers around one source. They come source after source.
    """
    materials = []
    for correction in corrections_of(scheme, shot):
        materials += correction.surroundings.materials(scheme)
    return materials


class NearFieldDerivatives:
    """Born modelling and its adjoint for the near field of one shot.

    `carriers` give each wavelet the sampled form whose samples it is differentiated by.
    """

    def __init__(
        self,
        near_field: NearField,
        shot: Shot,
        parameters: Collection[str],
        carriers: Mapping[Ricker | Wavelet, Wavelet],
    ) -> None:
        self.near_field = near_field
        self.shot = shot
        self.carriers = carriers
        self.varies_medium = any(name != WAVELET for name in parameters)

    @cached_property
    def variable_count(self) -> int:
        """How many arrays `variables` returns for this shot."""
        return sum(len(correction.materials) for correction in self.near_field.corrections)

    def added_to(
        self, traces: Mapping[str, Array], changes: Sequence[Array], wavelets: Mapping[int, Array], scale: float
    ) -> dict[str, Array]:
        """Return Born's traces plus `scale` times the change of the near field.

        `changes` are those of the `variables`. `wavelets` are the changes of wavelets' samples, by a source's number.
        """
        wavelet_changes = {self.shot.sources[number].wavelet: samples for number, samples in wavelets.items()}
        pulses: list[tuple[Ricker | Wavelet, Weights]] = []
        remaining = iter(changes)
        for correction in self.near_field.corrections:
            change = np.array(list(islice(remaining, len(correction.materials))), float)
            size = np.abs(change).max()
            if size:
                (per_unit,) = correction.derivatives(change[None] / size)
                pulses.append((correction.wavelet, {key: size * channels for key, channels in per_unit.items()}))
            if correction.wavelet in wavelet_changes:
                carrier = self.carriers[correction.wavelet]
                wavelet = Wavelet(wavelet_changes[correction.wavelet], carrier.sample_interval, start=carrier.start)
                pulses.append((wavelet, correction.weights))
        return self.near_field.with_pulses(traces, pulses, scale)

    def transposed(self, adjoint_sources: Mapping[str, Array]) -> tuple[list[Array], dict[int, Array]]:
        """Return a misfit's derivatives by the `variables`, and by each wavelet under its first source's number.

        `adjoint_sources` are its derivatives by the traces.
        """
        first_sources: dict[Ricker | Wavelet, int] = {}
        for number, source in enumerate(self.shot.sources):
            first_sources.setdefault(source.wavelet, number)

        by_variables: list[Array] = []
        by_wavelets: dict[int, Array] = {}
        for correction in self.near_field.corrections:
            weights = {
                (component, pulse): channels
                for (component, pulse), channels in correction.weights.items()
                if component in adjoint_sources
            }
            near = np.flatnonzero(np.any(list(weights.values()), axis=0))
            residuals = {component: np.asarray(traces[near], float) for component, traces in adjoint_sources.items()}
            by_weights = {
                (component, pulse): residuals[component] @ self.near_field.series(correction.wavelet, pulse)
                for component, pulse in weights
            }
            by_variables += list(self._by_materials(correction, near, by_weights))

            if correction.wavelet not in self.carriers:
                continue
            carrier = self.carriers[correction.wavelet]
            number = first_sources[correction.wavelet]
            for (component, pulse), channels in weights.items():
                by_series = self.near_field.series_transposed(carrier, pulse, channels[near] @ residuals[component])
                by_samples = by_wavelet_samples(carrier, self.near_field.duration, by_series)
                by_wavelets[number] = by_wavelets.get(number, 0) + by_samples
        return by_variables, by_wavelets

    def _by_materials(self, correction: SourceCorrection, near: Array, by_weights: Weights) -> Array:
        """Return a misfit's derivatives as (material, layer), from those by the weights in the `near` channels."""
        gradient = np.zeros(correction.materials.shape)
        if self.varies_medium and any(map(np.any, by_weights.values())):
            varying = _varying_materials(correction)
            unit_directions = np.eye(varying.size)[varying.ravel()].reshape(-1, *varying.shape)
            gradient[varying] = [
                sum(derivative[key][near] @ by_weights[key] for key in by_weights)
                for derivative in correction.derivatives(unit_directions)
            ]
        return gradient


def by_wavelet_samples(wavelet: Wavelet, duration: float, by_series: Array) -> Array:
    """Return the derivatives by a wavelet's samples, from those by the series that a run of `duration` makes of it."""
    samples = Traced(wavelet.samples)
    gradients = GradientAccumulator()
    gradients.add([(wavelet._series(duration, samples).samples, by_series)])  # type: ignore[arg-type]
    return gradients.pop(samples)


def _varying_materials(correction: SourceCorrection) -> Array:
    """Return which materials the run's equation has in each layer, as (material, layer)."""
    surroundings = correction.surroundings
    solid = surroundings.column.stack.solid
    has_loss = surroundings.scheme.equation.relaxation is not None
    varying = np.ones(correction.materials.shape, bool)
    varying[VS] = solid
    varying[RHO] = surroundings.scheme.discretisation.effective.model.rho is not None
    varying[P_LOSS] = has_loss
    varying[S_LOSS] = solid & has_loss
    for number, name in enumerate(surroundings.anisotropy, ISOTROPIC_MATERIALS):
        if name in ANGLES:
            varying[number] = False
        elif name != EXCESS:
            varying[number] = solid
    return varying
