"""What the tests have ranks do. Each function is given the communicator first."""

import os
import pickle
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np

import wavegpu as wg
from tests.imaging.cases import Case
from tests.imaging.test_memory import budgets, planned
from tests.imaging.test_physics import CASES
from tests.pieces.cases import DURATION, FLAT, INTERVAL, RUNS, across, ignore_grid_errors
from tests.support import BOUNDARIES, small_model
from tests.survey import released

OPTIONS = {"operator": "taylor-8", "boundary": BOUNDARIES["pml"], "backend": "cpu"}
MODEL = small_model(FLAT)
SHOT = across(MODEL)
SHOTS = [wg.Shot(source, SHOT.receivers) for source in SHOT.sources[3:9:2]]


def emulate(comm):
    """Plug in the emulated GPU, unless there is a real one."""
    from tests.conftest import RUNTIME

    if RUNTIME:
        RUNTIME.plugged_in = True


def run(comm, name, backend):
    return RUNS[name](backend != "cpu", comm=comm, backend=backend)


def to_file(comm, name):
    snapshots = [0.03, 0.06] if name.endswith(".h5") else []
    result = wg.simulate(MODEL, SHOTS[1], DURATION, snapshots=snapshots, output=name, comm=comm, **OPTIONS)
    return result.traces["pressure"], np.array(result.snapshots.get("pressure", ())), str(result.plan)


def resumed(comm):
    """A survey of an earlier release, which only rank 0 looks at, and a result that may not replace it."""
    spacings = [result.plan.spacing for result in released.survey("line.h5", comm=comm)]
    try:
        wg.simulate(MODEL, SHOTS[1], DURATION, output="line.h5", comm=comm, **OPTIONS)
    except FileExistsError as refusal:
        return spacings, str(refusal)


def with_callback(comm):
    """One rank looks at the field, and another ends the record."""
    seen, last = [], comm is None or comm.rank == comm.size - 1

    def look(time, fields):
        if comm is None or comm.rank == 0:
            seen.append(fields["pressure"])
        return last and time > 0.05

    result = wg.simulate(MODEL, SHOT, DURATION, callback=look, callback_interval=0.02, comm=comm, **OPTIONS)
    return np.array(seen), result.traces["pressure"]


def imaged(comm):
    options = OPTIONS | {"comm": comm, "dtype": "float64"}
    data = wg.simulate_survey(MODEL, SHOTS, DURATION, sample_interval=INTERVAL, **options)
    change, section = np.cos(np.indices(FLAT).sum(0)), wg.Ricker(20, delay=0.06)(INTERVAL * np.arange(40))
    return {
        "survey": np.array([result.traces["pressure"] for result in data]),
        "born": wg.born(MODEL, change, SHOT, DURATION, **options).traces["pressure"],
        "image": wg.migrate(MODEL, SHOTS, data, INTERVAL, illumination=True, **options),
        "zero offset": wg.migrate_zero_offset(MODEL, np.tile(section, (FLAT[1], 1)), INTERVAL, **options),
    }


def linearised(comm, name):
    """Born modelling and migration by all parameters, and by the density alone, which leaves some arrays untraced."""
    case = CASES[name]
    parameter_sets = [case.parameters, ("rho",)] if "rho" in case.arrays else [case.parameters]
    arrays = {}
    for names in parameter_sets:
        traces = case.born({parameter: case.change(parameter) for parameter in names}, backend="cpu", comm=comm)
        images = wg.migrate(case.model(), case.shot, traces, parameters=names, backend="cpu", comm=comm, **case.options)
        arrays |= {f"{key} of {names}": np.array(values) for key, values in (traces | images).items()}
    return arrays


def in_sweeps(comm):
    """A migration with so little memory that the images are made in three sweeps, and wait on the disk."""
    case = Case.of("elastic", "sea", FLAT, backend="cpu", comm=comm)
    memory = budgets(case, 30)[0] * comm.size
    assert "3 sweeps" in planned(case, 30, memory=memory)
    data, options = {"pressure": np.ones((3, 30))}, case.options | {"memory": memory, "illumination": True}
    return wg.migrate(case.model(), case.shot, data, parameters=("vp", "vs", "rho"), **options)


def of_stiffnesses(comm):
    vp, vs, rho = Case.of("elastic", shape=FLAT).arrays.values()
    entries = {"c11": 1.2 * rho * vp**2, "c13": rho * (vp**2 - 2 * vs**2), "c33": rho * vp**2, "c55": rho * vs**2}
    model = wg.Model(spacing=10.0, rho=rho, stiffness=entries)
    options = {"parameters": ("rho", "c11", "c55"), "spacing": 12.0, "dtype": "float64", "backend": "cpu", "comm": comm}
    return wg.gradient(model, across(model, record="vz"), np.ones((70, 21)), INTERVAL, **options)[1]


def of_unlike_shots(comm):
    """A gradient of shots with different absorbers, and so different subdomains. The last has another medium too."""
    model, receivers = Case.of("acoustic", shape=(40, 800)).model(), wg.Receivers(x=np.linspace(0, 4100, 70), z=90)
    places = ((4000, 200, 22), (350, 0, 22), (0, 200, 22), (2600, 100, 25))
    shots = [wg.Shot(wg.Source(x=x, z=z, wavelet=wg.Ricker(f, delay=0.04)), receivers) for x, z, f in places]
    options = {"spacing": 12.0, "dtype": "float64", "backend": "cpu", "comm": comm}
    assert len({wg.plan(model, shot, DURATION, **options).shape for shot in shots[:3]}) > 1
    return wg.gradient(model, shots, np.ones((4, 70, 21)), INTERVAL, parameters=("vp", "rho"), **options)[1]


def by_one_plan(comm):
    """Two gradients with one fixed plan. Between those calls of all ranks, one rank uses the plan by itself."""
    plan = wg.FixedPlan(MODEL, {"vp": (1000, 4000)})
    gradients = {}
    for factor in (1.0, 1.02):
        model, options = wg.Model(factor * MODEL.vp, MODEL.spacing), OPTIONS | {"plan": plan, "dtype": "float64"}
        _, gradients[factor] = wg.gradient(
            model, SHOTS, np.ones((3, 70, 21)), INTERVAL, spacing=8.0, comm=comm, **options
        )
        if comm.rank == 1:
            wg.gradient(model, SHOT, np.ones((70, 21)), INTERVAL, spacing=8.0, **options)
    return gradients


def inverted(comm, bands):
    options = OPTIONS | {"comm": comm, "dtype": "float64"}
    data = wg.simulate_survey(MODEL, SHOTS, DURATION, sample_interval=INTERVAL, **options)
    start, output = wg.Model(np.full(FLAT, 2300.0), MODEL.spacing), comm and "inversion"
    inversion = wg.invert(start, SHOTS, data, INTERVAL, bands=bands, iterations=2, output=output, **options)
    return {"model": inversion.model.vp, "history": inversion.history}


def verified(comm):
    return {"misfit": np.array(wg.verify(MODEL, SHOTS[0], DURATION, comm=comm, **OPTIONS).misfit)}


def refusal(comm, kind):
    """Return the name and the message of what a rank raises for a kind of bad call. Most are bad only on rank 1."""
    odd = comm.rank == 1
    arguments = [MODEL, SHOT, DURATION]
    options = OPTIONS | {"comm": comm}

    def fail(time, fields):
        if odd and time > 0.03:
            raise KeyError("from the callback")

    if kind == "model" and odd:
        arguments[0] = wg.Model(MODEL.vp + (np.arange(FLAT[1]) == 50), MODEL.spacing)
    elif kind == "source" and odd:
        arguments[1] = wg.Shot([replace(source, x=source.x + 1) for source in SHOT.sources], SHOT.receivers)
    elif kind == "sources" and odd:
        arguments[1] = SHOTS[0]
    elif kind == "duration":
        arguments[2] += 0.01 * odd
    options |= {
        "fourier": {"operator": "fourier"},
        "plan": {"plan": wg.FixedPlan(MODEL, {"vp": (1000 - odd, 4000)})},
        "callback": {"callback": fail, "snapshots": [0.01], "output": "never.h5"},
        "folder": {"output": "nowhere/never.h5"},
    }.get(kind, {})
    try:
        if kind == "data":
            wg.gradient(MODEL, SHOT, np.full((70, 21), 1.0 + odd * (np.arange(21) == 9)), INTERVAL, **options)
        elif kind == "change":
            wg.born(MODEL, 1.0 + odd * 0.1 * (np.indices(FLAT)[1] == 99), SHOT, DURATION, **options)
        elif kind == "parameters":
            model = wg.Model(MODEL.vp, MODEL.spacing, rho=2000)
            wg.migrate(model, SHOT, np.ones((70, 21)), INTERVAL, parameters="rho" if odd else "vp", **options)
        wg.simulate(*arguments, **options)
    except Exception as error:
        return type(error).__name__, " ".join([str(error), *getattr(error, "__notes__", ())])


def stopped(comm, how):
    """Rank 1 fails in the middle of a run, and nobody catches that."""

    def fail(time, fields):
        if comm.rank == 1 and time > 0.03:
            if how == "error":
                raise ZeroDivisionError("the one cause")
            os.kill(os.getpid(), getattr(signal, how))

    wg.simulate(MODEL, SHOT, 1.0, snapshots=[0.01, 0.9], callback=fail, output="never.h5", comm=comm, **OPTIONS)


def peak_memory(comm, kind, call="simulate"):
    """Return the most that NumPy's arrays take in a call, over the size of the model."""
    import tracemalloc

    arrays = {name: np.load(f"{name}.npy", mmap_mode="r") for name in ("vp", "vs", "rho")}
    x = np.indices(arrays["vp"].shape[1:]).sum(0)
    surfaces = {"topography": 30 + 20 * np.sin(x / 200)} if kind == "hills" else {}
    shot = wg.Shot(wg.Source(x=500, z=500, wavelet=wg.Ricker(8)), wg.Receivers(x=700, z=500))
    options = OPTIONS | {"spacing": 9.0 if kind == "resampled" else "model", "comm": comm}
    options |= {} if surfaces else {"surfaces": "image"}
    options |= {"spacing": 2.5, "sample_interval": 0.001} if call != "simulate" else {}
    tracemalloc.start()
    model, data = wg.Model(spacing=10.0, **arrays, **surfaces), np.ones((1, 3))
    options |= {"plan": wg.FixedPlan(model, {"vp": (2400, 2900)})} if call == "planned" else {}
    if call == "born":
        wg.born(model, arrays, shot, 0.002, **options)
    elif call == "migrate":
        wg.migrate(model, shot, data, parameters=list(arrays), illumination=True, **options)
    elif call == "gradient":
        wg.gradient(model, shot, data, parameters=list(arrays), **options)
    else:
        wg.simulate(model, shot, 0.002, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / sum(array.nbytes for array in arrays.values())


if __name__ == "__main__":
    from mpi4py import MPI

    ignore_grid_errors()
    calls = pickle.loads(Path("calls.pickle").read_bytes())
    returned = [globals()[name](MPI.COMM_WORLD, *arguments) for name, *arguments in calls]
    Path(f"rank{MPI.COMM_WORLD.rank}.pickle").write_bytes(pickle.dumps(returned))
