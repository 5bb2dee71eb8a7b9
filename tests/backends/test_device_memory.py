"""What runs take from the GPU: no more than the plan says, nothing new from shot to shot, and nothing for good."""

import numpy as np
import pytest

import wavegpu as wg
from tests.emulator import host_fft
from tests.physics.grounds import rough_model
from tests.support import (
    ANY_GRID_ERROR,
    COARSE_GRID,
    COARSE_INTERFACES,
    FREE,
    THIN_EDGES,
    assert_same,
    measured,
    small_model,
    small_shot,
)
from wavegpu._backends import BACKENDS

pytestmark = [THIN_EDGES, COARSE_GRID, COARSE_INTERFACES]
MOTION = ("vx", "vz")
KINDS = {
    "scalar": ("scalar", (300, 400), "pressure", {}),
    "float64 in 3-D": ("scalar", (30, 40, 50), "pressure", {"dtype": "float64"}),
    "recursive": ("scalar", (200, 300), "pressure", {"operator": "recursive-3-1"}),
    "fourier": ("scalar", (200, 300), "pressure", {"operator": "fourier"}),
    "few snapshots": ("scalar", (200, 300), "pressure", {"snapshots": [0.05, 0.15]}),
    "many snapshots": ("marine", (60, 90), MOTION, {"snapshots": np.linspace(0.01, 0.2, 40), "surfaces": "image"}),
    "energy": ("marine", (100, 150), ("pressure", "uz"), {"energy": True, "surfaces": "image"}),
    "rk4": ("scalar", (200, 300), "pressure", {"integrator": "rk4"}),
    "curved": ("rough", (80, 150), MOTION, {}),
}


@pytest.fixture
def pool(runtime):
    import cupy

    cupy.get_default_memory_pool().free_all_blocks()
    runtime.peak, runtime.before = 0, sum(size for size, device in runtime.allocations.values() if device == 0)
    yield cupy.get_default_memory_pool()
    runtime.skip_kernels = False
    cupy.get_default_memory_pool().set_limit(0)


@ANY_GRID_ERROR  # it draws many models, and measures only their memory
@pytest.mark.parametrize(("kind", "points"), [*((kind, 3) for kind in KINDS), ("scalar", 3000)])
def test_the_plan_is_within_15_percent_above_the_peak(runtime, pool, kind, points):
    equation, shape, record, options = KINDS[kind]
    model = rough_model("marine", shape) if equation == "rough" else small_model(shape, equation)
    places = {axis: np.linspace(73, 283, points) for axis in model.extent}
    sources = [
        wg.Source(wavelet=wg.Ricker(10), **{a: v[i] for a, v in places.items()}) for i in range(1 + points // 300)
    ]
    runtime.skip_kernels = kind != "fourier"
    shot, duration = wg.Shot(sources, wg.Receivers(record=record, **places)), 0.2 if runtime.skip_kernels else 1e-3
    if kind == "fourier":
        shot = wg.Shot(wg.Source(x=73, z=73, wavelet=wg.Ricker(20, delay=0.0)), shot.receivers)
    held = pool.total_bytes()
    plan = wg.simulate(
        model, shot, duration, backend="cuda", boundary=FREE, **{"operator": "taylor-8", "spacing": "model"} | options
    ).plan
    assert 1 <= measured(plan.memory_bytes / (runtime.peak - runtime.before)) <= 1.15
    assert pool.total_bytes() == held and not host_fft.PLANS


def line_of_shots(count, receivers=None):
    wavelet, receivers = wg.Ricker(20), receivers or small_shot().receivers
    return [wg.Shot(wg.Source(x=60 + 7.5 * n, z=50, wavelet=wavelet), receivers) for n in range(count)]


OPTIONS = {
    "operator": "taylor-8",
    "spacing": "model",
    "boundary": wg.Boundary(top="free", sides=wg.PML(6), bottom=wg.PML(6)),
}


@pytest.mark.parametrize("call", ["survey", "gradient"])
def test_later_shots_allocate_and_build_nothing(runtime, pool, call):
    runtime.capacity[1], runtime.skip_kernels, model = 0, True, small_model()

    def calls_for(count):
        runtime.calls.clear()
        shots, options = line_of_shots(count), OPTIONS | {"backend": "cuda"}
        if call == "survey":
            wg.simulate_survey(model, shots, 0.1, snapshots=[0.05], **options)
        else:
            wg.gradient(model, shots, np.ones((count, 3, 26)), 0.004, **options)
        return [runtime.calls.count(name) for name in ("cudaMalloc", "cuModuleGetFunction", "cudaGraphInstantiate")]

    calls_for(1)
    first, third, sixth = map(calls_for, (1, 3, 6))
    assert 0 < first[0] == sixth[0] and first[1] == sixth[1] and third[2] == sixth[2]


def test_a_kept_solver_gives_what_a_new_one_does(backend):
    """The later shots have more receivers and sources than its buffers held, and then fewer."""
    model, (first, second, third) = small_model(), line_of_shots(3)
    crowd = wg.Shot([s for shot in line_of_shots(9) for s in shot.sources], wg.Receivers(x=np.arange(0, 200, 2), z=33))
    crowd = wg.Shot([wg.Source(x=s.x, z=s.z, wavelet=first.sources[0].wavelet) for s in crowd.sources], crowd.receivers)
    shots, options = [first, second, crowd, third], OPTIONS | {"backend": backend, "snapshots": [0.1], "threads": 1}
    for shot, result in zip(shots, wg.simulate_survey(model, shots, 0.12, **options), strict=True):
        assert_same(result, wg.simulate(model, shot, 0.12, **options), 0)


@pytest.mark.parametrize("small", [0, 1])
def test_a_survey_leaves_out_a_card_that_is_too_small(runtime, pool, small):
    runtime.capacity[small] = runtime.before * (small == 0) + 10_000
    results = wg.simulate_survey(small_model(), line_of_shots(3), 0.05, backend="cuda", **OPTIONS)
    assert all(result.traces["pressure"].any() for result in results)


def test_a_limit_on_the_pool_counts(runtime, pool):
    pool.set_limit(1 << 20)
    assert BACKENDS["cuda"].free_bytes() <= 1 << 20
    with pytest.raises(MemoryError, match="of GPU memory"):
        wg.simulate(small_model((500, 500)), small_shot(), 0.1, backend="cuda", spacing="model")


def test_many_snapshots_take_one_pass_a_sample(runtime):
    times = np.linspace(0.01, 0.1, 30)
    wg.simulate(small_model(), small_shot(), 0.1, backend="cuda", snapshots=times, **OPTIONS)
    assert 0 < runtime.launched.count("add_to_sums") <= runtime.launched.count("record")
