"""Full-waveform inversion of Marmousi from a smooth start. The data are made on a finer grid than it ever uses."""

import time

import numpy as np
from common import compare_models
from scipy.ndimage import gaussian_filter

import wavegpu as wg

SPACING, DURATION, INTERVAL, BANDS = 24.0, 4.0, 0.008, [2.5, 4, 6, 9]

if __name__ == "__main__":
    began, true = time.perf_counter(), wg.datasets.marmousi(SPACING)
    line = np.arange(0, 9190, 72)
    shots = [
        wg.Shot(wg.Source(x=x, z=12, wavelet=wg.Ricker(6)), wg.Receivers(x=line[np.abs(line - x) > 100], z=12))
        for x in np.linspace(250, 8950, 16)
    ]
    data = wg.simulate_survey(true, shots, DURATION, sample_interval=INTERVAL, spacing=SPACING / 2)

    known = np.indices(true.shape)[0] < 2  # the rows of the sources and the receivers
    start = wg.Model(np.where(known, true.vp, 1 / gaussian_filter(1 / true.vp, 10, mode="nearest")), SPACING)
    # This tolerance is far below a smooth start's misfit, and lets the low bands run on coarse grids.
    inverted = wg.invert(
        start,
        shots,
        data,
        INTERVAL,
        bands=BANDS,
        iterations=15,
        bounds={"vp": (1450, 5600)},
        fixed=known,
        tolerance=0.1,
    )
    print(f"It took {time.perf_counter() - began:.0f} s.", inverted, sep="\n")
    compare_models("inversion", true, inverted, shots, data)
