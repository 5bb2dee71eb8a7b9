"""Both experiments of Li et al. (2010): CGOPD against eighth-order differences at 3.5 points per wavelength.

The paper does not give the depth of its interface, the shape of its random layer or its receivers. Those here
follow its description. The converged run has the same model on a grid three times finer.
"""

import warnings
from typing import Any

import numpy as np
from common import band_limited_ricker, misfit, panels, save, show, show_gather

import wavegpu as wg

DELAY = 0.15
WAVELET = band_limited_ricker(peak=30, start=30, cut=43, delay=DELAY)
OPERATORS = ("taylor-8", "cgopd-9", "minimax-9", "fourier")


def two_layers() -> wg.Model:
    vp = np.full((241, 241), 1500.0)
    vp[150:] = 3000
    return wg.Model(vp, 10.0)


def random_layer() -> wg.Model:
    """Return a slow layer with wavy faces in fast rock. Its speed varies by up to 30% from sample to sample."""
    z, x = 10.0 * np.indices((248, 248))
    top = 985 + 70 * np.sin(x / 260)
    bottom = 1485 + 70 * np.sin(x / 330 + 2)
    random_vp = 1500 * np.random.default_rng(2010).uniform(0.7, 1.3, z.shape)
    return wg.Model(np.where((z > top) & (z < bottom), random_vp, 3000), 10.0)


def experiment(name: str, model: wg.Model, centre: float, snapshot_time: float) -> None:
    """Compare the operators for a source at x = z = `centre`. The snapshot's time counts from the wavelet's peak."""
    shot = wg.Shot(wg.Source(x=centre, z=centre, wavelet=WAVELET), wg.Receivers(x=np.arange(0, 2401, 10), z=600))

    def run(**keywords: Any) -> wg.Result:
        # surfaces="image" keeps the grid rectangular, as in the paper.
        snapshots = [DELAY + snapshot_time]
        return wg.simulate(model, shot, 1.2, sample_interval=0.002, snapshots=snapshots, surfaces="image", **keywords)

    converged = run(spacing=10 / 3, operator="minimax-13")
    expected = converged.traces["pressure"]

    def error_of(result: wg.Result) -> float:
        return misfit(result.traces["pressure"], expected)

    print(f"\n{name}: misfit of the gather at 10 m and 1 ms, without and with the dispersion correction")
    corrected = {}
    for operator in OPERATORS:
        uncorrected = run(spacing="model", operator=operator, dt=0.001, dispersion_correction=False)
        corrected[operator] = run(spacing="model", operator=operator, dt=0.001, dispersion_correction=True)
        print(f"  {operator:10} {error_of(uncorrected):7.1%} {error_of(corrected[operator]):7.1%}")
    finer = run(spacing=5, operator="minimax-13")
    print(f"  At 5 m the misfit is {error_of(finer):.2%}.")

    figure, axes = panels(2, 3)
    snapshot_clip = 0.3 * np.abs(converged.snapshots["pressure"][0]).max()
    gather_clip = 0.3 * np.abs(expected).max()
    show(axes[0, 0], model, model.vp, "vp (m/s)")
    show_gather(axes[1, 0], converged, expected, "Converged gather", gather_clip)
    for column, operator in enumerate(("taylor-8", "cgopd-9"), start=1):
        result = corrected[operator]
        title = f"{operator}, {1000 * snapshot_time:.0f} ms"
        show(axes[0, column], model, result.snapshots["pressure"][0], title, snapshot_clip)
        residual = result.traces["pressure"] - expected
        show_gather(axes[1, column], result, residual, f"{operator} minus converged", gather_clip)
    save(figure, f"cgopd_{name}")


def main() -> None:
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the grids are coarse on purpose
    experiment("two_layers", two_layers(), centre=1200, snapshot_time=0.4)
    experiment("random_layer", random_layer(), centre=1235, snapshot_time=0.45)


if __name__ == "__main__":
    main()
