"""The derivatives of the near field that traces gain, by the materials around each source and by its wavelet."""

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
    """Return all that a shot's near field takes from the scheme's medium, which may be traced, source after source."""
    return [values for each in corrections_of(scheme, shot) for values in each.near.surroundings.materials(scheme)]


class NearFieldDerivatives:
    """For one shot. `carriers` give each wavelet the samples that it is differentiated by."""

    def __init__(
        self,
        near_field: NearField,
        shot: Shot,
        parameters: Collection[str],
        carriers: Mapping[Ricker | Wavelet, Wavelet],
    ) -> None:
        self.near_field, self.shot, self.carriers = near_field, shot, carriers
        self.by_medium = bool({*parameters} - {WAVELET})

    @cached_property
    def variable_count(self) -> int:
        return sum(len(each.materials) for each in self.near_field.corrections)

    def added_to(
        self, traces: Mapping[str, Array], changes: Sequence[Array], wavelets: Mapping[int, Array], scale: float
    ) -> dict[str, Array]:
        """Return Born's traces plus `scale` times what changes of the `variables` and of some wavelets do here."""
        changed = {self.shot.sources[number].wavelet: samples for number, samples in wavelets.items()}
        pulses: list[tuple[Ricker | Wavelet, Weights]] = []
        remaining = iter(changes)
        for each in self.near_field.corrections:
            change = np.array(list(islice(remaining, len(each.materials))), float)
            if size := np.abs(change).max():
                pulses.append(
                    (each.wavelet, {key: size * own for key, own in each.derivatives(change[None] / size)[0].items()})
                )
            if each.wavelet in changed:
                carrier = self.carriers[each.wavelet]
                wavelet = Wavelet(changed[each.wavelet], carrier.sample_interval, start=carrier.start)
                pulses.append((wavelet, each.weights))
        return self.near_field.with_pulses(traces, pulses, scale)

    def transposed(self, adjoint_sources: Mapping[str, Array]) -> tuple[list[Array], dict[int, Array]]:
        """Return a misfit's derivatives by the `variables`, and by each wavelet under its first source's number.

        `adjoint_sources` are its derivatives by the traces.
        """
        by_variables, by_wavelets = list[Array](), dict[int, Array]()
        first = {source.wavelet: number for number, source in reversed([*enumerate(self.shot.sources)])}
        for each in self.near_field.corrections:
            weights = {key: own for key, own in each.weights.items() if key[0] in adjoint_sources}
            near = np.flatnonzero(np.any(list(weights.values()), axis=0))
            residuals = {name: np.asarray(values[near], float) for name, values in adjoint_sources.items()}
            by_weights = {key: residuals[key[0]] @ self.near_field.series(each.wavelet, key[1]) for key in weights}
            gradient = np.zeros(each.materials.shape)
            if self.by_medium and any(map(np.any, by_weights.values())):
                varying = _varying(each)
                derivatives = each.derivatives(np.eye(varying.size)[varying.ravel()].reshape(-1, *varying.shape))
                gradient[varying] = [sum(own[key][near] @ by_weights[key] for key in weights) for own in derivatives]
            by_variables += list(gradient)
            for (name, pulse), own in weights.items() if each.wavelet in self.carriers else ():
                carrier = self.carriers[each.wavelet]
                by_series = self.near_field.series_transposed(carrier, pulse, own[near] @ residuals[name])
                by_samples = by_wavelet_samples(carrier, self.near_field.duration, by_series)
                by_wavelets[first[each.wavelet]] = by_wavelets.get(first[each.wavelet], 0) + by_samples
        return by_variables, by_wavelets


def by_wavelet_samples(wavelet: Wavelet, duration: float, by_series: Array) -> Array:
    """Return the derivatives by a wavelet's samples, given those by the series that a run of `duration` makes of it."""
    samples, slopes = Traced(wavelet.samples), GradientAccumulator()
    slopes.add([(wavelet._series(duration, samples).samples, by_series)])  # type: ignore[arg-type]
    return slopes.pop(samples)


def _varying(correction: SourceCorrection) -> Array:
    """Return which materials the run's equation has in each layer, as (material, layer)."""
    scheme, solid = correction.near.scheme, correction.near.surroundings.column.stack.solid
    has_density, has_loss = (
        scheme.discretisation.effective.model.rho is not None,
        scheme.equation.relaxation is not None,
    )
    varying = np.ones(correction.materials.shape, bool)
    varying[VS], varying[RHO], varying[P_LOSS], varying[S_LOSS] = solid, has_density, has_loss, solid & has_loss
    for number, name in enumerate(correction.near.surroundings.anisotropy, ISOTROPIC_MATERIALS):
        varying[number] = (solid | (name == EXCESS)) & (name not in ANGLES)
    return varying
