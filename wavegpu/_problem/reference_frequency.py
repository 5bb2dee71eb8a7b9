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

# The "loss" of a quality factor Q is arctan(1 / Q) / pi.
LOSS_GAP = 0.05  # between the logarithms of the levels that a model's range of losses is rounded to
NEGLIGIBLE_LOSS = 3e-8  # that of Q = 1e7, which takes 0.03% from a wave in 1000 periods
SAME_FREQUENCY = 1.001  # the ratio within which two wavelets' peaks count as one


def reference_frequency(model: Model, wavelets: Iterable[Ricker | Wavelet], duration: float) -> float:
    """Return the frequency in Hz at which the model's speeds hold.

    That is its `q_frequency`, or else the geometric mean of the frequencies at which the wavelets peak.
    """
    if model.q_frequency:
        return model.q_frequency
    peaks = [_peak_frequency(wavelet, duration) for wavelet in wavelets]
    peaks = [peak for peak in peaks if peak] or [1 / duration]
    return float(f"{math.exp(np.mean(np.log(peaks))):.6g}")


def require_one_reference(model: Model, shots: Sequence[Shot], duration: float) -> None:
    """Refuse shots whose wavelets would give the speeds of one attenuating model different meanings."""
    if model.q_frequency or not model._qualities or not losses_in(Medium.in_model(model)):
        return
    first_shots: dict[frozenset[Ricker | Wavelet], int] = {}
    for number, shot in enumerate(shots):
        first_shots.setdefault(frozenset(source.wavelet for source in shot.sources), number)
    references = [(reference_frequency(model, wavelets, duration), number) for wavelets, number in first_shots.items()]
    lowest, low_shot = min(references)
    highest, high_shot = max(references)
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
    samples = wavelet._series(duration).samples
    interval = wavelet.sample_interval
    count = scipy.fft.next_fast_len(max(16 * len(samples), 4096), real=True)
    amplitude = np.abs(scipy.fft.rfft(samples, count))
    # The series fades out after the record, which is no part of what the source does.
    rate = wavelet.samples[: max(math.ceil((duration - wavelet.start) / interval) + 1, 2)]
    for _ in range(2):
        if np.argmax(amplitude) < 1.5 * count / len(samples) and amplitude[0] > 0.5 * amplitude.max():
            rate = np.diff(rate, prepend=rate[0] if np.ptp(rate) else 0.0)
            amplitude = np.abs(scipy.fft.rfft(rate, count))
            # A ramp's spectrum has many peaks of one height. The first is the one that its length gives.
            is_high_peak = (amplitude > 0.9 * amplitude.max()) & (np.roll(amplitude, -1) < amplitude)
            amplitude[np.argmax(is_high_peak) + 2 :] = 0
    # A parabola through the three highest values places the peak between the frequencies of the transform.
    best = int(np.argmax(amplitude[:-1]))
    before, peak, after = amplitude[[abs(best - 1), best, best + 1]]
    shift = (after - before) / (2 * (2 * peak - before - after) or 1)
    return float(f"{(best + shift) / (count * interval):.4g}")


def slowing_by_attenuation(model: Model, reference: float, top_frequency: float) -> float:
    """Return the least ratio of the speeds in the wavelet's band to the model's speeds, which hold at `reference`.

    With constant Q a speed is proportional to frequency^loss, so the ratio is below 1 if `reference` is above the band.
    """
    middle_of_band = top_frequency / 2
    losses = losses_in(Medium.in_model(model)) if reference > middle_of_band else None
    if not losses:
        return 1.0
    _, largest_loss = rounded_outwards(losses)
    return (middle_of_band / reference) ** largest_loss


def losses_in(medium: Medium, max_over_ranks: Callable[[float], float] = float) -> tuple[float, float] | None:
    """Return the least and the largest loss that is not negligible, or None if the medium does not attenuate."""
    arrays = [compact(medium.extra(name)) for name in (LOSS, SHEAR_LOSS)]
    largest = float(max_over_ranks(max(float(values.max()) for values in arrays)))
    if largest <= NEGLIGIBLE_LOSS:
        return None
    least = min(float(np.min(values, where=values > NEGLIGIBLE_LOSS, initial=largest)) for values in arrays)
    return -float(max_over_ranks(-least)), largest


def rounded_outwards(losses: tuple[float, float]) -> tuple[float, float]:
    """Return a range of losses, widened to the quantised levels around it."""
    return quantise(min(losses), LOSS_GAP), quantise(max(losses), LOSS_GAP, math.ceil)
