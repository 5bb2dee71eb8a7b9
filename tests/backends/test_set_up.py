"""A large model is resampled on the GPU, and its materials and its chain rule are worked out there. Here all are."""

import gc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import wavegpu as wg
from tests.cells.cases import lens_case
from tests.cells.test_floors import CASES as FLOORS
from tests.cells.test_floors import case_of
from tests.imaging.cases import PHYSICS, Case
from tests.support import ANY_GRID_ERROR, FREE, assert_same, job_of, misfit, slow
from tests.tiers.meshes import tiered_case
from tests.voids.cases import void_case
from wavegpu._backends.cuda import device
from wavegpu._basics.resident import zeros_on
from wavegpu._imaging.sensitivity import ChainRule
from wavegpu._planning import set_up
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.options import Options

pytestmark = ANY_GRID_ERROR
IN_3D = (15, 13, 14)
CASES = {
    **{f"{physics} box": partial(Case.of, physics, spacing=13.0) for physics in PHYSICS},
    **{f"{physics} hills": partial(Case.of, physics, "hills", spacing=7.0) for physics in PHYSICS},
    **{f"{physics} lens at sea": partial(lens_case, physics, "sea") for physics in ("viscoacoustic", "tti")},
    "body": partial(lens_case, "elastic", "box"),
    **{f"floor, {name}": partial(case_of, name) for name in FLOORS},
    **{walls: partial(void_case, "viscoelastic", "hills", walls) for walls in ("tunnel", "flooded", "cliff")},
    "its own grid": partial(Case.of, "viscoelastic"),
    "image method": partial(Case.of, "elastic", boundary=FREE, surfaces="image"),
    "periodic": partial(Case.of, "acoustic", boundary=wg.Boundary(sides="periodic"), spacing=9.0),
    "tiers": partial(tiered_case, "viscoscalar", "box"),
    "tiers with a lens": partial(lens_case, "elastic", "hills", (56, 50), tiers=True),
    "3-D lens": partial(lens_case, "viscoelastic", "hills", (20, 13, 16)),
    "3-D float32": partial(lens_case, "elastic", "box", (20, 13, 16), dtype="float32"),
}


@pytest.fixture(autouse=True)
def every_model_is_large(cuda, monkeypatch):
    monkeypatch.setattr(set_up, "LEAST_VALUES", 0)
    monkeypatch.setattr(set_up, "ABSORBER_CELLS", 8)


def job_on(backend, case):
    return job_of(case.model(), case.shot, 0.1, backend=backend, **case.options)


def materials_of(scheme):
    arrays = [zeros_on(scheme.medium.place, scheme.shape) for _ in scheme.equation.materials]
    scheme.materials.fill(arrays, scheme.subdomain, (0,) * scheme.ndim)
    return dict(zip(scheme.equation.materials, map(np.asarray, arrays), strict=True))


@pytest.mark.parametrize("name", [slow(name) if "3-D" in name or "lens" in name else name for name in CASES])
def test_the_step_and_the_materials_are_the_hosts(name):
    case = CASES[name]()
    if case.options["dtype"] == "float32":
        case = replace(case, arrays={name: values.astype(np.float32) for name, values in case.arrays.items()})
    tolerance = 1e-4 if case.options["dtype"] == "float32" else 1e-10
    on_gpu, on_host = job_on("cuda", case), job_on("numpy", case)
    assert on_gpu.plan.dt == pytest.approx(on_host.plan.dt, tolerance)
    for ours, theirs in zip(on_gpu.tiers, on_host.tiers, strict=True):
        assert ours.medium.place is not None and ours.shape == theirs.shape
        actual, expected = materials_of(ours), materials_of(theirs)
        stiffest = max(np.abs(values).max() for name, values in expected.items() if name[:2] != "co")
        for material, values in expected.items():
            is_an_entry = material[1:].isdigit()  # of a stiffness, which may be zero but for rounding
            scale = stiffest if is_an_entry else np.abs(values[np.isfinite(values)]).max(initial=0)
            np.testing.assert_allclose(actual[material], values, tolerance, tolerance * scale, err_msg=material)


RUNS = [
    "viscoscalar box",
    *map(slow, ("tiers with a lens", "tti lens at sea", "flooded", f"floor, {next(iter(FLOORS))}", "image method")),
]


@pytest.mark.parametrize("name", RUNS)
def test_all_that_a_run_gives_is_the_hosts(name):
    case = CASES[name]()
    options = case.options | {"snapshots": [0.06], "energy": "qp" not in case.arrays}
    on_gpu, on_host = (wg.simulate(case.model(), case.shot, 0.08, backend=name, **options) for name in ("cuda", "cpu"))
    assert_same(on_gpu, on_host, 1e-9)
    assert {type(values) for values in (*on_gpu.traces.values(), *on_gpu.snapshots.values())} == {np.ndarray}
    assert on_host.energy is None or misfit(on_gpu.energy, on_host.energy) < 1e-9


@pytest.mark.parametrize(
    ("name", "traced_arrays"), [(RUNS[0], 0), (RUNS[0], 10**9), *(slow(*run.values, 0) for run in RUNS[1:])]
)
def test_born_modelling_and_migration_are_the_hosts_wherever_the_chain_rule_is_kept(name, traced_arrays, monkeypatch):
    monkeypatch.setattr(set_up, "TRACED_ARRAYS", traced_arrays)
    case = CASES[name]()
    assert (job_on("cuda", case).scheme.discretisation.resampler.place is None) == bool(traced_arrays)
    changes = {parameter: case.change(parameter) for parameter in case.parameters}

    def linearised(backend):
        options = case.options | {"backend": backend}
        traces = wg.born(case.model(), changes, case.shot, 0.08, **options).traces
        return traces | wg.migrate(case.model(), case.shot, traces, parameters=case.parameters[:-1], **options)

    actual = linearised("cuda")
    for key, expected in linearised("cpu").items():
        assert type(actual[key]) is np.ndarray
        assert np.linalg.norm(actual[key] - expected) <= 1e-8 * np.linalg.norm(expected), key


def test_a_medium_goes_to_the_host_if_its_run_needs_the_room(monkeypatch):
    case = CASES["viscoelastic hills"]()
    expected = materials_of(job_on("cuda", case).scheme)
    monkeypatch.setattr(device, "free_bytes", lambda: job_on("cpu", case).plan.memory_bytes // 100)
    scheme = job_on("cuda", case).scheme
    assert scheme.medium.place is None
    for name, values in materials_of(scheme).items():
        np.testing.assert_allclose(values, expected[name], 1e-12)


def test_so_it_does_if_that_shows_only_once_the_run_is_planned(monkeypatch):
    case = CASES["viscoelastic hills"]()
    needed_bytes = job_on("cuda", case).plan.memory_bytes
    monkeypatch.setattr(set_up, "SOLVER_ARRAYS", 0)
    monkeypatch.setattr(device, "free_bytes", lambda: needed_bytes)
    options = Options(duration=0.1, backend="cuda", **case.options)
    assert plan_alone(case.model(), case.shot, options).scheme.medium.place is None


def test_a_model_that_does_not_fit_on_the_gpu_is_resampled_on_the_host():
    case = Case.of("elastic", shape=(300, 400), spacing=50.0)
    pool = device.cupy().get_default_memory_pool()
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + 4 * case.arrays["vp"].nbytes)
    try:
        assert job_on("cuda", case).scheme.medium.place is None
    finally:
        pool.set_limit(0)


def test_a_call_leaves_nothing_in_the_pool():
    case = CASES["viscoscalar box"]()
    pool = device.cupy().get_default_memory_pool()
    gc.collect()
    before = pool.total_bytes()
    gc.disable()
    try:
        result = wg.simulate(case.model(), case.shot, 0.05, backend="cuda", **case.options)
        assert result.traces["pressure"].any() and pool.total_bytes() == before
    finally:
        gc.enable()


@pytest.mark.slow
def test_the_chain_rule_keeps_less_than_is_allowed_for(monkeypatch):
    allowed = set_up.TRACED_ARRAYS
    monkeypatch.setattr(set_up, "TRACED_ARRAYS", 0)
    case = CASES["3-D lens"]()
    job = job_on("cuda", case)
    resampler = job.scheme.discretisation.resampler
    pool = device.cupy().get_default_memory_pool()
    before = pool.used_bytes()
    _kept = ChainRule(job.model, case.parameters, resampler)
    array_bytes = 8 * (np.prod(resampler.shape) + job.model.vp.size)
    assert 0 < pool.used_bytes() - before < 0.6 * allowed * len(job.scheme.medium.arrays) * array_bytes
