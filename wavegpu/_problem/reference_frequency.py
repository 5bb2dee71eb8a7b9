"""The range of a model's attenuation, and the frequency at which its speeds hold."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.fft

from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.arrays import compact
from wavegpu._numerics.quantising import quantise

GAP = 0.05  # between the rungs of the losses that are fitted for


NEGLIGIBLE_LOSS = 3e-8  # that of Q = 1e7, which takes 0.03% from a wave in 1000 periods


SAME_FREQUENCY = 1.001  # the ratio within which two wavelets' peaks count as one


def reference_frequency(model: Model, wavelets: Iterable[Ricker | Wavelet], duration: float) -> float:
    """Return the frequency in Hz at which the model's speeds hold.

    That is its `q_frequency`, or else the geometric mean of the frequencies at which the wavelets peak.
    """
    if model.q_frequency:
        return model.q_frequency
    peaks = [peak for wavelet in wavelets if (peak := _peak_frequency(wavelet, duration))] or [1 / duration]
    return float(f"{math.exp(np.mean(np.log(peaks))):.6g}")


def require_one_reference(model: Model, shots: Sequence[Shot], duration: float) -> None:
    """Refuse shots whose wavelets would give the speeds of one attenuating model different meanings."""
    if model.q_frequency or not model._qualities or not losses_in(Medium.in_model(model)):
        return
    first_shots: dict[frozenset[Ricker | Wavelet], int] = {}
    for number, shot in enumerate(shots):
        first_shots.setdefault(frozenset(source.wavelet for source in shot.sources), number)
    references = [(reference_frequency(model, wavelets, duration), number) for wavelets, number in first_shots.items()]
    (lowest, low_shot), (highest, high_shot) = min(references), max(references)
    if highest > SAME_FREQUENCY * lowest:
        raise ValueError(
            f"The wavelet of shot {low_shot} peaks at {lowest:.4g} Hz, that of shot {high_shot} at {highest:.4g} Hz. "
            "With Q, speeds depend on frequency, and by default the model's are those at the wavelet's peak, so these "
            f"shots would see different media. Give the model q_frequency=, such as {math.sqrt(lowest * highest):.3g}."
        )


def _peak_frequency(wavelet: Ricker | Wavelet, duration: float) -> float:
    """Return where the wavelet's amplitude spectrum peaks, in Hz, or 0 for a wavelet that is silent.

    The spectrum of a step or of a one-sided pulse peaks at 0 Hz, where nothing radiates. Those are differentiated
    until they oscillate, as the ground's velocity does far from a source.
    """
    if isinstance(wavelet, Ricker):
        return wavelet.frequency
    samples, interval = wavelet._series(duration).samples, wavelet.sample_interval
    count = scipy.fft.next_fast_len(max(16 * len(samples), 4096), real=True)
    amplitude = np.abs(scipy.fft.rfft(samples, count))
    # The series fades out after the record, which is no part of what the source does.
    rate = wavelet.samples[: max(math.ceil((duration - wavelet.start) / interval) + 1, 2)]
    for _ in range(2):
        if np.argmax(amplitude) < 1.5 * count / len(samples) and amplitude[0] > 0.5 * amplitude.max():
            rate = np.diff(rate, prepend=rate[0] if np.ptp(rate) else 0.0)
            amplitude = np.abs(scipy.fft.rfft(rate, count))
            # A ramp's spectrum has many peaks of one height. The first is the one that its length gives.
            amplitude[np.argmax((amplitude > 0.9 * amplitude.max()) & (np.roll(amplitude, -1) < amplitude)) + 2 :] = 0
    best = int(np.argmax(amplitude[:-1]))
    before, peak, after = amplitude[[abs(best - 1), best, best + 1]]
    shift = (after - before) / (2 * (2 * peak - before - after) or 1)
    return float(f"{(best + shift) / (count * interval):.4g}")


def slowing(model: Model, reference: float, top: float) -> float:
    """The least that the band's speeds are of the model's. It is below 1 where those are given far above the band."""
    losses = losses_in(Medium.in_model(model)) if reference > top / 2 else None
    return (top / 2 / reference) ** widened(losses)[1] if losses else 1.0


def losses_in(medium: Medium, of_all: Callable[[float], float] = float) -> tuple[float, float] | None:
    """Return the least and the largest loss that is not negligible, or None if the medium does not attenuate.

    `of_all` gives the largest value that any rank has.
    """
    arrays = [compact(medium.extra(name)) for name in (LOSS, SHEAR_LOSS)]
    largest = float(of_all(max(float(values.max()) for values in arrays)))
    least = min(float(np.min(values, where=values > NEGLIGIBLE_LOSS, initial=largest)) for values in arrays)
    return (-float(of_all(-least)), largest) if largest > NEGLIGIBLE_LOSS else None


def widened(losses: Iterable[float]) -> tuple[float, float]:
    """The rungs around them."""
    return quantise(min(losses := [*losses]), GAP), quantise(max(losses), GAP, math.ceil)
