"""Shows that a change leaves plans, traces and gradients the same bit for bit.

Run `python -m tests.same_bits record FILE` on the commit before the change, and `compare FILE` after it, on one
machine. `--backend` chooses the back end. Under `mpiexec -n 2`, `--ranks` cuts each run in two. The runs use only the
public calls, so this file can be copied into an older checkout.
"""

import argparse
import hashlib
import json
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import wavegpu as wg
from tests.physics.combinations import combination

SEEDS = range(150)
COVERED = ("dimensions", "waves", "ground", "layering", "attenuation", "tilt", "top", "sides", "bottom", "integrator")
PERIODS = 3.5  # of the wavelet in a record
EMULATED_STEPS = 60  # about so many are taken on `cuda`, since without a GPU its kernels run on a slow emulator


def covering_seeds(features):
    """Return a few seeds whose combinations have, between them, every value of these features."""
    drawn = {seed: combination(seed).features for seed in SEEDS}
    values = {seed: {(name, repr(drawn[seed].get(name))) for name in features} for seed in SEEDS}
    missing, chosen = set().union(*values.values()), []
    while missing:
        chosen.append(max(SEEDS, key=lambda seed: len(values[seed] & missing)))
        missing -= values[chosen[-1]]
    return sorted(chosen)


def digest(value):
    """Return a checksum of the arrays and numbers in a result, a dict or a list."""
    if isinstance(value, wg.Result):
        value = [value.traces, value.snapshots, value.energy, value.time, value.snapshot_times]
    if isinstance(value, dict):
        value = [[name, digest(part)] for name, part in value.items()]
    if isinstance(value, list | tuple):
        data = repr([digest(part) for part in value]).encode()
    elif isinstance(value, np.ndarray):
        data = repr((value.shape, value.dtype)).encode() + value.tobytes()
    else:
        data = repr(value).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def decisions(plan):
    """Return every number of a plan in full, but for its memory and its run time."""
    names = ("shape", "spacing", "operator", "integrator", "dt", "stability_limit", "steps", "sample_interval")
    return repr([getattr(plan, name) for name in (*names, "predicted_misfit", "points_per_wavelength", "updates")])


def outcome_of(result):
    return {"plan": decisions(result.plan), "memory": result.plan.memory_bytes, "result": digest(result)}


def combined_run(seed, where, differentiated):
    """Simulate one seeded combination with snapshots and energy, and perhaps take its gradient and Born traces."""
    case = combination(seed)
    model, shot, options = case.model, case.shot, case.options | where
    has_surfaces = model.topography is not None or len(model.horizons) > 0
    if not has_surfaces and (options["operator"] != "auto" or where["backend"] != "numpy"):
        options["surfaces"] = "image"  # for which the papers made their operators
    if options["operator"] == "auto" and where["backend"] != "numpy":
        options["operator"] = "minimax-9"  # each length of stencil is compiled by itself
    if seed % 4 == 0 and model.ndim == 2:
        options["spacing"] = "auto"
    duration = PERIODS / shot.sources[0].wavelet.frequency / (model.ndim - 1)
    if where["backend"] == "cuda":
        duration = min(duration, EMULATED_STEPS * wg.plan(model, shot, duration, **options).dt)
    watched = {"snapshots": [0.7 * duration], "energy": model.rho is not None} if seed % 2 else {}
    result = wg.simulate(model, shot, duration, **options, **watched)
    outcome = outcome_of(result)
    if differentiated:
        outcome |= outcome_or_refusal(partial(derivatives, result, options | {"integrator": "auto"}, seed))
    return outcome


def derivatives(result, options, seed):
    model, shot, interval = result.model, result.shot, result.plan.sample_interval
    names = [name for name in ("vp", "vs", "rho", "qp") if getattr(model, name) is not None]
    names = [*(model.stiffness or names), "wavelet"]
    data = {name: 0.5 * values for name, values in result.traces.items()}
    change = {names[0]: np.random.default_rng(seed).normal(size=model.shape)}
    return {
        "gradient": digest(wg.gradient(model, shot, data, interval, parameters=names, **options)),
        "born": digest(wg.born(model, change, shot, result.plan.duration, **options)),
    }


def land(**more):
    z = 10.0 * np.indices((30, 70))[0]
    vp = np.where(z < 85, 1800.0, 2600.0 + z)
    return wg.Model(vp, 10.0, **{"vs": vp / 1.8, "rho": np.where(z < 85, 1900.0, 2300.0), **more})


def shot_at(x, record=("vx", "vz"), kind="force_z"):
    source = wg.Source(x=x, z=33.0, wavelet=wg.Ricker(12.0), kind=kind)
    return wg.Shot(source, wg.Receivers(x=np.linspace(40, 650, 9), z=12.0, record=record))


def many_sources(where, **more):
    rng, wavelets = np.random.default_rng(1), [wg.Ricker(11.0), wg.Ricker(12.0, delay=0.17)]
    kinds = ["explosion", "force_x", "pressure", wg.MomentTensor(xx=1, zz=-0.4, xz=0.7), wg.MomentTensor(xz=2.0)]
    sources = [
        wg.Source(x=rng.uniform(50, 640), z=rng.uniform(20, 250), wavelet=wavelets[n % 2], kind=kinds[n % 5])
        for n in range(23)
    ]
    shot = wg.Shot(sources, shot_at(0, ("ux", "az", "exz", "pressure")).receivers)
    return outcome_of(wg.simulate(land(**more), shot, 0.35, **where))


def sea_floor(where, surfaces):
    model = land()
    model = land(vs=np.where(model.vp < 2000, 0, model.vs))
    sources = [wg.Source(x=300.0 + z, z=z, wavelet=wg.Ricker(12.0)) for z in (60.0, 82.0, 89.0, 140.0)]
    shot = wg.Shot(sources, wg.Receivers(x=np.linspace(40, 650, 9), z=85.0, record=("pressure", "vx")))
    return outcome_of(wg.simulate(model, shot, 0.3, surfaces=surfaces, spacing="model", **where))


def plane_wave(where):
    shot = wg.Shot(wg.PlaneWave(z=200.0, wavelet=wg.Ricker(12.0)), shot_at(0).receivers)
    options = where | {"boundary": wg.Boundary(top="free", sides="periodic")}
    return outcome_of(wg.simulate(land(qp=40.0, qs=30.0), shot, 0.3, **options))


def fibre_with_a_callback(where):
    seen = []
    fibre = wg.Fibre(x=[100.0, 600.0], z=[20.0, 120.0], gauge_length=20.0, channel_spacing=40.0)

    def callback(time, fields):
        seen.append([time, fields["vz"], fields["divergence"]])
        return time > 0.2

    watched = {"callback": callback, "callback_interval": 0.08, "snapshots": [0.1, 0.29], "snapshot_fields": "uz"}
    result = wg.simulate(land(), wg.Shot(shot_at(300.0).sources, fibre), 0.3, **watched, **where)
    return outcome_of(result) | {"callback": digest(seen)}


def charges_in_float64(where):
    """Take the derivatives of several pressure sources under hills, where rounding is not hidden by float32."""
    model = land(topography=14 + 6 * np.sin(np.arange(70) / 8))
    sources = [wg.Source(x=x, z=63.0, wavelet=wg.Ricker(12.0)) for x in (301.0, 317.0)]
    options = where | {"dtype": "float64", "spacing": "model"}
    result = wg.simulate(model, wg.Shot(sources, wg.Receivers(x=[200.0, 420.0], depth=5.0)), 0.2, **options)
    return outcome_of(result) | derivatives(result, options, 0)


def survey(where):
    results = wg.simulate_survey(land(), [shot_at(x) for x in (100.0, 300.0, 320.0)], 0.3, **where)
    return {"plan": [decisions(result.plan) for result in results], "result": digest(list(results))}


def fixed_plan(where):
    model = land()
    plan, changed = wg.FixedPlan(model, {"vp": (1750, 3200)}), wg.Model(model.vp + 9, 10.0, vs=model.vs, rho=model.rho)
    result = wg.simulate(changed, shot_at(300.0), 0.3, plan=plan, **where)
    slopes = wg.gradient(model, shot_at(300.0), result, result.plan.sample_interval, plan=plan, **where)
    return outcome_of(result) | {"gradient": digest(slopes)}


def imaging(where):
    model, where = wg.Model(land().vp, 10.0), where | {"boundary": wg.Boundary()}
    shots = [shot_at(x, "pressure", "pressure") for x in (200.0, 400.0)]
    data, smooth = wg.simulate_survey(model, shots, 0.4, sample_interval=0.004, **where), gradient_like(model)
    image = wg.migrate(smooth, shots, data, 0.004, illumination=True, laplacian=True, mute=1800.0, **where)
    section = wg.migrate_zero_offset(smooth, data[0].traces["pressure"].repeat(8, axis=0)[:70], 0.004, **where)
    inverted = wg.invert(smooth, shots, data, 0.004, bands=[10.0], iterations=2, bounds={"vp": (1500, 3500)}, **where)
    return {"image": digest(image), "section": digest(section), "inversion": digest(inverted.model.vp)}


def gradient_like(model):
    return wg.Model(np.linspace(1800, 2900, model.shape[0])[:, None] + 0 * model.vp, model.spacing)


def verified(where):
    check = wg.verify(land(), shot_at(300.0), 0.25, **where)
    return {"misfit": repr(check.misfit)}


def runs(where, every_seed):
    """Return the runs by name, as functions without arguments."""
    few = covering_seeds(COVERED)
    seeds = sorted({*few, *covering_seeds(("operator", "staggered", "source", "surfaces", "spacing"))})
    seeds = sorted({*seeds, *SEEDS[:40]}) if every_seed else seeds if where["backend"] == "cpu" else few
    differentiated = seeds if where["backend"] == "numpy" else few[:: 1 if where["backend"] == "cpu" else 2]
    chosen = {f"combination {seed}": partial(combined_run, seed, where, seed in differentiated) for seed in seeds}
    where = where | {"boundary": wg.Boundary(top="free")}
    chosen |= {"many sources": partial(many_sources, where)}
    chosen |= {"many sources with Q": partial(many_sources, where, qp=land().vp / 50, qs=land().vp / 70)}
    chosen |= {f"sea floor, {surfaces}": partial(sea_floor, where, surfaces) for surfaces in ("auto", "image")}
    others = [plane_wave, fibre_with_a_callback, survey, fixed_plan]
    if where["backend"] != "cuda":
        others += [charges_in_float64, imaging, verified]
    return chosen | {run.__name__: partial(run, where) for run in others}


def outcome_or_refusal(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = run()
        except ValueError as refusal:
            outcome = {"refused": type(refusal).__name__}
    return outcome | {"warnings": outcome.get("warnings", 0) + len(caught)}


def use_the_stand_in():
    from tests import conftest

    if conftest.RUNTIME:
        import pytest

        next(fixture := conftest.cuda.__wrapped__(pytest.MonkeyPatch()))
        return fixture


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file", type=Path)
    parser.add_argument("--backend", default="numpy", choices=("numpy", "cpu", "cuda"))
    parser.add_argument("--ranks", action="store_true", help="cut each run over the ranks of mpiexec")
    parser.add_argument("--only", default="", help="a regular expression for the names of the runs")
    arguments = parser.parse_args()
    where, is_first = {"backend": arguments.backend}, True
    fixture = use_the_stand_in() if arguments.backend == "cuda" else None  # noqa: F841 (it lasts as long as the name)
    if arguments.ranks:
        from mpi4py import MPI

        where["comm"], is_first = MPI.COMM_WORLD, MPI.COMM_WORLD.rank == 0
    chosen = runs(where, every_seed=where == {"backend": "numpy"})
    outcomes = {name: outcome_or_refusal(run) for name, run in chosen.items() if re.search(arguments.only, name)}
    if not is_first:
        return
    recorded = json.loads(arguments.file.read_text()) if arguments.file.exists() else {}
    if arguments.action == "record":
        arguments.file.write_text(json.dumps(recorded | outcomes, indent=1))
        return
    changes = [
        f"{name}: {part} was {recorded[name].get(part)}, and is {outcome.get(part)}"
        for name, outcome in outcomes.items()
        for part in recorded[name] | outcome
        if recorded[name].get(part) != outcome.get(part)
    ]
    print("\n".join(changes) or f"All {len(outcomes)} runs are the same.")
    sys.exit(bool(changes))


if __name__ == "__main__":
    main()
