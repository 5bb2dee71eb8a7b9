"""The SCEC benchmark LOH.1: a double couple under a layer over a half-space, recorded 10 km away.

The semi-analytic answer is read from loh1/velocity.txt in the folder named by WAVEGPU_REFERENCE, if it is there.
Its columns are time and the radial, transverse and downward velocity. It is distributed with SW4, and has errors of
its own, which make up nearly all of the misfit printed here: see docs/accuracy.md.
"""

import os
from pathlib import Path

import numpy as np
from common import misfit, panels, save
from scipy.signal import butter, sosfiltfilt
from scipy.special import ndtr

import wavegpu as wg

# 6 points in the shortest wavelength that the filter leaves, at 2.8 Hz.
SPACING, DURATION, INTERVAL = 120.0, 9.0, 0.008
PAD = 2.0  # seconds ahead of the record, for the filter's precursor


def low_passed(values: np.ndarray) -> np.ndarray:
    """At 2 Hz, with no shift in time."""
    return sosfiltfilt(butter(4, 2.0, fs=1 / INTERVAL, output="sos"), values)


def simulate() -> np.ndarray:
    """Filtering is linear, so it is applied to the source, and the grid only has to hold what is left."""
    z = SPACING * np.arange(21)[:, None, None] + np.zeros((75, 58))
    vp, vs, rho = (np.where(z < 1000, a, b) for a, b in ((4000, 6000), (2000, 3464), (2600, 2700)))
    model = wg.Model(vp, SPACING, vs=vs, rho=rho, origin=(0, -400, -400), horizons=[1000])
    time = np.arange(-PAD, DURATION + 1, INTERVAL)
    moment = wg.Wavelet(low_passed(ndtr((time - 0.36) / 0.06)), INTERVAL)
    source = wg.Source(x=0, y=0, z=2000, wavelet=moment, kind=wg.MomentTensor(xy=1e18))
    shot = wg.Shot(source, wg.Receivers(x=6000, y=8000, z=0, record=("vx", "vy", "vz")))
    free = wg.Boundary(top="free")
    result = wg.simulate(model, shot, PAD + DURATION, sample_interval=INTERVAL, boundary=free, spacing="model")
    print(result.plan)
    vx, vy, vz = (trace[0, round(PAD / INTERVAL) :] for trace in result.traces.values())
    return np.array([0.6 * vx + 0.8 * vy, -0.8 * vx + 0.6 * vy, vz])


if __name__ == "__main__":
    found = simulate()
    time = INTERVAL * np.arange(found.shape[1])
    figure, axes = panels(3, 1, 9, 2.2)
    path = Path(os.environ.get("WAVEGPU_REFERENCE", ""), "loh1/velocity.txt")
    known = np.loadtxt(path).T if path.exists() else None
    for i, name in enumerate(("radial", "transverse", "down")):
        axes[i, 0].plot(time, found[i], label="wavegpu")
        axes[i, 0].set(ylabel=f"{name} (m/s)", xlabel="time (s)")
        if known is not None:
            expected = low_passed(known[i + 1])[: len(time)]
            axes[i, 0].plot(time, expected, "k--", label="semi-analytic")
            print(f"{name}: misfit {misfit(found[i], expected):.1%}")
    axes[0, 0].legend()
    save(figure, "loh1")
