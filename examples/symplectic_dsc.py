"""The experiments of Li et al. (2012): nine-point DSC with the third-order symplectic integrator, on a regular grid.

As in the paper the dispersion correction is off, and the methods that it is compared with step by leapfrog.
Name experiments to run only those: accuracy, interface, marmousi, refinement, long_run, energy.
"""

import sys
import warnings
from typing import Any

import numpy as np
from common import misfit, panels, save, show

import wavegpu as wg

RIGID = wg.Boundary(top="rigid", sides="rigid", bottom="rigid")
SDSCD = {"operator": wg.operators.DSC(9, band=2 / 4.81), "integrator": "symplectic3"}
FOURIER = {"operator": "fourier", "integrator": "leapfrog"}


def as_published(model: wg.Model, shot: wg.Shot, duration: float, **options: Any) -> wg.Result:
    options.setdefault("spacing", "model")
    return wg.simulate(model, shot, duration, staggered=False, dispersion_correction=False, stretch=None, **options)


def diagonal_force(x: float, z: float, frequency: float) -> list[wg.Source]:
    """The paper's "explosive source", eq. 18, is a force along x and along z."""
    return [wg.Source(x=x, z=z, wavelet=wg.Ricker(frequency), kind=kind) for kind in ("force_x", "force_z")]


def accuracy() -> None:
    solid: dict[str, Any] = {"vp": 3000.0, "vs": 2000.0, "rho": 2000.0}
    model = wg.Model(np.full((256, 256), 3000.0), 10.0, vs=2000, rho=2000)
    z, x = np.mgrid[25:2550:100, 25:2550:100].reshape(2, -1)
    far = np.hypot(x - 1275, z - 1275) > 150
    shot = wg.Shot(diagonal_force(1275, 1275, 30), wg.Receivers(x=x[far], z=z[far], record="uz"))
    methods = {
        "symplectic DSC": SDSCD,
        "eighth order, leapfrog": {"operator": "taylor-8"},
        "eighth order, symplectic": {"operator": "taylor-8", "integrator": "symplectic3"},
    }
    figure, axes = panels(1, 1, 7, 4)
    errors, exact = {}, None
    for name, method in methods.items():
        result = as_published(model, shot, 0.45, dt=0.001, sample_interval=0.005, **method)
        exact = wg.analytic.elastic(shot, result.time, **solid)["uz"] if exact is None else exact
        errors[name] = np.sqrt(np.mean((result.traces["uz"] - exact) ** 2, axis=0))
        axes[0, 0].plot(result.time, errors[name], label=name)
        share = errors["symplectic DSC"].mean() / errors[name].mean()
        print(
            f"{name}: misfit {misfit(result.traces['uz'], exact):.1%}; symplectic DSC has {share:.1%} of its rms error"
        )
    axes[0, 0].set(xlabel="time (s)", ylabel="rms error of uz (m)")
    axes[0, 0].legend()
    save(figure, "dsc_accuracy")


def run(model: wg.Model, shot: wg.Shot, dt: float, method: dict[str, Any], factor: int = 1) -> wg.Result:
    """`factor` refines the grid and the step, which is halved if the method cannot take it."""
    edge, dt = wg.Sponge(20 * factor), dt / factor
    options = method | {
        "spacing": model.spacing[0] / factor,
        "boundary": wg.Boundary(top=edge, sides=edge, bottom=edge),
    }
    limit = wg.plan(model, shot, 0.6, staggered=False, **options).stability_limit
    return as_published(
        model, shot, 0.6, dt=dt if dt < limit else dt / 2, snapshots=[0.4], sample_interval=0.002, **options
    )


def against_fourier(name: str, model: wg.Model, shot: wg.Shot, dt: float, columns: bool) -> None:
    dsc, fourier = (run(model, shot, dt, method) for method in (SDSCD, FOURIER))
    fields = [result.snapshots["vz"][0] for result in (dsc, fourier)]
    print(f"{name}: DSC differs from Fourier by {misfit(*fields):.1%} in the snapshot", end=" ")
    print(
        f"and {misfit(dsc.traces['vz'], fourier.traces['vz']):.1%} in the trace (dt {dt:g} and {fourier.plan.dt:g} s)"
    )
    figure, axes = panels(1, 3, 4.4, 4) if columns else panels(3, 1, 8, 2.8)
    show(axes.flat[0], model, model.vp, "vp (m/s)")
    for panel, field, title in zip(axes.flat[1:], fields, ("Symplectic DSC", "Fourier"), strict=True):
        show(panel, model, field, f"{title}: vz at 400 ms", 0.3 * np.abs(fields[1]).max())
    save(figure, f"dsc_{name}")


def rough_interface() -> tuple[wg.Model, wg.Shot, float]:
    z, x = 10.0 * np.mgrid[:256, :256]
    lower = z > 1500 + 110 * np.sin(x / 330) + 30 * np.sin(x / 55)
    vp, vs, rho = (np.where(lower, b, a) for a, b in ((2500, 4500), (1443, 2589), (2000, 2600)))
    source = wg.Source(x=1280, z=1180, wavelet=wg.Ricker(30), kind="explosion")
    return wg.Model(vp, 10.0, vs=vs, rho=rho), wg.Shot(source, wg.Receivers(x=1280, z=1030, record="vz")), 0.001


def elastic_marmousi() -> tuple[wg.Model, wg.Shot, float]:
    vp = wg.datasets.marmousi(24).vp
    source = wg.Source(x=3840, z=200, wavelet=wg.Ricker(25), kind="explosion")
    model = wg.Model(vp, 20.0, vs=vp / np.sqrt(3), rho=2000)
    return model, wg.Shot(source, wg.Receivers(x=4200, z=400, record="vz")), 0.002


def interface() -> None:
    against_fourier("interface", *rough_interface(), columns=True)


def marmousi() -> None:
    against_fourier("marmousi", *elastic_marmousi(), columns=False)


def refinement() -> None:
    """On finer grids, in a window around each source. DSC's error does not vanish for long waves, and Taylor's does."""
    windows = {
        rough_interface: (np.s_[80:190, 70:190], (1, 2, 3)),
        elastic_marmousi: (np.s_[:40, 155:230], (1, 2, 4, 6)),
    }
    for case, (window, factors) in windows.items():
        model, shot, dt = case()
        spacing = model.spacing[0]
        arrays = {name: np.broadcast_to(getattr(model, name), model.shape)[window] for name in ("vp", "vs", "rho")}
        model = wg.Model(spacing=spacing, origin=[spacing * (own.start or 0) for own in window], **arrays)
        for factor in factors:
            fourier = run(model, shot, dt, FOURIER, factor)
            print(f"{case.__name__}, {fourier.plan.points_per_wavelength:.1f} points per wavelength, against Fourier")
            for name, method in (("DSC", SDSCD), ("eighth order", SDSCD | {"operator": "taylor-8"})):
                found = run(model, shot, dt, method, factor)
                field = misfit(found.snapshots["vz"], fourier.snapshots["vz"])
                print(f"  {name}: snapshot {field:.1%}, trace {misfit(found.traces['vz'], fourier.traces['vz']):.1%}")


def long_run() -> None:
    """Fourier with the dispersion correction has no error in space or time on this grid, so it is the reference."""
    model = wg.Model(np.full((257, 257), 3000.0), 20.0, vs=1732, rho=2400)
    shot = wg.Shot(
        wg.Source(x=2550, z=2550, wavelet=wg.Ricker(30), kind="explosion"), wg.Receivers(x=0, z=0, record="vz")
    )
    common = {"boundary": RIGID, "dt": 0.002, "snapshots": [0.8, 4.0, 10.0]}
    runs = {
        name: as_published(model, shot, 10.0, **method, **common)
        for name, method in (("Symplectic DSC", SDSCD), ("Fourier, leapfrog", FOURIER))
    }
    runs["Fourier, corrected"] = wg.simulate(model, shot, 10.0, spacing="model", staggered=False, **FOURIER, **common)
    expected = runs["Fourier, corrected"].snapshots["vz"]
    figure, axes = panels(3, 3)
    for row, (name, result) in zip(axes, runs.items(), strict=True):
        print(
            f"{name}: misfit after 400, 2000 and 5000 steps",
            *(f"{m:.0%}" for m in map(misfit, result.snapshots["vz"], expected)),
        )
        for panel, field, steps in zip(row, result.snapshots["vz"], (400, 2000, 5000), strict=True):
            show(panel, model, field, f"{name}, {steps} steps", 0.5 * np.abs(field).max())
    save(figure, "dsc_long_run")


def energy() -> None:
    model, dt = wg.Model(np.full((48, 48), 3000.0), 10.0, vs=1732, rho=2400), 0.684 * 10 / 3000
    shot = wg.Shot(diagonal_force(230, 200, 14), wg.Receivers(x=0, z=0))
    figure, axes = panels(1, 1, 7, 4)
    for integrator in ("symplectic3", "rk4"):
        options = {**SDSCD, "integrator": integrator, "boundary": RIGID, "dt": dt, "sample_interval": 150 * dt}
        result = as_published(model, shot, 100_000 * dt, energy=True, **options)
        share = result.energy[1:] / result.energy[1]
        axes[0, 0].plot(result.time[1:] / dt, share, label=integrator)
        print(f"{integrator}: after 100,000 steps the energy is {share[-20:].mean():.4f} of its start")
    axes[0, 0].set(xlabel="step", ylabel="energy / that after the source", ylim=(0, 1.1))
    axes[0, 0].legend()
    save(figure, "dsc_energy")


if __name__ == "__main__":
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the paper's grids are coarse
    for experiment in (accuracy, interface, marmousi, refinement, long_run, energy):
        if experiment.__name__ in sys.argv or len(sys.argv) == 1:
            experiment()
