"""What makes an image usable: a mute for the direct wave, illumination compensation and a Laplacian filter."""

import numpy as np
from scipy.ndimage import correlate1d

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import coordinates
from wavegpu._descriptions.anisotropy import STIFFNESSES, STRENGTHS
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._planning.job import Job

WATER_LEVEL = 0.02  # added to the illumination, as a share of its median, so that shadows are not blown up
DARK = 1e-8  # of the largest illumination. A node with less does not count in that median
ENDED = 0.9999  # the share of a wavelet's energy that has passed when it counts as over


def mute_weights(job: Job, time: Array, speed: float | None) -> Array | float:
    """Return the (receiver, time) weights of a mute at `speed` m/s, or 1 if that is None.

    They are 0 until every source's wavelet has passed at that speed, and rise to 1 over a dominant period.
    """
    if speed is None:
        return 1.0
    ndim = job.model.ndim
    receivers = np.array(coordinates([job.shot.receivers], ndim))
    passing_times = []
    for source in job.shot.sources:
        distances = np.linalg.norm(receivers - coordinates([source], ndim), axis=0)
        source_end = end_time(source.wavelet._series(job.options.duration)) + source.delay
        passing_times.append(distances / speed + source_end)
    since_passing = time - np.max(passing_times, axis=0)[:, None]
    return 1 - fade(since_passing * job.scheme.discretisation.spectrum.peak_frequency, 2.0)


def end_time(wavelet: Series) -> float:
    """Return the time, in seconds, by which nearly all of a wavelet's energy has passed."""
    energy = np.cumsum(wavelet.samples**2)
    return wavelet.start + wavelet.interval * int(np.searchsorted(energy, ENDED * energy[-1]))


def filtered_image(model: Model, parameter: str, image: Array, illumination: Array | None, laplacian: bool) -> Array:
    """Return the image of a parameter, divided by any illumination and then, if asked, under minus the Laplacian.

    The transpose of Born modelling is the correlation of two wavefields times a factor from the model, which is
    2 / (rho vp^3) for vp. Both filters act on the correlation alone. Divided by the illumination, that is in proportion
    to the reflection coefficient, in slow rock and in fast. Without illumination, the factor is put back.
    """
    density = 1.0 if model.rho is None else model.rho
    to_correlation = _reference_size(model, parameter) * density * model.vp.astype(float) ** 2 / 2
    image = image * to_correlation
    if illumination is not None:
        lit = illumination[illumination > DARK * illumination.max()]
        water_level = WATER_LEVEL * np.median(lit) if len(lit) else 1.0
        image = image / (illumination + water_level)
    if laplacian:
        image = _minus_laplacian(image, model.spacing)
    divisor = to_correlation if illumination is None else 1.0
    return np.divide(image, divisor, out=np.zeros(model.shape), where=to_correlation > 0)


def _reference_size(model: Model, parameter: str) -> Array | float:
    """Return what a change of the parameter is measured against: 0 where there can be none, as of vs in a fluid."""
    if parameter in STRENGTHS:
        return 1.0
    size = model._arrays["c33" if parameter in STIFFNESSES else parameter]
    return np.where(np.isfinite(size), size, 0).astype(float)


def _minus_laplacian(image: Array, spacing: tuple[float, ...]) -> Array:
    """Return minus an image's Laplacian, which keeps a reflector's sign and removes the smear of back-scattering."""
    curvatures = [correlate1d(image, [-1, 2, -1], axis, mode="nearest") / h**2 for axis, h in enumerate(spacing)]
    return np.sum(curvatures, axis=0)
