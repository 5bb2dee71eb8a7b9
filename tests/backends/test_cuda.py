"""The real CuPy over the stand-in runtime."""

import ctypes
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.emulator.program import Program
from tests.support import (
    ANY_GRID_ERROR,
    BOUNDARIES,
    FREE,
    ROOT,
    THIN_EDGES,
    assert_same,
    measured,
    python,
    small_model,
    small_problem,
    small_shot,
)
from wavegpu._backends.cuda.module import signatures
from wavegpu._backends.cuda.variant import CudaVariant
from wavegpu._backends.sources import SLOPES
from wavegpu._cli import checks
from wavegpu._running.timing import Trial


def run(backend="cuda", **options):
    return wg.simulate(
        small_model(), small_shot(), 0.2, backend=backend, operator="taylor-8", spacing="model", **options
    )


def test_auto_takes_the_gpu(cuda):
    assert run("auto").plan.backend == "cuda"


@THIN_EDGES
def test_thread_order_does_not_matter(runtime):
    forward = run(boundary=BOUNDARIES["free"])
    runtime.reverse = True
    assert_same(run(boundary=BOUNDARIES["free"]), forward, 0)


def test_steps_only_launch_kernels_and_graphs(runtime):
    with closing(Trial("scalar", (40, 50), wg.PML(8), backend="cuda", operator="taylor-8").solver) as solver:
        solver.advance(100)
        runtime.calls.clear()
        solver.advance(100)
        assert "cudaGraphLaunch" in runtime.calls
        assert set(runtime.calls) <= {"cudaGraphLaunch", "cuLaunchKernel", "cudaGetDevice", "cudaSetDevice"}


@pytest.mark.parametrize(("equation", "stages", "most"), [("scalar", 1, 1.3), ("marine", 2, 3.3)])
@ANY_GRID_ERROR  # only the launches are counted
def test_a_stage_is_one_launch_with_its_sources_and_walls(runtime, equation, stages, most):
    model, shot = small_problem(equation, (13, 15))
    shot = wg.Shot(wg.Source(x=63, z=47, wavelet=wg.Ricker(8)), shot.receivers)
    options = {"boundary": BOUNDARIES["rigid"], "operator": "taylor-8", "surfaces": "image", "spacing": "model"}
    steps = wg.simulate(model, shot, 0.6, backend="cuda", **options).plan.steps
    assert measured(len(runtime.launched) / steps) <= most
    assert sum(name.startswith("update") for name in runtime.launched) == stages * steps


def test_the_second_device_gets_its_own_module(runtime):
    import cupy

    first = run(boundary=FREE)
    with cupy.cuda.Device(1):
        assert_same(run(boundary=FREE), first, 0)


def test_cupy_arrays_are_taken_as_input(cuda):
    import cupy

    vp = small_model().vp
    for array in (cupy.asarray(vp), cupy.asarray(vp.T.copy()).T):
        np.testing.assert_array_equal(wg.Model(array, 10.0).vp, vp)
    np.testing.assert_array_equal(wg.Receivers(x=cupy.asarray([1.0, 2.0]), z=0).x, [1, 2])


def test_device_memory_is_given_back(runtime):
    run()
    before = runtime.on_devices()
    run(snapshots=[0.1])
    assert runtime.on_devices() == before


def test_a_run_too_large_for_the_gpu_is_refused_before_it_allocates(runtime):
    runtime.capacity = [1 << 20] * 2
    with pytest.raises(MemoryError, match=r"needs .* of GPU memory.*backend='cpu'"):
        wg.simulate(small_model((500, 500)), small_shot(), 0.1, backend="cuda", spacing="model")
    assert "cudaMalloc" not in runtime.calls


def test_nvtx_ranges_mark_each_phase(cuda, monkeypatch):
    import nvtx

    names, annotate = [], nvtx.annotate
    monkeypatch.setattr(nvtx, "annotate", lambda name, **options: names.append(name) or annotate(name, **options))
    run()
    assert list(dict.fromkeys(names)) == ["planning", "upload", "steps", "download"]


@pytest.mark.parametrize(("radius", "dtype"), [(4, "float32"), (0, "float64")])
def test_the_launch_wrapper_has_each_kernels_own_parameter_types(runtime, radius, dtype):
    variant = CudaVariant(("Scalar", "Drift"), 2, radius, False, dtype)
    program = Program(variant.source("cuda/solver.cu"), signatures(variant))
    for kernel, types in signatures(variant).items():
        kinds = ["P" if t is ctypes.c_void_p else np.dtype(t).kind for t in types]
        assert program.signature(kernel) == [f"{k}{ctypes.sizeof(t)}" for k, t in zip(kinds, types, strict=True)]


@pytest.mark.slow
@pytest.mark.ci
def test_kernels_are_clean_under_the_sanitizers(runtime):
    import nvidia.cuda_nvrtc

    ask = [["g++", f"-print-file-name={name}"] for name in ("libasan.so", "libstdc++.so")]
    preload = " ".join(subprocess.check_output(command, text=True).strip() for command in ask)
    nvrtc = str(Path(next(iter(nvidia.cuda_nvrtc.__path__)), "lib"))
    script = ROOT / "tests/backends/sanitized.py"
    done = python(script, LD_PRELOAD=preload, LD_LIBRARY_PATH=nvrtc, ASAN_OPTIONS="detect_leaks=0")
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.slow
def test_doctor_launches_every_kernel(runtime):
    outcomes = list(checks.outcomes("cuda"))
    assert all(outcome.passed for outcome in outcomes), outcomes
    families = {
        name for radius in (0, 4) for name in signatures(CudaVariant(("Scalar", "Drift"), 2, radius, False, "float32"))
    }
    families |= {f"update<{name}>" for name in SLOPES} | {"update<ElasticStress>", "update<AcousticPressure>"}
    assert families <= set(runtime.launched)
