"""Attenuation and anisotropy beside Devito's solvers: order 8, float32, a sponge, equal threads and cells.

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
from benchmarks.harness import THREADS, Setup, header, in_turns, parse_case, row
from wavegpu._running.timing import FREQUENCY, RHO, SPACING, VP, VS, Trial

SPONGE = 40  # cells
SIZES = ("480x1680", "2048x2048", "200x200x200")
THOMSEN = {"epsilon": 0.3, "delta": 0.2}
ANGLES = {"tilt": 40.0, "azimuth": 20.0}
# The equation and the model's properties of each medium.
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
    """Prepare wavegpu's run, and return what measures its cell updates a second."""
    equation, properties = MEDIA[medium]
    properties = {name: value for name, value in properties.items() if name != "azimuth" or len(shape) == 3}
    trial = Trial(
        equation, shape, wg.Sponge(SPONGE), None, properties, operator="taylor-8", threads=THREADS, tolerance=0.9
    )
    assert trial.scheme.equation.mechanisms == ("qp" in properties)
    return partial(trial.rate, steps)


def _devito_properties(medium: str, ndim: int) -> dict[str, float]:
    """Return a medium's properties under Devito's names, in km/s, g/cm^3 and radians."""
    if medium == "tti":
        properties = THOMSEN | {"vp": VP / 1000, "theta": math.radians(ANGLES["tilt"])}
        if ndim == 3:
            properties["phi"] = math.radians(ANGLES["azimuth"])
        return properties
    _, quality_factors = MEDIA[medium]
    properties = quality_factors | {"vp": VP / 1000, "b": 1000 / RHO}
    if medium == "viscoelastic":
        properties["vs"] = VS / 1000
    return properties


def devito_rate(medium: str, form: Any, shape: tuple[int, ...], steps: int) -> peers.Rate:
    """Prepare one of Devito's FORMS with OpenMP and aggressive autotuning. Only its compiled loop is timed."""
    from examples.seismic import AcquisitionGeometry, SeismicModel, tti, viscoacoustic, viscoelastic

    inner = tuple(n - 2 * SPONGE for n in shape)
    ndim = len(shape)
    arrays = {name: np.full(inner, value, np.float32) for name, value in _devito_properties(medium, ndim).items()}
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
        steps_taken = geometry.nt - (2 if form in (2, "centered") else 1)
        return math.prod(shape) * steps_taken / sum(entry.time for entry in summary.values())

    return rate


def main(cases: list[str]) -> None:
    header("Case", "Billion updates a second", "Devito", "Ratio")
    for case in cases or [f"{medium}-{size}" for medium in MEDIA for size in SIZES]:
        medium, shape = parse_case(case)
        steps = max(32, int(2e8 / math.prod(shape)))
        setups: dict[Any, Setup] = {"wavegpu": partial(our_rate, medium, shape, steps // 2)}
        setups |= {form: partial(devito_rate, medium, form, shape, steps) for form in FORMS.get(medium, ())}
        wavegpu_rate, *devito_rates = (statistics.median(rates) for rates in in_turns(setups, 3).values())
        rates = [f"{rate / 1e9:.3g}" for rate in devito_rates]
        ratios = [f"{wavegpu_rate / rate:.2f}" for rate in devito_rates]
        row([case, f"{wavegpu_rate / 1e9:.3g}", ", ".join(rates), ", ".join(ratios)])


if __name__ == "__main__":
    main(sys.argv[1:])
