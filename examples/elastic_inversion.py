"""Elastic inversion of a window of Marmousi2 for vp and vs, from four-component nodes on the sea floor.

The data are made on a finer grid than the inversion uses. The density is taken as known.
"""

import time

import numpy as np
from common import compare_models, print_misfit_reduction, smooth_slowness

import wavegpu as wg

SPACING = 20.0
DURATION = 3.4
SAMPLE_INTERVAL = 0.012
FREE_SURFACE = wg.Boundary(top="free")
WINDOW = np.s_[:110, 170:370]  # the rows and the columns of Marmousi2 that are used


def smooth_rock(speed: np.ndarray, water_rows: int) -> np.ndarray:
    """Return the speeds with the rock smoothed, and the water above it as it is."""
    return np.vstack([speed[:water_rows], smooth_slowness(speed[water_rows:], cells=8)])


def main() -> None:
    began = time.perf_counter()
    marmousi2 = wg.datasets.marmousi2()
    assert marmousi2.vs is not None and marmousi2.rho is not None
    vp = marmousi2.vp[WINDOW]
    vs = marmousi2.vs[WINDOW]
    rho = marmousi2.rho[WINDOW]
    water_rows = int(np.argmax(vs[:, 0] > 0))
    sea_floor = SPACING * (water_rows - 0.5)  # midway between the last row of water and the first of rock
    true = wg.Model(vp, SPACING, vs=vs, rho=rho, horizons=[sea_floor])

    nodes = wg.Receivers(x=np.arange(40, 3980, 80), z=sea_floor, record=("pressure", "vx", "vz"))
    shots = [wg.Shot(wg.Source(x=x, z=20, wavelet=wg.Ricker(2.5)), nodes) for x in np.linspace(200, 3780, 6)]
    data = wg.simulate_survey(
        true, shots, DURATION, sample_interval=SAMPLE_INTERVAL, boundary=FREE_SURFACE, spacing=14.0
    )

    start_vp = smooth_rock(vp, water_rows)
    start_vs = smooth_rock(vs, water_rows)
    start = wg.Model(start_vp, SPACING, vs=start_vs, rho=rho, horizons=[sea_floor])
    inversion = wg.invert(
        start,
        shots,
        data,
        SAMPLE_INTERVAL,
        parameters=("vp", "vs"),
        bands=[2, 3.2, None],  # None is the whole band
        iterations=[10, 12, 18],
        bounds={"vp": (1450, 4700), "vs": (830, 2720)},
        boundary=FREE_SURFACE,
        tolerance=0.05,
    )
    print(f"It took {time.perf_counter() - began:.0f} s.")
    print(inversion)
    print_misfit_reduction(inversion, shots, data, boundary=FREE_SURFACE)
    compare_models("elastic_inversion", true, inversion)


if __name__ == "__main__":
    main()
