"""What a derivative is taken by: arrays of the model, and the samples of the wavelets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fixed_plan import check_variable
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.terms import WAVELET
from wavegpu._outputs.output import sample_times
from wavegpu._scheme.program import power_of_two

SampledWavelets = Mapping[Ricker | Wavelet, Wavelet]  # for each of the sources' wavelets, its `sampled_wavelet`


def parameter_names(model: Model, parameters: Any) -> tuple[str, ...]:
    """Return the checked, distinct names in a user's `parameters=`, which is one name, several, or None for vp."""
    checks.instance("model", model, Model)
    names = []
    if parameters is None:
        names = ["vp"]
    elif isinstance(parameters, str):
        names = [parameters]
    elif isinstance(parameters, Iterable):
        names = list(parameters)
    if not names:
        raise ValueError(f"parameters={checks.brief(parameters)} must name at least one, such as ('vp', 'vs').")
    return tuple(dict.fromkeys(check_variable(model, name, (WAVELET,)) for name in names))


def sampled_wavelet(wavelet: Ricker | Wavelet, duration: float, interval: float) -> Wavelet:
    """Return a wavelet with the samples that it is differentiated by. A Ricker wavelet's are at the traces' times."""
    if isinstance(wavelet, Wavelet):
        return wavelet
    return Wavelet(wavelet(sample_times(duration, interval)), interval)


@dataclass(frozen=True)
class Perturbation:
    """Changes of a model's arrays and of the wavelets' samples, for Born modelling.

    They are in units of `unit`, a power of two that makes the largest about as large as what it changes.
    """

    arrays: dict[str, Array]
    wavelets: dict[Ricker | Wavelet, Array]
    unit: float

    @classmethod
    def of(cls, model: Model, sampled: SampledWavelets, changes: Mapping[str, Any]) -> "Perturbation":
        """Check and scale the change of each parameter. That of "wavelet" is a list, with one for each of `sampled`."""
        arrays = {name: _model_change(model, name, change) for name, change in changes.items() if name != WAVELET}
        wavelets = _wavelet_changes(sampled, changes[WAVELET]) if WAVELET in changes else {}
        sizes = [_relative_size(change, model._arrays[name]) for name, change in arrays.items()]
        sizes += [_relative_size(change, sampled[wavelet].samples) for wavelet, change in wavelets.items()]
        unit = power_of_two(max(sizes))
        return cls(
            arrays={name: change / unit for name, change in arrays.items()},
            wavelets={wavelet: change / unit for wavelet, change in wavelets.items()},
            unit=unit,
        )

    def wavelets_of(self, shot: Shot) -> dict[int, Array]:
        """Return the changes of a shot's wavelets, each under the number of a source that has that wavelet."""
        numbers = {source.wavelet: number for number, source in enumerate(shot.sources)}
        return {number: self.wavelets[wavelet] for wavelet, number in numbers.items() if wavelet in self.wavelets}


def _relative_size(change: Array, original: Array) -> float:
    """Return the largest change over the largest finite value of what it changes, or over 1 if that is 0."""
    largest = float(np.max(np.abs(original), where=np.isfinite(original), initial=0))
    return float(np.abs(change).max() / (largest or 1.0))


def _model_change(model: Model, name: str, change: ArrayLike) -> Array:
    checked = checks.real_array(f"d{name}", change, np.float64)
    if checked.shape != model.shape:
        raise ValueError(f"d{name} has shape {checked.shape} and the model {model.shape}. Give the same shape.")
    return checked


def _wavelet_changes(sampled: SampledWavelets, changes: Any) -> dict[Ricker | Wavelet, Array]:
    if not isinstance(changes, Sequence | np.ndarray) or len(changes) != len(sampled):
        raise ValueError(f"The sources have {len(sampled)} wavelets. Give a list with a change for each.")
    by_wavelet = {}
    for wavelet, change in zip(sampled, changes, strict=True):
        checked = checks.real_array("The change of the wavelet", change, np.float64)
        shape = sampled[wavelet].samples.shape
        if checked.shape != shape:
            raise ValueError(f"The change of the wavelet has shape {checked.shape}, not {shape}.")
        by_wavelet[wavelet] = checked
    return by_wavelet
