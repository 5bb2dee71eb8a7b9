"""Elastic inversion of a window of Marmousi2 for vp and vs, from four-component nodes on the sea floor.

The data are made on a finer grid than the inversion uses. The density is taken as known.
"""

import time

import numpy as np
from common import compare_models
from scipy.ndimage import gaussian_filter

import wavegpu as wg

SPACING, DURATION, INTERVAL, BANDS, FREE = 20.0, 3.4, 0.012, [2, 3.2, None], wg.Boundary(top="free")
WINDOW = np.s_[:110, 170:370]

if __name__ == "__main__":
    began, whole = time.perf_counter(), wg.datasets.marmousi2()
    arrays = {name: getattr(whole, name)[WINDOW] for name in ("vp", "vs", "rho")}
    rock = int(np.argmax(arrays["vs"][:, 0] > 0))
    floor = SPACING * (rock - 0.5)
    true = wg.Model(spacing=SPACING, horizons=[floor], **arrays)
    nodes = wg.Receivers(x=np.arange(40, 3980, 80), z=floor, record=("pressure", "vx", "vz"))
    shots = [wg.Shot(wg.Source(x=x, z=20, wavelet=wg.Ricker(2.5)), nodes) for x in np.linspace(200, 3780, 6)]
    data = wg.simulate_survey(true, shots, DURATION, sample_interval=INTERVAL, boundary=FREE, spacing=14.0)

    smooth = {n: np.r_[v[:rock], 1 / gaussian_filter(1 / v[rock:], 8, mode="nearest")] for n, v in arrays.items()}
    inverted = wg.invert(
        wg.Model(spacing=SPACING, horizons=[floor], **smooth | {"rho": true.rho}),
        shots,
        data,
        INTERVAL,
        parameters=("vp", "vs"),
        bands=BANDS,
        iterations=[10, 12, 18],
        bounds={"vp": (1450, 4700), "vs": (830, 2720)},
        boundary=FREE,
        tolerance=0.05,
    )
    print(f"It took {time.perf_counter() - began:.0f} s.", inverted, sep="\n")
    compare_models("elastic_inversion", true, inverted, shots, data, boundary=FREE)
