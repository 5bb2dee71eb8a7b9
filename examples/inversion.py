"""A short waveform inversion of Marmousi with SciPy's L-BFGS-B, from a smooth start and in two frequency bands."""

import numpy as np
from common import misfit, panels, save, show
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import wavegpu as wg

SPACING, DURATION, INTERVAL, ITERATIONS = 24.0, 3.6, 0.008, 10
TRUE = wg.datasets.marmousi(SPACING)
# The sources and receivers lie in the top rows, which are taken as known. Deeper cells get longer steps.
DEPTH = np.indices(TRUE.shape)[0]
FREEDOM = (DEPTH > 1) * np.sqrt(DEPTH)


def invert(start: np.ndarray, frequency: float) -> np.ndarray:
    wavelet, receivers = wg.Ricker(frequency), wg.Receivers(x=np.arange(0, 9190, 96), z=24)
    shots = [wg.Shot(wg.Source(x=x, z=24, wavelet=wavelet), receivers) for x in np.linspace(300, 8900, 10)]
    data = wg.simulate_survey(TRUE, shots, DURATION, sample_interval=INTERVAL, progress=False)
    values = []

    def velocity(unknowns: np.ndarray) -> np.ndarray:
        return start + 100 * FREEDOM * unknowns.reshape(start.shape)

    def objective(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = wg.gradient(wg.Model(velocity(unknowns), SPACING), shots, data, INTERVAL, progress=False)
        values.append(value)
        return value / values[0], (100 * FREEDOM * slope / values[0]).ravel()

    bounds = np.column_stack([((limit - start) / (100 * np.maximum(FREEDOM, 1))).ravel() for limit in (1450, 5600)])
    best = minimize(
        objective, np.zeros(start.size), jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": ITERATIONS}
    )
    print(f"{frequency} Hz: the data misfit falls to {best.fun:.1%} of its start, in {len(values)} gradients")
    return velocity(best.x)


if __name__ == "__main__":
    models = {"Start": np.where(DEPTH > 1, 1 / gaussian_filter(1 / TRUE.vp, 8, mode="nearest"), TRUE.vp).astype(float)}
    models["Inverted"] = invert(invert(models["Start"], 3), 5)
    figure, axes = panels(3, 1, 9, 2.8)
    for panel, (title, vp) in zip(axes.flat, (models | {"True": TRUE.vp}).items(), strict=True):
        show(panel, TRUE, vp, f"{title}, vp (m/s)")
        panel.images[0].set_clim(1500, 5500)
        print(f"{title}: model error {misfit(vp, TRUE.vp):.2%}")
    save(figure, "inversion")
