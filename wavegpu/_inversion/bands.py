"""Frequency bands: low-passed wavelets and data, and the data's weights.

The filter is causal, so it gives the same samples whether or not a record was cut short.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.input import Gather
from wavegpu._imaging.misfits import padded_length, sensor_kind

BUTTERWORTH_ORDER = 8
RINGING_PERIODS = 12.0  # of the corner frequency, after which the filter's response has fallen below a millionth


class BandRequest(NamedTuple):
    """One band that an inversion is asked to work through."""

    corner: float | None  # of the low-pass, in Hz; None for the whole band
    iterations: int


def _ringing_samples(corner: float, interval: float) -> int:
    return math.ceil(RINGING_PERIODS / corner / interval)


def low_passed(samples: Array, interval: float, corner: float, count: int) -> Array:
    """Return the first `count` samples of a signal after a Butterworth low-pass at `corner` Hz along its last axis."""
    length = scipy.fft.next_fast_len(max(count, samples.shape[-1]) + _ringing_samples(corner, interval), real=True)
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(BUTTERWORTH_ORDER) + 0.5) / BUTTERWORTH_ORDER))
    frequencies = scipy.fft.rfftfreq(length, interval)
    response = 1 / np.prod(1j * frequencies[:, None] / corner - poles, axis=1)
    return scipy.fft.irfft(scipy.fft.rfft(samples.astype(float), length) * response, length)[..., :count]


def remove_shift(traces: Array, interval: float, delay: float, phase: float) -> Array:
    """Return (receiver, time) traces with a delay in seconds and a constant phase in radians taken out of them."""
    count = traces.shape[1]
    length = padded_length(count)
    response = np.exp(1j * (2 * np.pi * scipy.fft.rfftfreq(length, interval) * delay - phase))
    return scipy.fft.irfft(scipy.fft.rfft(traces.astype(float), length) * response, length)[:, :count]


def _low_passed_wavelet(wavelet: Ricker | Wavelet, corner: float, duration: float) -> Wavelet:
    """Return the wavelet below `corner` Hz. It starts at the wavelet's onset, and lasts until the filter is quiet."""
    series = wavelet._series(duration)
    before_onset = max(0, math.floor((wavelet._onset - series.start) / series.interval + 1e-6))
    count = len(series.samples) + _ringing_samples(corner, series.interval)
    samples = low_passed(series.samples, series.interval, corner, count)[before_onset:]
    return Wavelet(samples, series.interval, start=series.start + before_onset * series.interval)


def low_passed_shots(shots: Sequence[Shot], corner: float, duration: float) -> list[Shot]:
    """Return the shots with their wavelets low-passed at `corner` Hz. Sources that shared a wavelet still do."""
    wavelets = {source.wavelet for shot in shots for source in shot.sources}
    filtered = {wavelet: _low_passed_wavelet(wavelet, corner, duration) for wavelet in wavelets}
    new_shots = []
    for shot in shots:
        sources = [replace(source, wavelet=filtered[source.wavelet]) for source in shot.sources]
        new_shots.append(Shot(sources, shot.receivers))
    return new_shots


@dataclass(frozen=True)
class BandData(Sequence[Gather]):
    """The data of one band, with their weights. Each gather is made when it is asked for, and is not kept."""

    gathers: Sequence[Gather]
    interval: float
    corner: float | None  # in Hz; None for the whole band
    near_source: Sequence[Array] = ()  # for each shot, a mask of the receivers to leave out
    gains: Sequence[Mapping[str, float]] = ()  # for each shot, by component: what its data are divided by
    shifts: Mapping[int, Sequence[float]] = field(default_factory=dict)  # by shot: a delay and a phase to take out
    scales: Mapping[str, float] | None = None  # by kind of component: the default weights; None with the user's

    def __len__(self) -> int:
        return len(self.gathers)

    def __getitem__(self, number: Any) -> Any:
        gather = self.gathers[range(len(self))[number]]  # the range raises the IndexError that ends an iteration
        data = dict(gather.data)
        weights = dict(gather.weights)
        for name in gather.data:
            data[name], weights[name] = self._corrected(number, name, data[name], weights[name])
        return replace(gather, data=data, weights=weights)

    def _corrected(self, number: int, component: str, traces: Array, weights: Array) -> tuple[Array, Array]:
        """Return the band's traces and weights for one component of shot `number`, from those of the whole data."""
        count = traces.shape[1]
        if shift := self.shifts.get(number):
            delay, phase = shift
            traces = remove_shift(traces, self.interval, delay, phase)
            was_recorded = np.arange(count) < count - delay / self.interval
            weights = weights * was_recorded
        if self.corner:
            traces = low_passed(traces, self.interval, self.corner, count)
        gain = self.gains[number].get(component) if self.gains else None
        if gain:
            traces = traces.astype(float) / gain
            if self.scales is None:  # the user's weights are meant for the data in their original units
                weights = weights * gain
        if self.scales:
            weights = self.scales[sensor_kind(component)] * weights
        if self.near_source:
            weights = weights * ~self.near_source[number][:, None]
        return traces, weights

    def energies(self, mutes: Iterable[Array | float]) -> dict[str, float]:
        """Return the sum of the squares of the weighted data, by kind of component. `mutes` has each shot's mute."""
        energies: dict[str, float] = defaultdict(float)
        for gather, mute in zip(self, mutes, strict=False):
            for name, traces in gather.data.items():
                energies[sensor_kind(name)] += float(np.square(mute * gather.weights[name] * traces, dtype=float).sum())
        if not any(energies.values()):
            raise ValueError("The weights and the mute leave no data that are not zero, so there is nothing to fit.")
        return energies


def balancing_scales(energies: Mapping[str, float]) -> dict[str, float]:
    """Return weights under which each kind of component counts alike, and predicting nothing has an l2 misfit of 1."""
    live_kinds = sum(1 for energy in energies.values() if energy)
    return {kind: math.sqrt(2 / live_kinds / energy) if energy else 0.0 for kind, energy in energies.items()}
