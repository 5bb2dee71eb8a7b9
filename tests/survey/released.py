"""The calls that stored the files in `version2`, which the tests repeat word for word.

Commit f1bcedf ran this file as a script in that folder. Its files are never replaced: a later format gets a new folder.
"""

import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

import wavegpu as wg

Z, X = 10.0 * np.indices((20, 30))
START = wg.Model(np.full(Z.shape, 2000.0), 10)
TRUE = wg.Model(2000 + 150 * np.exp(-((X - 150) ** 2 + (Z - 100) ** 2) / 50**2), 10)
WELL = wg.Receivers(x=270, z=[40, 100, 160])
STEP = wg.Wavelet(np.cumsum(np.exp(-(((0.004 * np.arange(120) - 0.15) / 0.04) ** 2))), 0.004)
SHOTS = [wg.Shot(wg.Source(x=20, z=z, wavelet=wg.Ricker(10)), WELL) for z in (40, 100, 160)]
FIBRE = wg.Fibre(x=[200, 260], z=[60, 160], gauge_length=20, channel_spacing=40)
JOB = """[model]
vp = "{model}"
spacing = 10
[wavelet]
frequency = 10
[sources]
x = 20
z = [40, 100, 160]
[receivers]
x = 270
z = [40, 100, 160]
[simulation]
duration = 0.4
sample_interval = 0.008
output = "{output}"
[inversion]
output = "inversion"
bands = [8, 14]
iterations = 2
bounds = {{ vp = [1900, 2200] }}
"""


def survey(output, **options):
    return wg.simulate_survey(START, SHOTS, 0.4, sample_interval=0.008, output=output, threads=1, **options)


def sponges(*width):
    return wg.Boundary(top=wg.Sponge(*width), sides=wg.Sponge(*width), bottom=wg.Sponge(*width))


def fixed_plan():
    return wg.FixedPlan(START, {"vp": (1500, 3000)})


def step_with_q(output="step_with_q", **options):
    """A survey whose medium that release got wrong: it took the speeds to be those near 0 Hz."""
    shots = [wg.Shot(wg.Source(x=20, z=z, wavelet=STEP), WELL) for z in (40, 100)]
    return wg.simulate_survey(wg.Model(START.vp, 10, qp=30), shots, 0.4, output=output, threads=1, **options)


def named_operator(output="named_operator", **options):
    """A survey on a solid, whose free surface was a mirror in that release because the call names an operator."""
    model = wg.Model(START.vp, 10, vs=1200, rho=2000)
    shots = [wg.Shot(wg.Source(x=20, z=z, wavelet=wg.Ricker(6)), WELL) for z in (40, 100)]
    options = {"operator": "taylor-8", "boundary": wg.Boundary(top="free"), "spacing": 10} | options
    return wg.simulate_survey(model, shots, 0.4, output=output, threads=1, **options)


def least_squares(traces, data):
    return 0.5 * np.sum((traces - data) ** 2), traces - data


def inversion(output, **options):
    data = wg.load_survey("data.h5")
    return wg.invert(START, SHOTS, data, 0.008, **{"iterations": 1, "output": output} | options)


def elaborate():
    """A run with what version 2 of the HDF5 format added: surfaces, attenuation, anisotropy and a fibre."""
    ground = 12 + 3 * np.sin(X[0] / 90)
    model = wg.Model(TRUE.vp, 10, vs=1100, rho=2000, qp=80, qs=50, epsilon=0.1, delta=0.05, topography=ground)
    shot = wg.Shot(wg.Source(x=80, depth=60, wavelet=wg.Ricker(10), kind="force_z"), FIBRE)
    return wg.simulate(model, shot, 0.3, snapshots=[0.2], snapshot_fields="vz", backend="numpy")


def _interrupted(owner, name, calls, work):
    """Do the work, with a Ctrl-C after so many calls of one of wavegpu's functions."""
    original, left = getattr(owner, name), iter(range(calls))

    def counted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return original(*arguments)

    with mock.patch.object(owner, name, counted), suppress(KeyboardInterrupt):
        work()


if __name__ == "__main__":
    from wavegpu._cli import jobs
    from wavegpu._inversion.journal import Journal
    from wavegpu._io import results

    if any(Path().iterdir()):
        sys.exit("Run it in an empty folder.")
    elaborate().save("result.h5")
    np.save("start.npy", START.vp)
    Path("job.toml").write_text(JOB.format(model="start.npy", output="line"))
    Path("invert.toml").write_text(JOB.format(model="start.npy", output="data.h5"))
    wg.simulate_survey(TRUE, SHOTS, 0.4, sample_interval=0.008, output="data.h5")
    survey("finished.h5")
    survey("finished.sgy")
    survey("sponge_40.sgy", boundary=sponges(40))
    _interrupted(results, "stream", 1, lambda: jobs.run(Path("job.toml")))
    for name, options in {
        "line.h5": {},
        "line.sgy": {},
        "sponge_40": {"boundary": sponges(40)},
        "sponge_chosen": {"boundary": sponges()},
        "fixed_plan": {"plan": fixed_plan()},
    }.items():
        _interrupted(results, "stream", 1, lambda: survey(name, **options))  # noqa: B023
    _interrupted(results, "stream", 1, step_with_q)
    _interrupted(results, "stream", 1, named_operator)
    _interrupted(Journal, "iterated", 3, lambda: jobs.invert(Path("invert.toml")))
    inversion("own_misfit", misfit=least_squares)
    Path("own_misfit/inversion.png").unlink()  # it is larger than all the other files together
