"""What a derivative is taken by: arrays of the model, and the wavelets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fixed_plan import check_variable
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.terms import WAVELET
from wavegpu._scheme.program import power_of_two

Carriers = Mapping[Ricker | Wavelet, Wavelet]


def parameter_names(model: Model, parameters: Any) -> tuple[str, ...]:
    """vp by default."""
    checks.instance("model", model, Model)
    names = ["vp"] if parameters is None else [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise ValueError(f"parameters={checks.brief(parameters)} must name at least one, such as ('vp', 'vs').")
    return tuple(dict.fromkeys(check_variable(model, name, (WAVELET,)) for name in names))


def as_given(by_wavelet: Sequence[Array]) -> Any:
    """One array if all sources share a wavelet, and else a list in the order of their first use."""
    return by_wavelet[0] if len(by_wavelet) == 1 else list(by_wavelet)


@dataclass(frozen=True)
class Changes:
    """In units of `unit`, in which they are about as large as what they change."""

    arrays: dict[str, Array]
    wavelets: dict[Ricker | Wavelet, Array]
    unit: float

    @classmethod
    def of(cls, model: Model, carriers: Carriers, given: Mapping[str, Any]) -> "Changes":
        arrays = {name: _like_model(model, name, values) for name, values in given.items() if name != WAVELET}
        wavelets = _like_wavelets(carriers, given[WAVELET]) if WAVELET in given else {}
        pairs = [(own, model._arrays[name]) for name, own in arrays.items()]
        pairs += [(own, carriers[wavelet].samples) for wavelet, own in wavelets.items()]
        unit = power_of_two(max(np.abs(change).max() / _size(values) for change, values in pairs))
        return cls({n: own / unit for n, own in arrays.items()}, {w: own / unit for w, own in wavelets.items()}, unit)

    def of_wavelets(self, shot: Shot) -> dict[int, Array]:
        """By the number of a source that has each."""
        numbers = {source.wavelet: number for number, source in enumerate(shot.sources)}
        return {number: self.wavelets[wavelet] for wavelet, number in numbers.items() if wavelet in self.wavelets}


def _size(values: Array) -> float:
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0)) or 1.0


def _like_model(model: Model, name: str, given: Any) -> Array:
    values = checks.real_array(f"d{name}", given, np.float64)
    if values.shape != model.shape:
        raise ValueError(f"d{name} has shape {values.shape} and the model {model.shape}. Give the same shape.")
    return values


def _like_wavelets(carriers: Carriers, given: Any) -> dict[Ricker | Wavelet, Array]:
    entries = [given] if len(carriers) == 1 else given
    if not isinstance(entries, Sequence | np.ndarray) or len(entries) != len(carriers):
        raise ValueError(f"The sources have {len(carriers)} wavelets. Give a list with a change for each.")
    found = {}
    for (wavelet, carrier), entry in zip(carriers.items(), entries, strict=True):
        found[wavelet] = checks.real_array("The change of the wavelet", entry, np.float64)
        if found[wavelet].shape != carrier.samples.shape:
            raise ValueError(
                f"The change of the wavelet has shape {found[wavelet].shape}, not {carrier.samples.shape}."
            )
    return found
