"""Full-waveform inversion of Marmousi from a smooth start. The data are made on a finer grid than it ever uses."""

import time

import numpy as np
from common import compare_models, print_misfit_reduction, smooth_slowness

import wavegpu as wg

SPACING = 24.0
DURATION = 4.0
SAMPLE_INTERVAL = 0.008


def make_shots() -> list[wg.Shot]:
    """Return 16 shots into one fixed line of receivers, without those within 100 m of the source."""
    line = np.arange(0, 9190, 72)
    shots = []
    for source_x in np.linspace(250, 8950, 16):
        source = wg.Source(x=source_x, z=12, wavelet=wg.Ricker(6))
        receivers = wg.Receivers(x=line[np.abs(line - source_x) > 100], z=12)
        shots.append(wg.Shot(source, receivers))
    return shots


def main() -> None:
    began = time.perf_counter()
    true = wg.datasets.marmousi(SPACING)
    shots = make_shots()
    data = wg.simulate_survey(true, shots, DURATION, sample_interval=SAMPLE_INTERVAL, spacing=SPACING / 2)

    is_known = np.zeros(true.shape, bool)
    is_known[:2] = True  # the rows of the sources and the receivers
    start = wg.Model(np.where(is_known, true.vp, smooth_slowness(true.vp, cells=10)), SPACING)
    inversion = wg.invert(
        start,
        shots,
        data,
        SAMPLE_INTERVAL,
        bands=[2.5, 4, 6, 9],
        iterations=15,
        bounds={"vp": (1450, 5600)},
        fixed=is_known,
        tolerance=0.1,  # this is far below a smooth start's misfit, and lets the low bands run on coarse grids
    )
    print(f"It took {time.perf_counter() - began:.0f} s.")
    print(inversion)
    print_misfit_reduction(inversion, shots, data)
    compare_models("inversion", true, inversion)


if __name__ == "__main__":
    main()
