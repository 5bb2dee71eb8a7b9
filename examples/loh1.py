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

SPACING = 120.0  # 6 points in the shortest wavelength that the filter leaves, at 2.8 Hz
DURATION = 9.0
SAMPLE_INTERVAL = 0.008
LEAD_TIME = 2.0  # seconds ahead of the record, for the filter's precursor
LAYER_THICKNESS = 1000


def low_passed(values: np.ndarray) -> np.ndarray:
    """Return a signal low-passed at 2 Hz, with no shift in time."""
    return sosfiltfilt(butter(4, 2.0, fs=1 / SAMPLE_INTERVAL, output="sos"), values)


def layer_over_half_space() -> wg.Model:
    z = SPACING * np.indices((21, 75, 58))[0]
    in_layer = z < LAYER_THICKNESS
    return wg.Model(
        np.where(in_layer, 4000, 6000),
        SPACING,
        vs=np.where(in_layer, 2000, 3464),
        rho=np.where(in_layer, 2600, 2700),
        origin=(0, -400, -400),
        horizons=[LAYER_THICKNESS],
    )


def double_couple() -> wg.Source:
    """Return the source, whose moment rises as the integral of a Gaussian.

    Filtering is linear, so it is applied to the source, and the grid only has to hold what is left.
    """
    time = np.arange(-LEAD_TIME, DURATION + 1, SAMPLE_INTERVAL)
    moment = wg.Wavelet(low_passed(ndtr((time - 0.36) / 0.06)), SAMPLE_INTERVAL)
    return wg.Source(x=0, y=0, z=2000, wavelet=moment, kind=wg.MomentTensor(xy=1e18))


def simulate() -> dict[str, np.ndarray]:
    """Return the radial, transverse and downward velocity at the receiver, from time 0 on."""
    shot = wg.Shot(double_couple(), wg.Receivers(x=6000, y=8000, z=0, record=("vx", "vy", "vz")))
    result = wg.simulate(
        layer_over_half_space(),
        shot,
        LEAD_TIME + DURATION,
        sample_interval=SAMPLE_INTERVAL,
        boundary=wg.Boundary(top="free"),
        spacing="model",
    )
    print(result.plan)
    first = round(LEAD_TIME / SAMPLE_INTERVAL)
    vx, vy, vz = (result.traces[name][0, first:] for name in ("vx", "vy", "vz"))
    # The receiver lies in the direction (0.6, 0.8) from the source.
    return {"radial": 0.6 * vx + 0.8 * vy, "transverse": -0.8 * vx + 0.6 * vy, "down": vz}


def main() -> None:
    path = Path(os.environ.get("WAVEGPU_REFERENCE", ""), "loh1/velocity.txt")
    reference = np.loadtxt(path)[:, 1:] if path.exists() else None  # without its column of times
    figure, axes = panels(3, 1, width=9, height=2.2)
    for number, (name, velocity) in enumerate(simulate().items()):
        panel = axes[number, 0]
        time = SAMPLE_INTERVAL * np.arange(len(velocity))
        panel.plot(time, velocity, label="wavegpu")
        panel.set(ylabel=f"{name} (m/s)", xlabel="time (s)")
        if reference is not None:
            expected = low_passed(reference[:, number])[: len(time)]
            panel.plot(time, expected, "k--", label="semi-analytic")
            print(f"{name}: misfit {misfit(velocity, expected):.1%}")
    axes[0, 0].legend()
    save(figure, "loh1")


if __name__ == "__main__":
    main()
