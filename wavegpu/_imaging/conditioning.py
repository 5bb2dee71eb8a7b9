"""What makes an image usable: a mute for the direct wave, illumination compensation and a Laplacian filter."""

import numpy as np
from scipy.ndimage import correlate1d

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import coordinates
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._running.prepare import Job

# Added to the illumination, as a share of its median, so that shadows are not blown up.
WATER_LEVEL = 0.02


def mute_weights(job: Job, time: Array, velocity: float | None) -> Array | float:
    """0 until every source's wavelet has passed at this speed, rising to 1 over a dominant period."""
    if velocity is None:
        return 1.0
    shot, ndim = job.shot, job.model.ndim
    receivers = np.array(coordinates([shot.receivers], ndim))
    passed = [
        np.linalg.norm(receivers - coordinates([source], ndim), axis=0) / velocity
        + end_of(source.wavelet._series(job.settings.duration))
        for source in shot.sources
    ]
    return 1 - fade((time - np.max(passed, axis=0)[:, None]) * job.scheme.spectrum.peak, 2.0)


def end_of(wavelet: Series) -> float:
    energy = np.cumsum(wavelet.samples**2)
    return wavelet.start + wavelet.interval * int(np.searchsorted(energy, 0.9999 * energy[-1]))


def compensated(image: Array, illumination: Array, vp: Array) -> Array:
    """Divided by the energy that a unit change of vp scatters, as far as the sources decide it."""
    level = WATER_LEVEL * np.median(illumination[illumination > 1e-8 * illumination.max()])
    return image * (vp.astype(float) ** 3 / 2) ** 2 / (illumination + level)


def laplacian_filtered(image: Array, spacing: tuple[float, ...]) -> Array:
    """Minus the Laplacian, which keeps a reflector's sign and removes the smooth smear of back-scattering."""
    return np.sum(
        [correlate1d(image, [-1, 2, -1], axis, mode="nearest") / h**2 for axis, h in enumerate(spacing)], axis=0
    )
