"""Building and running the compiled CPU back end in unfriendly places."""

import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from benchmarks.default_runs import RUNS
from tests.support import (
    ANY_GRID_ERROR,
    BOUNDARIES,
    THIN_EDGES,
    assert_same,
    python,
    slow,
    small_model,
    small_problem,
    small_shot,
)
from wavegpu._backends.cpu import build, kernels, processor
from wavegpu._backends.cpu.solver import layout_of

RUN = """
import wavegpu as wg
from tests.support import small_model, small_shot
for _ in range(2):
    result = wg.simulate(small_model(), small_shot(), 0.1, operator="taylor-4", spacing="model")
print(result.plan.backend, result.traces["pressure"].std())
"""
NO_GPU = {"CUDA_VISIBLE_DEVICES": ""}


def test_without_a_compiler_auto_falls_back_and_says_so_once():
    done = python("-W", "always", "-c", RUN, CXX="no-such-compiler", **NO_GPU)
    assert done.stdout.startswith("numpy")
    assert done.stderr.count("running in plain NumPy") == 1
    assert "Install g++" in done.stderr


def test_a_named_back_end_never_falls_back(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(ValueError, match=r"backend='cpu' is unavailable: CXX='no-such-compiler' was not found"):
        wg.simulate(small_model(), small_shot(), 0.1, backend="cpu", spacing="model")


@THIN_EDGES
def test_a_compiler_that_refuses_flags_still_builds(tmp_path, monkeypatch):
    """It gets the narrowest vectors too."""
    script = tmp_path / "old compiler"
    script.write_text(f'#!/bin/sh\ncase "$*" in *=native*|*openmp*) exit 1;; esac\nexec {shutil.which("c++")} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CXX", str(script))
    monkeypatch.setenv("WAVEGPU_CACHE", str(tmp_path))
    for boundary in BOUNDARIES.values():
        results = (
            wg.simulate(small_model(), small_shot(), 0.2, backend=b, boundary=boundary, spacing="model")
            for b in ("cpu", "numpy")
        )
        assert_same(*results, 1e-4)
    assert "-march=native" not in build.compiler().flags


def test_concurrent_builds_and_a_damaged_cache(tmp_path):
    def run(_):
        return python("-c", RUN, WAVEGPU_CACHE=str(tmp_path), **NO_GPU).stdout

    with ThreadPoolExecutor(3) as pool:
        (output,) = set(pool.map(run, range(3)))
    assert output.startswith("cpu")
    for library in tmp_path.rglob("*.so"):
        library.write_bytes(library.read_bytes()[:5000])
    assert run(0) == output


def test_the_callers_subnormals_are_left_alone():
    wg.simulate(small_model(), small_shot(), 0.1, backend="cpu", spacing="model")
    assert np.float32(1e-38) / np.float32(100) > 0


def test_ctrl_c_stops_a_run():
    """The timer's thread could not even send it if the loop held the GIL."""

    def arm(now, fields):
        if now < 1.5:
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in a background job
    with pytest.raises(KeyboardInterrupt):
        wg.simulate(
            small_model((100, 100)),
            small_shot(),
            20.0,
            backend="cpu",
            spacing="model",
            callback=arm,
            callback_interval=1.0,
            dt=2e-4,
        )


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, wavegpu; "
        "print([m for m in ('cupy', 'matplotlib', 'h5py', 'segyio', 'dask', 'mpi4py') if m in sys.modules])"
    )
    assert python("-c", code).stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("equation", "shape"), [("scalar", (23, 37)), ("acoustic", (23, 37)), ("scalar", (13, 14, 15))]
)
@ANY_GRID_ERROR
def test_kernels_specialised_for_a_grid_give_the_same(monkeypatch, equation, shape):
    options = {
        "boundary": BOUNDARIES["free"],
        "operator": "taylor-8",
        "backend": "cpu",
        "spacing": "model",
        "snapshots": [0.1],
    }
    expected = wg.simulate(*small_problem(equation, shape), 0.15, **options)
    monkeypatch.setattr("wavegpu._backends.cpu.kernels.SPECIALISED_WORK", {2: 0, 3: 0})
    assert_same(wg.simulate(*small_problem(equation, shape), 0.15, **options), expected, 1e-5)


@pytest.mark.parametrize("name", ["elastic 2-D, level free surface", slow("elastic 3-D, salt")])
def test_no_part_of_a_cells_update_is_left_as_a_call(name):
    """One such call makes a run up to twice as slow. A function that was inlined everywhere leaves no symbol."""
    run = RUNS[name]
    layout = layout_of(run.prepared((40,) * run.ndim, "cpu")[2])
    library = Path(kernels.library(layout, processor.vector_bytes(), specialised=False)._name).read_bytes()
    assert b"update_cells" in library and b"5PointI" not in library
