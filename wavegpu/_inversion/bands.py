"""Low-passed wavelets and data. The filter is causal, so it is the same whether or not a record was cut short."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.input import Gather

ORDER = 8  # of Butterworth's filter
RINGING = 12.0  # periods of the corner, after which its response has fallen below a millionth


def low_passed(samples: Array, interval: float, corner: float, count: int) -> Array:
    """`count` samples, along the last axis."""
    length = scipy.fft.next_fast_len(max(count, samples.shape[-1]) + math.ceil(RINGING / corner / interval), real=True)
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(ORDER) + 0.5) / ORDER))
    response = 1 / np.prod(1j * scipy.fft.rfftfreq(length, interval)[:, None] / corner - poles, axis=1)
    return scipy.fft.irfft(scipy.fft.rfft(samples.astype(float), length) * response, length)[..., :count]


def shots_below(shots: Sequence[Shot], corner: float, duration: float) -> list[Shot]:
    def filtered(wavelet: Ricker | Wavelet) -> Wavelet:
        series = wavelet._series(duration)
        silent = max(0, math.floor((wavelet._onset - series.start) / series.interval + 1e-6))
        count = len(series.samples) + math.ceil(RINGING / corner / series.interval)
        samples = low_passed(series.samples, series.interval, corner, count)[silent:]
        return Wavelet(samples, series.interval, start=series.start + silent * series.interval)

    wavelets = {own: filtered(own) for own in {source.wavelet for shot in shots for source in shot.sources}}
    return [Shot([replace(s, wavelet=wavelets[s.wavelet]) for s in shot.sources], shot.receivers) for shot in shots]


class Band(Sequence[Gather]):
    """The data below a corner, if there is one. Like those that they are made from, they are not kept.

    If they are `balanced`, each kind of component is weighted so that all count alike, and traces of zeros would
    have a least-squares misfit of 1. Receivers at which the grid cannot hold a source's near field are then left out.
    """

    def __init__(self, gathers: Sequence[Gather], interval: float, corner: float | None, balanced: bool) -> None:
        self.gathers, self.interval, self.corner = gathers, interval, corner
        self.scales: dict[str, float] = {}
        energies: dict[str, float] = {}
        for name, values in (pair for gather in self for pair in gather.data.items()):
            energies[name[0]] = energies.get(name[0], 0.0) + float(np.square(values, dtype=float).sum())
        if not (live := sum(map(bool, energies.values()))):
            raise ValueError("The data are zero throughout, so there is nothing to fit.")
        if balanced:
            self.scales = {kind: energy and math.sqrt(2 / live / energy) for kind, energy in energies.items()}

    def __len__(self) -> int:
        return len(self.gathers)

    def __getitem__(self, number: Any) -> Any:
        gather = self.gathers[range(len(self))[number]]
        data = {
            name: low_passed(own, self.interval, self.corner, own.shape[1]) if self.corner else own
            for name, own in gather.data.items()
        }
        weights = {name: self.scales.get(name[0], 1.0) * own for name, own in gather.weights.items()}
        return replace(gather, data=data, weights=weights, far=bool(self.scales))
