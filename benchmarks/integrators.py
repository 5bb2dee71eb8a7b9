"""What each integrator costs at equal accuracy: the time of a whole call that reaches a misfit of 0.2%.

The case is a force in an elastic full space at 5 points per shortest S wavelength. Each integrator starts from the
step that the planner gives it, which is cut by a fifth until the misfit is reached.
"""

import timeit
import warnings
from functools import partial

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, row

MODEL = wg.Model(np.full((200, 200), 2000.0), 1155 / 25 / 5, vs=1155, rho=2000)
SOURCE = wg.Source(x=103, z=97, wavelet=wg.Ricker(10), kind="force_z")
SHOT = wg.Shot(SOURCE, wg.Receivers(x=[1711, 1203], z=[350, 1302], record="vz"))


def cheapest(integrator: str, *, corrected: bool) -> tuple[float, float]:
    """Return the longest time step that reaches the misfit, and the seconds that the call then takes."""
    options = {"integrator": integrator, "dispersion_correction": corrected, "spacing": "model", "progress": False}
    run = partial(wg.simulate, MODEL, SHOT, 1.9, **options)
    result = run()
    exact = wg.analytic.elastic(SHOT, result.time, vp=2000, vs=1155, rho=2000)["vz"]
    while np.linalg.norm(result.traces["vz"] - exact) > 0.002 * np.linalg.norm(exact):
        result = run(dt=0.8 * result.plan.dt)
    return result.plan.dt, min(timeit.repeat(partial(run, dt=result.plan.dt), number=1, repeat=3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    costs = {
        (name, corrected): cheapest(name, corrected=corrected)
        for corrected in (True, False)
        for name in ("leapfrog", "symplectic3", "rk4")
    }
    _, default_seconds = costs["leapfrog", True]
    header("Integrator", "Dispersion correction", "dt (ms)", "Time")
    for (name, corrected), (dt, seconds) in costs.items():
        row([name, "on" if corrected else "off", f"{1000 * dt:.2f}", f"{seconds / default_seconds:.1f}"])
