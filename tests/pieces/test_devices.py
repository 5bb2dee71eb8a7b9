"""One shot over the GPUs of a process. The stand-in defers every stream's work, and watches for races."""

import re

import numpy as np
import pytest

import wavegpu as wg
from tests.pieces.cases import QUICK, RUNS, across, assert_equal_to_rounding, cutting
from tests.pieces.programs import MODEL, SHOT, SHOTS
from tests.support import (
    ANY_GRID_ERROR,
    BOUNDARIES,
    assert_same,
    job_of,
    measured,
    misfit,
    slow,
    small_model,
    small_shot,
)
from wavegpu._backends.cuda.device import MARGIN_SHARE
from wavegpu._backends.tuning import AS_IF_LARGE

pytestmark = ANY_GRID_ERROR  # the runs are compared only with each other
OPTIONS = {"operator": "taylor-8", "spacing": "model", "boundary": BOUNDARIES["pml"]}


@pytest.fixture
def gpus(cuda):
    """A function that lists so many GPUs, which on a real machine may be the same ones again."""
    import cupy

    from tests.conftest import RUNTIME

    if RUNTIME:
        RUNTIME.capacity = [1 << 30] * 4
    return lambda count: [number % cupy.cuda.runtime.getDeviceCount() for number in range(count)]


@pytest.fixture
def leave_free(runtime):
    """A function that sets the bytes that each GPU has free, beyond its margin."""
    import cupy

    def leave(*free):
        for number in range(len(runtime.capacity)):
            with cupy.cuda.Device(number):
                cupy.get_default_memory_pool().free_all_blocks()
        used = [sum(size for size, gpu in runtime.allocations.values() if gpu == n) for n in range(len(free))]
        runtime.capacity = [int((a + b) / (1 - MARGIN_SHARE)) for a, b in zip(used, free, strict=True)]

    return leave


def cases():
    for number, name in enumerate(RUNS):
        for subdomains in (2, 3, 4) if name in QUICK else (2 + number % 3,):
            yield (name, subdomains) if (name, subdomains) == ("scalar", 3) else slow(name, subdomains)


@pytest.mark.parametrize(("name", "subdomains"), list(cases()))
def test_subdomains_give_what_one_does(gpus, name, subdomains):
    actual, expected = RUNS[name](True, devices=gpus(subdomains)), RUNS[name](True, backend="cpu")
    assert_equal_to_rounding(name, actual, expected)


@pytest.mark.parametrize("peers", [True, False])
def test_halos_go_from_peer_to_peer_or_else_through_pinned_memory(runtime, peers):
    runtime.has_peers, runtime.reverse, runtime.capacity = peers, True, [1 << 30] * 3
    actual = RUNS["scalar"](devices=[0, 1, 2])
    assert ("cudaMemcpyPeerAsync" in runtime.calls) == peers
    assert_equal_to_rounding("scalar", actual, RUNS["scalar"](backend="cpu"))


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "cut"), [((60, 600), "z"), ((30, 900), "x"), ((30, 50, 80), "zy")])
def test_subdomains_with_the_long_columns_of_large_grids(gpus, shape, cut):
    model, large = small_model(shape), AS_IF_LARGE.set(True)
    try:
        with cutting(cut):
            actual = wg.simulate(model, across(model), 0.06, devices=gpus(4), **OPTIONS)
    finally:
        AS_IF_LARGE.reset(large)
    assert_same(actual, wg.simulate(model, across(model), 0.06, backend="cpu", **OPTIONS), 1e-5)


def test_edges_are_on_their_way_before_the_interior_starts(runtime):
    with cutting("z"):
        wg.simulate(MODEL, SHOT, 0.01, devices=[0, 1], **OPTIONS)
    letters = {"cuLaunchKernel": "k", "cudaMemcpyPeerAsync": "c", "cudaStreamSynchronize": "s", "cudaMalloc": "m"}
    order = "".join(letters.get(name, "") for name in runtime.calls)
    # For each of two subdomains: the edges and their packing, a copy, and then the interior and the unpacking.
    assert re.search(r"(kkkk+cckkkk+){5}", order)


def test_one_named_gpu_runs_the_whole_grid(runtime):
    before = runtime.allocations.copy()
    seen = []

    def look(time, fields):
        seen.extend(gpu for address, (_, gpu) in runtime.allocations.items() if address not in before)

    actual = wg.simulate(
        MODEL, SHOT, 0.05, devices=[1], operator="fourier", spacing="model", callback=look, callback_interval=0.04
    )
    assert {*seen} - {None} == {1} and "1, on GPU 1" in str(actual.plan)


def test_a_shot_that_fits_on_no_gpu_takes_those_present(runtime, leave_free):
    model = small_model((300, 400))
    needed = wg.plan(model, small_shot(), 0.06, backend="cuda", **OPTIONS).memory_bytes
    expected = wg.simulate(model, small_shot(), 0.06, backend="cpu", **OPTIONS)
    leave_free(0.8 * needed, 0.01 * needed, 0.5 * needed)
    actual = wg.simulate(model, small_shot(), 0.06, backend="cuda", **OPTIONS)
    assert re.search(r"pieces +2, on GPUs 0 and 2.*do not fit on one", str(actual.plan))
    assert_same(actual, expected, 1e-5)
    assert_same(wg.simulate_survey(model, [small_shot()] * 2, 0.06, backend="cuda", **OPTIONS)[1], actual, 0)

    leave_free(0.5 * needed, 2 * needed)
    assert "1, on GPU 1 (as its" in str(wg.plan(model, small_shot(), 0.06, backend="cuda", **OPTIONS))
    assert "cuda (a GPU was found)" in str(wg.plan(model, small_shot(), 0.06, **OPTIONS))
    leave_free(0.5 * needed, 0.505 * needed)
    with pytest.raises(MemoryError, match=r"needs .* of GPU . memory"):
        wg.simulate(model, small_shot(), 0.06, backend="cuda", **OPTIONS)


@pytest.mark.slow
def test_a_gradient_whose_forward_run_would_fit_takes_more_gpus(runtime, leave_free):
    model, data = small_model((150, 200)), np.ones((3, 6))
    needed = wg.plan(model, small_shot(), 0.02, backend="cuda", **OPTIONS).memory_bytes
    leave_free(2 * needed, 2 * needed)
    assert "2, on GPUs 0 and 1" in str(wg.plan(model, small_shot(), 0.02, backend="cuda", parameters="vp", **OPTIONS))
    actual, expected = (
        wg.gradient(model, small_shot(), data, 0.004, backend=name, **OPTIONS) for name in ("cuda", "cpu")
    )
    assert misfit(actual[1], expected[1]) < 1e-4


def test_the_plan_covers_the_peak_of_each_gpu(runtime, leave_free):
    leave_free(1 << 30, 1 << 30)
    model, runtime.skip_kernels = small_model((300, 400), "marine"), True
    runtime.peak, before = 0, min(runtime.capacity) * (1 - MARGIN_SHARE) - (1 << 30)
    try:
        plan = wg.simulate(model, small_shot(), 0.1, devices=[0, 1], snapshots=[0.05], surfaces="image", **OPTIONS).plan
    finally:
        runtime.skip_kernels = False
    assert 1 <= measured(plan.memory_bytes / (runtime.peak - before)) <= 1.15


def test_a_survey_keeps_its_subdomains(runtime):
    def kernels_loaded(shots):
        runtime.calls.clear()
        survey = wg.simulate_survey(MODEL, shots, 0.04, devices=[0, 1], **OPTIONS)
        return survey, runtime.calls.count("cuModuleGetFunction")

    kernels_loaded(SHOTS[:1])  # CuPy's own are loaded once for the process
    (_, first), (actual, all_three) = kernels_loaded(SHOTS[:1]), kernels_loaded(SHOTS)
    assert first == all_three > 0
    assert_same(actual[2], wg.simulate(MODEL, SHOTS[2], 0.04, backend="cpu", **OPTIONS), 1e-5)


def test_subdomains_take_equally_long_by_their_cost(runtime):
    """A wide absorber under the model moves the cut down."""
    boundary, model = wg.Boundary(top="free", sides="rigid", bottom=wg.PML(100)), small_model((200, 40), "acoustic")
    upper, lower = job_of(
        model, small_shot(), 0.1, devices=[0, 1], boundary=boundary, spacing="model"
    ).decomposition.boxes[0]
    assert len(upper[0]) == pytest.approx((200 + 1.6 * 100) / 2, abs=2) and len(upper[0]) + len(lower[0]) == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": [0, 2]}, "devices has 2, and this process sees 2 GPUs"),
        ({"devices": 2}, r"must be a list of the GPUs' numbers"),
        ({"devices": []}, r"must be a list"),
        ({"devices": [0, -1]}, r"devices\[1\]=-1 must be a whole number"),
        ({"devices": [0, 1], "backend": "cpu"}, "backend='cpu' does not use"),
        ({"devices": [0, 1], "operator": "fourier"}, "Fourier operator cannot run in pieces.*whole line"),
        ({"devices": [0, 1] * 40}, "too small for 80 pieces"),
    ],
    ids=str,
)
def test_refusals(runtime, options, message):
    with pytest.raises(ValueError, match=message):
        wg.simulate(small_model(), small_shot(), 0.1, **OPTIONS | options)
