"""Both experiments of Li et al. (2010): CGOPD against eighth-order differences at 3.5 points per wavelength.

The paper does not give the depth of its interface, the shape of its random layer or its receivers. Those here
follow its description. The converged run has the same model on a grid three times finer.
"""

import warnings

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
    z, x = 10.0 * np.mgrid[:248, :248]
    inside = (z > 985 + 70 * np.sin(x / 260)) & (z < 1485 + 70 * np.sin(x / 330 + 2))
    return wg.Model(np.where(inside, 1500 * np.random.default_rng(2010).uniform(0.7, 1.3, z.shape), 3000), 10.0)


def experiment(name: str, model: wg.Model, centre: float, snapshot: float) -> None:
    shot = wg.Shot(wg.Source(x=centre, z=centre, wavelet=WAVELET), wg.Receivers(x=np.arange(0, 2401, 10), z=600))

    def run(**options: object) -> wg.Result:
        return wg.simulate(model, shot, 1.2, sample_interval=0.002, snapshots=[DELAY + snapshot], **options)

    converged = run(spacing=10 / 3, operator="minimax-13")
    expected = converged.traces["pressure"]
    print(f"\n{name}: misfit of the gather at 10 m and 1 ms, without and with the dispersion correction")
    results = {}
    for operator in OPERATORS:
        results[operator] = [
            run(spacing="model", operator=operator, dt=0.001, dispersion_correction=on) for on in (False, True)
        ]
        print(f"  {operator:10}", *(f"{misfit(r.traces['pressure'], expected):7.1%}" for r in results[operator]))
    print(f"  At 5 m the misfit is {misfit(run(spacing=5, operator='minimax-13').traces['pressure'], expected):.2%}.")

    figure, axes = panels(2, 3)
    field = converged.snapshots["pressure"][0]
    show(axes[0, 0], model, model.vp, "vp (m/s)")
    clip = 0.3 * np.abs(expected).max()
    show_gather(axes[1, 0], converged, expected, "Converged gather", clip)
    for column, operator in enumerate(OPERATORS[:2], 1):
        result = results[operator][1]
        title = f"{operator}, {1000 * snapshot:.0f} ms"
        show(axes[0, column], model, result.snapshots["pressure"][0], title, 0.3 * np.abs(field).max())
        show_gather(axes[1, column], result, result.traces["pressure"] - expected, f"{operator} minus converged", clip)
    save(figure, f"cgopd_{name}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the grids are coarse on purpose
    experiment("two_layers", two_layers(), 1200, 0.4)
    experiment("random_layer", random_layer(), 1235, 0.45)
