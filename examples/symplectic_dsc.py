"""The experiments of Li et al. (2012): nine-point DSC with the third-order symplectic integrator, on a regular grid.

As in the paper the dispersion correction is off, and the methods that it is compared with step by leapfrog.
Name experiments to run only those: accuracy, interface, marmousi, refinement, long_run, energy.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from common import misfit, panels, save, show

import wavegpu as wg

RIGID = wg.Boundary(top="rigid", sides="rigid", bottom="rigid")

# A method is the keywords of `wg.simulate` that choose it.
SYMPLECTIC_DSC: dict[str, Any] = {"operator": wg.operators.DSC(9, band=2 / 4.81), "integrator": "symplectic3"}
SYMPLECTIC_TAYLOR: dict[str, Any] = {"operator": "taylor-8", "integrator": "symplectic3"}
FOURIER: dict[str, Any] = {"operator": "fourier", "integrator": "leapfrog"}
REGULAR_GRID: dict[str, Any] = {"staggered": False, "surfaces": "image"}


class Case(NamedTuple):
    """One of the paper's two heterogeneous models, with its shot and its time step."""

    name: str
    model: wg.Model
    shot: wg.Shot
    dt: float


def as_published(model: wg.Model, shot: wg.Shot, duration: float, **keywords: Any) -> wg.Result:
    """Simulate as the paper does: on a regular grid, by default the model's, with no dispersion correction."""
    keywords.setdefault("spacing", "model")
    return wg.simulate(model, shot, duration, dispersion_correction=False, stretch=None, **REGULAR_GRID, **keywords)


def diagonal_force(x: float, z: float, frequency: float) -> list[wg.Source]:
    """Return the paper's "explosive source", eq. 18, which is a force along x and along z."""
    return [wg.Source(x=x, z=z, wavelet=wg.Ricker(frequency), kind=kind) for kind in ("force_x", "force_z")]


def accuracy() -> None:
    """Compare three methods with the exact solution in a uniform solid."""
    model = wg.Model(np.full((256, 256), 3000.0), 10.0, vs=2000, rho=2000)
    z, x = np.mgrid[25:2550:100, 25:2550:100].reshape(2, -1)
    is_far = np.hypot(x - 1275, z - 1275) > 150
    shot = wg.Shot(diagonal_force(1275, 1275, frequency=30), wg.Receivers(x=x[is_far], z=z[is_far], record="uz"))
    methods = {
        "symplectic DSC": SYMPLECTIC_DSC,
        "eighth order, leapfrog": {"operator": "taylor-8"},
        "eighth order, symplectic": SYMPLECTIC_TAYLOR,
    }
    results = {
        name: as_published(model, shot, 0.45, dt=0.001, sample_interval=0.005, **method)
        for name, method in methods.items()
    }
    time = results["symplectic DSC"].time
    exact = wg.analytic.elastic(shot, time, vp=3000, vs=2000, rho=2000)["uz"]

    figure, axes = panels(1, 1, width=7, height=4)
    rms_errors = {}  # over the receivers, at each time
    for name, result in results.items():
        traces = result.traces["uz"]
        rms_errors[name] = np.sqrt(np.mean((traces - exact) ** 2, axis=0))
        axes[0, 0].plot(time, rms_errors[name], label=name)
        share = rms_errors["symplectic DSC"].mean() / rms_errors[name].mean()
        print(f"{name}: misfit {misfit(traces, exact):.1%}; symplectic DSC has {share:.1%} of its rms error")
    axes[0, 0].set(xlabel="time (s)", ylabel="rms error of uz (m)")
    axes[0, 0].legend()
    save(figure, "dsc_accuracy")


def rough_interface() -> Case:
    z, x = 10.0 * np.indices((256, 256))
    is_below = z > 1500 + 110 * np.sin(x / 330) + 30 * np.sin(x / 55)
    vp = np.where(is_below, 4500, 2500)
    vs = np.where(is_below, 2589, 1443)
    rho = np.where(is_below, 2600, 2000)
    source = wg.Source(x=1280, z=1180, wavelet=wg.Ricker(30), kind="explosion")
    shot = wg.Shot(source, wg.Receivers(x=1280, z=1030, record="vz"))
    return Case("interface", wg.Model(vp, 10.0, vs=vs, rho=rho), shot, dt=0.001)


def elastic_marmousi() -> Case:
    vp = wg.datasets.marmousi(24).vp
    source = wg.Source(x=3840, z=200, wavelet=wg.Ricker(25), kind="explosion")
    shot = wg.Shot(source, wg.Receivers(x=4200, z=400, record="vz"))
    return Case("marmousi", wg.Model(vp, 20.0, vs=vp / np.sqrt(3), rho=2000), shot, dt=0.002)


def run(case: Case, method: dict[str, Any], refinement_factor: int = 1) -> wg.Result:
    """Simulate a case on a grid and with a step that are so many times finer. An unstable step is halved."""
    duration = 0.6
    sponge = wg.Sponge(20 * refinement_factor)
    keywords: dict[str, Any] = method | {
        "spacing": case.model.spacing[0] / refinement_factor,
        "boundary": wg.Boundary(top=sponge, sides=sponge, bottom=sponge),
    }
    dt = case.dt / refinement_factor
    if dt >= wg.plan(case.model, case.shot, duration, **REGULAR_GRID, **keywords).stability_limit:
        dt /= 2
    return as_published(case.model, case.shot, duration, dt=dt, snapshots=[0.4], sample_interval=0.002, **keywords)


def differences(result: wg.Result, reference: wg.Result) -> str:
    snapshot = misfit(result.snapshots["vz"], reference.snapshots["vz"])
    trace = misfit(result.traces["vz"], reference.traces["vz"])
    return f"{snapshot:.1%} in the snapshot and {trace:.1%} in the trace"


def compare_with_fourier(case: Case, *, side_by_side: bool) -> None:
    dsc = run(case, SYMPLECTIC_DSC)
    fourier = run(case, FOURIER)
    steps = f"dt {case.dt:g} and {fourier.plan.dt:g} s"
    print(f"{case.name}: DSC differs from Fourier by {differences(dsc, fourier)} ({steps})")

    figure, axes = panels(1, 3, width=4.4, height=4) if side_by_side else panels(3, 1, width=8, height=2.8)
    clip = 0.3 * np.abs(fourier.snapshots["vz"][0]).max()
    show(axes.flat[0], case.model, case.model.vp, "vp (m/s)")
    show(axes.flat[1], case.model, dsc.snapshots["vz"][0], "Symplectic DSC: vz at 400 ms", clip)
    show(axes.flat[2], case.model, fourier.snapshots["vz"][0], "Fourier: vz at 400 ms", clip)
    save(figure, f"dsc_{case.name}")


def interface() -> None:
    compare_with_fourier(rough_interface(), side_by_side=True)


def marmousi() -> None:
    compare_with_fourier(elastic_marmousi(), side_by_side=False)


def cropped(case: Case, rows: slice, columns: slice) -> Case:
    """Return the case with only these rows and columns of its model, which keep their coordinates."""
    model = case.model
    spacing = model.spacing[0]
    vp, vs, rho = (np.broadcast_to(getattr(model, name), model.shape)[rows, columns] for name in ("vp", "vs", "rho"))
    origin = (spacing * rows.start, spacing * columns.start)
    return case._replace(model=wg.Model(vp, spacing, vs=vs, rho=rho, origin=origin))


def refine(case: Case, factors: list[int]) -> None:
    for factor in factors:
        fourier = run(case, FOURIER, factor)
        print(f"{case.name}, {fourier.plan.points_per_wavelength:.1f} points per wavelength, against Fourier")
        print(f"  DSC: {differences(run(case, SYMPLECTIC_DSC, factor), fourier)}")
        print(f"  eighth order: {differences(run(case, SYMPLECTIC_TAYLOR, factor), fourier)}")


def refinement() -> None:
    """Refine a window around each source. DSC's error does not vanish for long waves, and Taylor's does."""
    refine(cropped(rough_interface(), rows=slice(80, 190), columns=slice(70, 190)), factors=[1, 2, 3])
    refine(cropped(elastic_marmousi(), rows=slice(0, 40), columns=slice(155, 230)), factors=[1, 2, 4, 6])


def long_run() -> None:
    """Compare snapshots in a rigid box after up to 5000 steps.

    Fourier with the dispersion correction has no error in space or time on this grid, so it is the reference.
    """
    model = wg.Model(np.full((257, 257), 3000.0), 20.0, vs=1732, rho=2400)
    source = wg.Source(x=2550, z=2550, wavelet=wg.Ricker(30), kind="explosion")
    shot = wg.Shot(source, wg.Receivers(x=0, z=0, record="vz"))
    snapshot_steps = (400, 2000, 5000)
    keywords: dict[str, Any] = {"boundary": RIGID, "dt": 0.002, "snapshots": [0.8, 4.0, 10.0]}
    reference = wg.simulate(model, shot, 10.0, spacing="model", **REGULAR_GRID, **FOURIER, **keywords)
    results = {
        "Symplectic DSC": as_published(model, shot, 10.0, **SYMPLECTIC_DSC, **keywords),
        "Fourier, leapfrog": as_published(model, shot, 10.0, **FOURIER, **keywords),
        "Fourier, corrected": reference,
    }

    figure, axes = panels(3, 3)
    for row, (name, result) in enumerate(results.items()):
        misfits = []
        for column, steps in enumerate(snapshot_steps):
            snapshot = result.snapshots["vz"][column]
            misfits.append(f"{misfit(snapshot, reference.snapshots['vz'][column]):.0%}")
            show(axes[row, column], model, snapshot, f"{name}, {steps} steps", clip=0.5 * np.abs(snapshot).max())
        print(f"{name}: misfit after 400, 2000 and 5000 steps", *misfits)
    save(figure, "dsc_long_run")


def energy() -> None:
    """Follow the energy in a rigid box over 100,000 steps, with the symplectic integrator and with Runge-Kutta."""
    model = wg.Model(np.full((48, 48), 3000.0), 10.0, vs=1732, rho=2400)
    dt = 0.684 * 10 / 3000  # the paper's Courant number, times the spacing, over vp
    shot = wg.Shot(diagonal_force(230, 200, frequency=14), wg.Receivers(x=0, z=0))
    figure, axes = panels(1, 1, width=7, height=4)
    for integrator in ("symplectic3", "rk4"):
        method = SYMPLECTIC_DSC | {"integrator": integrator}
        result = as_published(
            model, shot, 100_000 * dt, boundary=RIGID, dt=dt, sample_interval=150 * dt, energy=True, **method
        )
        assert result.energy is not None
        share = result.energy[1:] / result.energy[1]  # sample 1 is the first after the source has ended
        axes[0, 0].plot(result.time[1:] / dt, share, label=integrator)
        print(f"{integrator}: after 100,000 steps the energy is {share[-20:].mean():.4f} of its start")
    axes[0, 0].set(xlabel="step", ylabel="energy / that after the source", ylim=(0, 1.1))
    axes[0, 0].legend()
    save(figure, "dsc_energy")


def main() -> None:
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the paper's grids are coarse
    names = sys.argv[1:]
    for experiment in (accuracy, interface, marmousi, refinement, long_run, energy):
        if not names or experiment.__name__ in names:
            experiment()


if __name__ == "__main__":
    main()
