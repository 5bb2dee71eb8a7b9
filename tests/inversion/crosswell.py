"""A small survey between two wells, across a body that is 200 m/s faster than the start."""

from dataclasses import replace
from functools import cache

import numpy as np

import wavegpu as wg

INTERVAL = 0.008
DURATION = 0.55
WAVELET = wg.Ricker(10)
Z, X = 15.0 * np.indices((26, 30))
START = wg.Model(np.full(Z.shape, 2000.0), 15)
TRUE = wg.Model(2000 + 200 * np.exp(-((X - 220) ** 2 + (Z - 200) ** 2) / 70**2), 15)
WELL = wg.Receivers(x=420, z=np.arange(20, 370, 30))
SHOTS = [wg.Shot(wg.Source(x=15, z=z, wavelet=WAVELET), WELL) for z in (50, 200, 350)]


@cache
def _recorded(wavelet, model, duration):
    shots = [wg.Shot(replace(shot.sources[0], wavelet=wavelet), WELL) for shot in SHOTS]
    survey = wg.simulate_survey(model, shots, duration, sample_interval=INTERVAL)
    return np.array([result.traces["pressure"] for result in survey])


def recorded(wavelet=WAVELET, model=TRUE, duration=DURATION):
    """Return the (shot, receiver, time) pressure, as a copy that a test may spoil."""
    return _recorded(wavelet, model, duration).copy()


def invert(data, shots=SHOTS, start=START, **options):
    return wg.invert(start, shots, data, INTERVAL, **{"iterations": 2} | options)


def in_two_bands(data, **options):
    return invert(data, bands=[8, 14], iterations=4, bounds={"vp": (1800, 2400)}, **options)


def error_left(inversion, true=TRUE):
    """Return the model's error, over that of the start. Clean data leave 0.62 after `in_two_bands`."""
    return np.linalg.norm(inversion.model.vp - true.vp) / np.linalg.norm(inversion.start.vp - true.vp)
