"""What makes an image usable: a mute for the direct wave, illumination compensation and a Laplacian filter."""

import numpy as np
from scipy.ndimage import correlate1d

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import coordinates
from wavegpu._descriptions.anisotropy import STIFFNESSES, STRENGTHS
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._planning.job import Job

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
        + (end_of(source.wavelet._series(job.options.duration)) + source.delay)
        for source in shot.sources
    ]
    return 1 - fade((time - np.max(passed, axis=0)[:, None]) * job.scheme.discretisation.spectrum.peak_frequency, 2.0)


def end_of(wavelet: Series) -> float:
    energy = np.cumsum(wavelet.samples**2)
    return wavelet.start + wavelet.interval * int(np.searchsorted(energy, 0.9999 * energy[-1]))


def filtered(model: Model, parameter: str, image: Array, illumination: Array | None, laplacian: bool) -> Array:
    """An image of a parameter, divided by any illumination and then, if asked, under minus the Laplacian.

    The transpose of Born modelling is the correlation of two wavefields times a factor from the model, which is
    2 / (rho vp^3) for vp. Both filters act on the correlation alone. Divided by the illumination, that is in proportion
    to the reflection coefficient, in slow rock and in fast. Without illumination, the factor is put back.
    """
    density = 1.0 if model.rho is None else model.rho
    to_correlation = _size_of(model, parameter) * density * model.vp.astype(float) ** 2 / 2
    image = image * to_correlation
    if illumination is not None:
        lit = illumination[illumination > 1e-8 * illumination.max()]
        image = image / (illumination + (WATER_LEVEL * np.median(lit) if len(lit) else 1.0))
    if laplacian:
        image = _minus_laplacian(image, model.spacing)
    divisor = to_correlation if illumination is None else 1.0
    return np.divide(image, divisor, out=np.zeros(model.shape), where=to_correlation > 0)


def _size_of(model: Model, parameter: str) -> Array | float:
    """What a change of the parameter is measured against. It is 0 where there can be none, as for vs in a fluid."""
    if parameter in STRENGTHS:
        return 1.0
    values = model._arrays["c33" if parameter in STIFFNESSES else parameter]
    return np.where(np.isfinite(values), values, 0).astype(float)


def _minus_laplacian(image: Array, spacing: tuple[float, ...]) -> Array:
    """It keeps a reflector's sign, and removes the smooth smear of back-scattering."""
    return np.sum(
        [correlate1d(image, [-1, 2, -1], axis, mode="nearest") / h**2 for axis, h in enumerate(spacing)], axis=0
    )
