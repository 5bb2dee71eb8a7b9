"""Reverse-time migration of a Marmousi survey of 46 shots, in a smoothed copy of the model."""

import numpy as np
from common import panels, save, show
from scipy.ndimage import gaussian_filter

import wavegpu as wg

INTERVAL = 0.004

if __name__ == "__main__":
    true = wg.datasets.marmousi()
    smooth = wg.Model(1 / gaussian_filter(1 / true.vp, 12, mode="nearest")[::3, ::3], 12.0)
    wavelet, x = wg.Ricker(12), np.arange(0, 9190, 24)
    shots = [
        wg.Shot(wg.Source(x=place, z=10, wavelet=wavelet), wg.Receivers(x=x[np.abs(x - place) < 2500], z=10))
        for place in np.arange(100, 9190, 200)
    ]
    data = wg.simulate_survey(true, shots, 3.0, sample_interval=INTERVAL)
    image = wg.migrate(smooth, shots, data, INTERVAL, mute=1500, illumination=True, laplacian=True)

    figure, axes = panels(2, 1, 11, 3.7)
    show(axes[0, 0], true, true.vp, "Marmousi, vp (m/s)")
    show(axes[1, 0], smooth, image, "Migrated image", clip=np.percentile(np.abs(image), 98.5))
    save(figure, "marmousi_migration")
