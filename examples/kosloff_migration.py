"""Figure 4 of Kosloff et al. (2010): zero-offset migration of two dips and a flat segment, with four operators.

The section comes from ray theory. The paper gives no coordinates, so these are our own. Its 80 Hz would be about one
point per wavelength at the halved speed; the band here ends at 40 Hz, which is about two.
"""

import itertools
import warnings

import numpy as np
from common import misfit, panels, save, show

import wavegpu as wg

SPEED = 4500.0
SPACING = 27.0
SAMPLE_INTERVAL = 0.004
MODEL = wg.Model(np.full((120, 300), SPEED), SPACING)
CORNERS = np.array([(1500, 1100), (3200, 2500), (4900, 2500), (6600, 1300)])  # of the reflector, as (x, z)
FADE_LENGTH = 150  # in metres, at each end of a segment
PULSE = wg.Ricker(16, delay=0)
OPERATORS = {
    "(a) fourth order": "taylor-4",
    "(b) 2-1": "recursive-2-1",
    "(c) 3-1": "recursive-3-1",
    "(d) Fourier": "fourier",
}


def zero_offset_section() -> np.ndarray:
    """Return (x, time) traces. Each segment of the reflector appears in those whose normal ray lands on it."""
    x = SPACING * np.arange(MODEL.shape[1])
    time = np.arange(0, 2.0, SAMPLE_INTERVAL)
    positions = np.column_stack([x, np.zeros_like(x)])
    traces = np.zeros((len(x), len(time)))
    for start, end in itertools.pairwise(CORNERS):
        length = np.linalg.norm(end - start)
        tangent = (end - start) / length
        normal = np.array([tangent[1], -tangent[0]])
        reflection_point = (positions - start) @ tangent  # in metres along the segment
        ray_length = np.abs((positions - start) @ normal)
        from_nearer_end = np.minimum(reflection_point, length - reflection_point)
        amplitude = np.sin(np.pi / 2 * np.clip(from_nearer_end / FADE_LENGTH + 0.5, 0, 1)) ** 2
        traces += amplitude[:, None] * PULSE(time - 2 * ray_length[:, None] / SPEED)
    return traces


def main() -> None:
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the dispersion is the point
    section = zero_offset_section()
    images = {}
    for title, operator in OPERATORS.items():
        images[title] = wg.migrate_zero_offset(
            MODEL, section, SAMPLE_INTERVAL, operator=operator, surfaces="image", spacing="model", dt=0.002
        )

    figure, axes = panels(2, 2, width=6, height=2.9)
    for panel, (title, image) in zip(axes.flat, images.items(), strict=True):
        show(panel, MODEL, image, title, clip=0.5)
        panel.plot(CORNERS[:, 0] / 1000, CORNERS[:, 1] / 1000, "r.", ms=4)
        print(f"{title}: {misfit(image, images['(d) Fourier']):.1%} from the Fourier image")
    save(figure, "kosloff_migration")


if __name__ == "__main__":
    main()
