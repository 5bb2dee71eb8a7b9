"""Figure 4 of Kosloff et al. (2010): zero-offset migration of two dips and a flat segment, with four operators.

The section comes from ray theory. The paper gives no coordinates, so these are our own. Its 80 Hz would be about one
point per wavelength at the halved speed; the band here ends at 40 Hz, which is about two.
"""

import itertools
import warnings

import numpy as np
from common import misfit, panels, save, show

import wavegpu as wg

SPEED, SPACING, INTERVAL = 4500.0, 27.0, 0.004
MODEL = wg.Model(np.full((120, 300), SPEED), SPACING)
CORNERS = np.array([(1500, 1100), (3200, 2500), (4900, 2500), (6600, 1300)])  # (x, z)
PULSE = wg.Ricker(16, delay=0)
OPERATORS = {
    "(a) fourth order": "taylor-4",
    "(b) 2-1": "recursive-2-1",
    "(c) 3-1": "recursive-3-1",
    "(d) Fourier": "fourier",
}


def section() -> np.ndarray:
    """Each segment reflects to the traces whose normal ray lands on it, fading over 150 m at its ends."""
    x, time = SPACING * np.arange(MODEL.shape[1]), np.arange(0, 2.0, INTERVAL)
    traces = np.zeros((len(x), len(time)))
    for start, end in itertools.pairwise(CORNERS):
        length = np.linalg.norm(end - start)
        along, to_trace = (end - start) / length, np.column_stack([x, 0 * x]) - start
        foot, distance = to_trace @ along, np.abs(to_trace @ [along[1], -along[0]])
        weight = np.sin(np.pi / 2 * np.clip(np.minimum(foot, length - foot) / 150 + 0.5, 0, 1)) ** 2
        traces += weight[:, None] * PULSE(time - 2 * distance[:, None] / SPEED)
    return traces


if __name__ == "__main__":
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the dispersion is the point
    data = section()
    images = {
        title: wg.migrate_zero_offset(MODEL, data, INTERVAL, operator=name, spacing="model", dt=0.002)
        for title, name in OPERATORS.items()
    }
    figure, axes = panels(2, 2, 6, 2.9)
    for panel, (title, image) in zip(axes.flat, images.items(), strict=True):
        show(panel, MODEL, image, title, clip=0.5)
        panel.plot(*CORNERS.T / 1000, "r.", ms=4)
        print(f"{title}: {misfit(image, images['(d) Fourier']):.1%} from the Fourier image")
    save(figure, "kosloff_migration")
