"""Reverse-time migration of a Marmousi survey of 46 shots, in a smoothed copy of the model."""

import numpy as np
from common import panels, save, show, smooth_slowness

import wavegpu as wg

DURATION = 3.0
SAMPLE_INTERVAL = 0.004
MAX_OFFSET = 2500


def make_shots() -> list[wg.Shot]:
    """Return a shot every 200 m, each recorded by a split spread."""
    wavelet = wg.Ricker(12)
    line = np.arange(0, 9190, 24)
    shots = []
    for source_x in range(100, 9190, 200):
        receivers = wg.Receivers(x=line[np.abs(line - source_x) < MAX_OFFSET], z=10)
        shots.append(wg.Shot(wg.Source(x=source_x, z=10, wavelet=wavelet), receivers))
    return shots


def main() -> None:
    true = wg.datasets.marmousi()
    shots = make_shots()
    data = wg.simulate_survey(true, shots, DURATION, sample_interval=SAMPLE_INTERVAL)

    # Every third sample of the 4 m model makes one of 12 m.
    smooth = wg.Model(smooth_slowness(true.vp, cells=12)[::3, ::3], 12.0)
    image = wg.migrate(smooth, shots, data, SAMPLE_INTERVAL, mute=1500, illumination=True, laplacian=True)

    figure, axes = panels(2, 1, width=11, height=3.7)
    show(axes[0, 0], true, true.vp, "Marmousi, vp (m/s)")
    show(axes[1, 0], smooth, image, "Migrated image", clip=np.percentile(np.abs(image), 98.5))
    save(figure, "marmousi_migration")


if __name__ == "__main__":
    main()
