"""Low-passed wavelets and data. The filter is causal, so it is the same whether or not a record was cut short."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.input import Gather
from wavegpu._imaging.misfits import padded_length, sensor_kind

ORDER = 8  # of Butterworth's filter
RINGING = 12.0  # periods of the corner, after which its response has fallen below a millionth


def low_passed(samples: Array, interval: float, corner: float, count: int) -> Array:
    """`count` samples, along the last axis."""
    length = scipy.fft.next_fast_len(max(count, samples.shape[-1]) + math.ceil(RINGING / corner / interval), real=True)
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(ORDER) + 0.5) / ORDER))
    response = 1 / np.prod(1j * scipy.fft.rfftfreq(length, interval)[:, None] / corner - poles, axis=1)
    return scipy.fft.irfft(scipy.fft.rfft(samples.astype(float), length) * response, length)[..., :count]


def advanced(traces: Array, interval: float, delay: float, phase: float) -> Array:
    """(receiver, time) traces with a delay in seconds and a constant phase in radians taken out of them."""
    length = padded_length(traces.shape[1])
    response = np.exp(1j * (2 * np.pi * scipy.fft.rfftfreq(length, interval) * delay - phase))
    return scipy.fft.irfft(scipy.fft.rfft(traces.astype(float), length) * response, length)[:, : traces.shape[1]]


def shots_below(shots: Sequence[Shot], corner: float, duration: float) -> list[Shot]:
    def filtered(wavelet: Ricker | Wavelet) -> Wavelet:
        series = wavelet._series(duration)
        silent = max(0, math.floor((wavelet._onset - series.start) / series.interval + 1e-6))
        count = len(series.samples) + math.ceil(RINGING / corner / series.interval)
        samples = low_passed(series.samples, series.interval, corner, count)[silent:]
        return Wavelet(samples, series.interval, start=series.start + silent * series.interval)

    wavelets = {own: filtered(own) for own in {source.wavelet for shot in shots for source in shot.sources}}
    return [Shot([replace(s, wavelet=wavelets[s.wavelet]) for s in shot.sources], shot.receivers) for shot in shots]


@dataclass(frozen=True)
class Band(Sequence[Gather]):
    """The data below a corner, with their weights. Each gather is made when it is asked for, and is not kept."""

    gathers: Sequence[Gather]
    interval: float
    corner: float | None  # in Hz; None for the whole band
    near: Sequence[Array] = ()  # for each shot, which receivers to leave out
    gains: Sequence[Mapping[str, float]] = ()  # for each shot, by component: what its data are divided by
    shifts: Mapping[int, Sequence[float]] = field(default_factory=dict)  # by shot: a delay and a phase to take out
    scales: Mapping[str, float] | None = None  # by kind of component: the default weights; None with the user's

    def __len__(self) -> int:
        return len(self.gathers)

    def __getitem__(self, number: Any) -> Any:
        gather = self.gathers[range(len(self))[number]]
        data, weights = dict(gather.data), dict(gather.weights)
        for name, traces in gather.data.items():
            samples = traces.shape[1]
            if shift := self.shifts.get(number):
                data[name] = advanced(data[name], self.interval, *shift)
                was_recorded = np.arange(samples) < samples - shift[0] / self.interval
                weights[name] = weights[name] * was_recorded
            if self.corner:
                data[name] = low_passed(data[name], self.interval, self.corner, samples)
            if self.gains and (gain := self.gains[number].get(name)):
                data[name] = data[name].astype(float) / gain
                if self.scales is None:  # the user's weights are meant for the data in their own units
                    weights[name] = weights[name] * gain
            if self.scales:
                weights[name] = self.scales[sensor_kind(name)] * weights[name]
            if self.near:
                weights[name] = weights[name] * ~self.near[number][:, None]
        return replace(gather, data=data, weights=weights)

    def energies(self, mutes: Iterable[Array | float]) -> dict[str, float]:
        """The sum of the squares of the weighted data, by kind of component, given each shot's mute."""
        energies: dict[str, float] = defaultdict(float)
        for gather, mute in zip(self, mutes, strict=False):
            for name, traces in gather.data.items():
                energies[sensor_kind(name)] += float(np.square(mute * gather.weights[name] * traces, dtype=float).sum())
        if not any(energies.values()):
            raise ValueError("The weights and the mute leave no data that are not zero, so there is nothing to fit.")
        return energies


def balancing_scales(energies: Mapping[str, float]) -> dict[str, float]:
    """Weights under which each kind of component counts alike, and predicting nothing has an l2 misfit of 1."""
    live = sum(map(bool, energies.values()))
    return {kind: energy and math.sqrt(2 / live / energy) for kind, energy in energies.items()}
