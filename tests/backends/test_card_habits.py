"""Contexts, graphs, pinned memory and margins: the faults that a real GPU has and the stand-in can show."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest

import wavegpu as wg
from benchmarks.default_runs import RUNS
from tests.support import (
    COARSE_GRID,
    COARSE_INTERFACES,
    THIN_EDGES,
    assert_same,
    misfit,
    python,
    slow,
    small_model,
    small_shot,
)
from wavegpu._backends import placement
from wavegpu._backends.cuda import device, graphs, rates, staging, tiles
from wavegpu._backends.cuda.solver import layout_of
from wavegpu._backends.cuda.store import DeviceStore
from wavegpu._running.timing import Trial

pytestmark = [THIN_EDGES, COARSE_GRID, COARSE_INTERFACES]
THIN = wg.Boundary(top="free", sides=wg.PML(6), bottom=wg.PML(6))
OPTIONS = {"operator": "taylor-8", "boundary": THIN, "spacing": "model"}


def run(backend="cuda", duration=0.2, **options):
    return wg.simulate(small_model(), small_shot(), duration, backend=backend, **OPTIONS | options)


def gradient(backend="cuda", shots=1, samples=60, **options):
    data = np.ones((shots, 3, samples))
    return wg.gradient(small_model(), [small_shot()] * shots, data, 0.004, backend=backend, **OPTIONS | options)[1]


def in_a_new_thread(work):
    """Like a new process, it has no context yet."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


class TestContexts:
    def test_a_process_opens_no_context_but_on_the_card_that_it_names(self, runtime):
        script = "from tests.emulator import hooks; runtime = hooks.install(); import wavegpu as wg; "
        script += "from tests.support import small_problem; "
        script += "wg.simulate(*small_problem('scalar'), 0.01, devices=[1], operator='taylor-8'); print(runtime.opened)"
        assert python("-c", script).stdout == "{1}\n"

    def test_a_named_card_runs_while_another_process_has_the_first(self, runtime):
        expected, runtime.taken = run(), {0}
        assert_same(in_a_new_thread(lambda: run(devices=[1])), expected, 0)

    def test_a_rank_stays_on_its_own_card(self, runtime):
        second = SimpleNamespace(rank=1, size=2, allgather=lambda name, value: [value, value])

        def start():
            place = placement.places_of("cuda", second, None)[1]
            assert place.free_bytes() > 0
            return place.gpu, runtime.device

        runtime.opened.clear()
        assert in_a_new_thread(start) == (1, 1) and runtime.opened == {1}

    def test_a_thread_that_has_a_card_gets_it_back(self, runtime):
        run()
        run(devices=[1])
        assert runtime.device == 0

    def test_a_survey_goes_round_a_card_that_another_process_has(self, runtime):
        expected, runtime.taken = run(), {0}
        survey = in_a_new_thread(lambda: wg.simulate_survey(small_model(), [small_shot()] * 2, 0.2, **OPTIONS))
        assert survey[1].plan.backend == "cuda"
        assert_same(survey[1], expected, 0)

    def test_a_shot_on_such_a_card_is_refused_with_the_cause(self, runtime):
        runtime.taken = {0}
        with pytest.raises(ValueError, match=r"GPU 0 cannot be used.*another process.*devices="):
            in_a_new_thread(lambda: run(devices=[0]))


@pytest.mark.parametrize(
    "call", [lambda: run(duration=1.5).traces["pressure"], slow(gradient)], ids=["shot", "gradient"]
)
def test_a_run_survives_waits_for_the_whole_device_in_another_thread(cuda, monkeypatch, call):
    import cupy

    def wait():
        with suppress(cupy.cuda.runtime.CUDARuntimeError):  # CUDA fails that call too
            cupy.cuda.runtime.deviceSynchronize()

    def capture_with_a_wait(stream, enqueue):
        def disturbed():
            if len(captures) % 3 == 0:
                in_a_new_thread(wait)
            enqueue()
            if len(captures) % 3 == 1:
                in_a_new_thread(wait)

        captures.append(captured(stream, disturbed))
        return captures[-1]

    expected, captures, captured = call(), [], graphs.captured
    monkeypatch.setattr(graphs, "captured", capture_with_a_wait)
    np.testing.assert_array_equal(call(), expected)
    assert captures[0] is None and captures[1] is None and captures[2] is not None


class TestCompiling:
    def test_two_live_solvers_have_their_own_weights_and_one_binary(self, runtime):
        def trial(operator):
            return closing(Trial("scalar", (40, 50), wg.PML(8), backend="cuda", operator=operator).solver)

        with trial("taylor-8") as alone:
            alone.advance(20)
            expected = alone.field("p")
        runtime.calls.clear()
        with trial("taylor-8") as first, trial("minimax-9") as second:
            first.advance(20)
            assert first.variant == second.variant and "nvrtcCompileProgram" not in runtime.calls
            assert expected.any() and np.array_equal(first.field("p"), expected)

    def test_a_new_process_compiles_nothing_again(self, runtime):
        run()
        script = "from tests.conftest import RUNTIME; RUNTIME.plugged_in = True; "
        script += "from tests.backends.test_card_habits import run; run(); print(*RUNTIME.calls)"
        calls = python("-c", script).stdout.split()
        assert "cuLaunchKernel" in calls and "nvrtcCompileProgram" not in calls


def test_the_graphs_of_a_gradient_do_not_multiply_with_its_frames(runtime):
    """A graph for each block of frames would make the second shot launch every step from Python."""
    runtime.capacity[1], runtime.skip_kernels = 0, True

    def counts(shots, samples):
        runtime.calls.clear()
        gradient(shots=shots, samples=samples)
        return np.array([runtime.calls.count(name) for name in ("cudaGraphInstantiate", "cuLaunchKernel")])

    try:
        one, two = counts(1, 1500), counts(2, 1500)
    finally:
        runtime.skip_kernels = False
    steps = wg.plan(small_model(), small_shot(), 6, **OPTIONS).steps
    assert two[0] <= 12 and two[1] - one[1] < steps / 3


def test_graphs_serve_every_frame_and_every_shot(cuda):
    """With few frames the slots are used again and again, in runs of several lengths."""
    for options in ({}, {"memory": "1.2 MB"}):
        assert misfit(gradient(shots=3, samples=90, **options), gradient("cpu", 3, 90)) < 1e-4


@pytest.mark.parametrize("shape", [(200, 670), (60, 60, 60), (200, 200, 200)])
def test_every_multiprocessor_of_a_large_card_gets_tiles(shape):
    """An H100 has 132 multiprocessors of 2048 threads. Only a large grid has long columns."""
    layout = layout_of(RUNS[f"scalar {len(shape)}-D"].prepared(shape, "numpy")[2])
    first = tiles.shapes(layout, 1, 132 * 2048)[0]
    assert tiles.tiles_of(layout, first, 1).count >= 2 * 132
    assert (first.depth == tiles.SCALAR_ROWS) == (shape == (200, 200, 200))


class TestPinnedMemory:
    @pytest.mark.parametrize("count", [1, 64, 65, 128, 1000])
    def test_an_array_of_any_size_comes_back_whole(self, cuda, monkeypatch, count):
        monkeypatch.setattr(staging, "PART_BYTES", 256)
        store, values, file = DeviceStore(np.dtype("f4"), None), np.arange(1, count + 1, dtype="f4"), io.BytesIO()
        store.spill(store.uploaded(values), file)
        file.seek(0)
        store.read(buffer := store.zeros(count), file)
        assert file.getvalue() == values.tobytes() == store.to_host(buffer).tobytes()
        del buffer
        store.release(more=False)

    def test_snapshots_and_checkpoints_pass_through_it(self, runtime):
        run(snapshots=[0.1])
        with closing(Trial("scalar", (40, 50), wg.PML(8), backend="cuda", operator="taylor-8").solver) as solver:
            solver.spill(io.BytesIO())
        assert "cudaMemcpyAsync" in runtime.calls and "a download to pageable memory" not in runtime.calls

    def test_measuring_the_cost_of_a_spill_keeps_no_memory(self, runtime, monkeypatch):
        monkeypatch.setattr(rates, "COPY_BYTES", 1 << 16)
        before = runtime.on_devices()
        rates._spill_steps.cache_clear()
        assert 0 < rates.spill_steps() < np.inf and runtime.on_devices() == before


class TestFreeMemory:
    def room(self, runtime, size):
        device.cupy().get_default_memory_pool().free_all_blocks()
        runtime.capacity = [runtime._used() + int(size)]

    def test_a_run_that_would_leave_no_margin_is_refused(self, runtime):
        self.room(runtime, 1.01 * wg.plan(small_model(), small_shot(), 0.2, **OPTIONS).memory_bytes)
        with pytest.raises(MemoryError, match="of GPU memory"):
            run()

    def test_pytorch_gives_up_its_cache_for_a_run_that_needs_it(self, runtime, monkeypatch):
        cupy, expected = device.cupy(), run()
        needed = expected.plan.memory_bytes
        self.room(runtime, 3 * needed)
        cached = [cupy.cuda.Memory(int(2.5 * needed))]

        def memory_stats(card):
            return {"reserved_bytes.all.current": sum(block.size for block in cached)}

        cuda = SimpleNamespace(is_initialized=lambda: True, memory_stats=memory_stats, empty_cache=cached.clear)
        monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(cuda=cuda))
        monkeypatch.setattr(device, "MARGIN_BYTES", 1000)
        assert_same(run(), expected, 0)
        assert not cached
