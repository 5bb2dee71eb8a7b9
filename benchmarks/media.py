"""Attenuation and anisotropy beside Devito's own solvers: order 8, float32, a sponge, equal threads and cells.

Q has one mechanism in both, and both read each property from an array.
Name cases, such as tti-480x1680, to run only those.
"""

import math
import statistics
import sys
from functools import partial
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks import peers
from benchmarks.harness import THREADS, Setup, header, in_turns, row
from wavegpu._running.timing import FREQUENCY, RHO, SPACING, VP, VS, Trial

SPONGE, SIZES = 40, ("480x1680", "2048x2048", "200x200x200")
THOMSEN, ANGLES = {"epsilon": 0.3, "delta": 0.2}, {"tilt": 40.0, "azimuth": 20.0}
MEDIA: dict[str, tuple[str, dict[str, float]]] = {
    "viscoscalar": ("scalar", {"qp": 100.0}),
    "viscoacoustic": ("acoustic", {"qp": 100.0}),
    "viscoelastic": ("elastic", {"qp": 100.0, "qs": 70.0}),
    "tti": ("scalar", THOMSEN | ANGLES),
    "vti": ("scalar", THOMSEN),
    "elastic vti": ("elastic", THOMSEN),
    "elastic tti": ("elastic", THOMSEN | ANGLES),
}
# Devito's forms of each: the order in time of its viscoacoustic solver, or the kernel of its TTI solver.
FORMS: dict[str, tuple[Any, ...]] = {
    "viscoscalar": (2,),
    "viscoacoustic": (1,),
    "viscoelastic": (1,),
    "tti": ("staggered", "centered"),
}


def our_rate(medium: str, shape: tuple[int, ...], steps: int) -> peers.Rate:
    equation, given = MEDIA[medium]
    given = {name: value for name, value in given.items() if name != "azimuth" or len(shape) == 3}
    trial = Trial(equation, shape, wg.Sponge(SPONGE), None, given, operator="taylor-8", threads=THREADS, tolerance=0.9)
    assert trial.scheme.equation.mechanisms == ("qp" in given)
    return partial(trial.rate, steps)


def devito_rate(medium: str, form: Any, shape: tuple[int, ...], steps: int) -> peers.Rate:
    """With OpenMP and aggressive autotuning. Only its compiled loop is timed."""
    from examples.seismic import AcquisitionGeometry, SeismicModel, tti, viscoacoustic, viscoelastic

    inner, ndim = tuple(n - 2 * SPONGE for n in shape), len(shape)
    given = MEDIA[medium][1] | ({"vs": VS / 1000} if medium == "viscoelastic" else {})
    if medium == "tti":
        given = THOMSEN | dict(zip(("theta", "phi")[: ndim - 1], np.radians([*ANGLES.values()]), strict=False))
    given |= {"vp": VP / 1000} | ({} if medium == "tti" else {"b": 1000 / RHO})
    arrays = {name: np.full(inner, value, np.float32) for name, value in given.items()}
    bcs = "damp" if medium == "tti" else "mask"
    model = SeismicModel((0.0,) * ndim, (SPACING,) * ndim, inner, 8, nbl=SPONGE, bcs=bcs, **arrays)
    centre = SPACING * (np.array([inner]) // 2)
    geometry = AcquisitionGeometry(
        model, centre, centre, 0.0, steps * model.critical_dt, f0=FREQUENCY / 1000, src_type="Ricker"
    )
    kinds = {
        "tti": partial(tti.AnisotropicWaveSolver, kernel=form),
        "viscoelastic": viscoelastic.ViscoelasticWaveSolver,
    }
    solver = kinds.get(medium, partial(viscoacoustic.ViscoacousticWaveSolver, time_order=form))(model, geometry, 8)
    solver.forward(autotune=("aggressive", "runtime"))
    tuned = solver.op_fwd(False if medium == "tti" else None)._state.get("autotuning", [{}])[-1].get("tuned", {})

    def rate() -> float:
        summary = solver.forward(**tuned)[-1]
        taken = geometry.nt - (2 if form in (2, "centered") else 1)
        return math.prod(shape) * taken / sum(entry.time for entry in summary.values())

    return rate


def main(cases: list[str]) -> None:
    header("Case", "Billion updates a second", "Devito", "Ratio")
    for case in cases or [f"{medium}-{size}" for medium in MEDIA for size in SIZES]:
        medium, _, size = case.partition("-")
        shape = tuple(map(int, size.split("x")))
        steps = max(32, int(2e8 / math.prod(shape)))
        setups: dict[Any, Setup] = {"ours": partial(our_rate, medium, shape, steps // 2)}
        setups |= {form: partial(devito_rate, medium, form, shape, steps) for form in FORMS.get(medium, ())}
        ours, *theirs = (statistics.median(rates) for rates in in_turns(setups, 3).values())
        rates, ratios = ([f"{rate / 1e9:.3g}" for rate in theirs], [f"{ours / rate:.2f}" for rate in theirs])
        row([case, f"{ours / 1e9:.3g}", ", ".join(rates), ", ".join(ratios)])


if __name__ == "__main__":
    main(sys.argv[1:])
