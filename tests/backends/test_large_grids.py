"""Streaming, tiling, skipping and batching change nothing beyond rounding."""

import math
import mmap
from contextlib import closing
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytest

import wavegpu as wg
from tests.support import (
    AGREEMENT,
    ANY_GRID_ERROR,
    BOUNDARIES,
    FREE,
    RIGID,
    assert_same,
    ignoring,
    job_of,
    measured,
    misfit,
    slow,
    small_problem,
    small_shot,
)
from wavegpu._backends import BACKENDS
from wavegpu._backends.cpu import solver as cpu
from wavegpu._backends.cpu import tiling
from wavegpu._backends.cpu.store import HostStore
from wavegpu._backends.cuda import device
from wavegpu._backends.cuda import solver as gpu
from wavegpu._backends.cuda.store import DeviceStore
from wavegpu._backends.layout import Layout
from wavegpu._running.run import run_batch
from wavegpu._running.solvers import Solvers
from wavegpu._scheme import active_regions
from wavegpu._scheme.program import make_programs

pytestmark = ANY_GRID_ERROR

THIN = wg.Boundary(top="free", sides=wg.PML(3), bottom=wg.Sponge(2))
OPTIONS = {"operator": "taylor-8", "surfaces": "image", "stretch": None, "spacing": "model"}


@pytest.fixture
def long_columns(cuda, monkeypatch):
    """Even in a small grid, a thread marches through several rows."""
    monkeypatch.setattr(device, "resident_threads", lambda: 1)


def with_numpy(backend, equation, shape, duration=0.05, **options):
    problem = small_problem(equation, shape)
    return [
        wg.simulate(*problem, duration, backend=b, snapshots=[duration], **{**OPTIONS, **options})
        for b in (backend, "numpy")
    ]


@pytest.mark.parametrize("shape", [(13, 271), (12, 21, 69)], ids=["2-D", "3-D"])
@pytest.mark.parametrize(("equation", "boundary"), [("scalar", THIN), ("acoustic", RIGID), ("marine", THIN)])
def test_long_columns(runtime, long_columns, equation, boundary, shape):
    runtime.reverse = equation == "marine"
    assert_same(*with_numpy("cuda", equation, shape, boundary=boundary), 1e-4)


@pytest.mark.parametrize(
    ("equation", "options"),
    [
        ("scalar", {"boundary": THIN}),
        ("scalar", {"boundary": THIN, "operator": "recursive-3-1"}),
        ("acoustic", {"boundary": RIGID, "operator": "fourier"}),
        ("elastic", {"boundary": THIN, "stretch": wg.Stretch(4, 0.7)}),
        slow("elastic", {"boundary": RIGID, "operator": "recursive-3-1"}),
    ],
    ids=str,
)
def test_three_dimensions(compiled, equation, options):
    assert_same(*with_numpy(compiled, equation, (12, 11, 13), dtype="float64", **options), 1e-10)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("integrator", ["leapfrog", slow("symplectic3"), slow("rk4")])
def test_three_dimensions_with_every_boundary_and_integrator(boundary, integrator):
    assert_same(*with_numpy("cpu", "marine", (12, 11, 13), boundary=BOUNDARIES[boundary], integrator=integrator), 1e-4)


@pytest.mark.parametrize("shape", [(150, 170), (70, 31, 19)], ids=["2-D", "3-D"])
@pytest.mark.parametrize(
    ("equation", "integrator"), [("scalar", "leapfrog"), ("marine", "leapfrog"), slow("marine", "rk4")]
)
@pytest.mark.parametrize("boundary", [THIN, RIGID], ids=["absorbing", "rigid"])
@ignoring(wg.causes.SilentSourceWarning)  # one corner lies on the free surface
def test_tiles_of_any_shape(equation, integrator, boundary, shape, monkeypatch):
    model, shot = small_problem(equation, shape)
    corners = [dict(zip(model.extent, ends, strict=True)) for ends in zip(*model.extent.values(), strict=True)]
    shot = wg.Shot([*shot.sources, *(wg.Source(wavelet=wg.Ricker(20, 0.03), **c) for c in corners)], shot.receivers)

    def run(passes, rows, strips, threads):
        strip = strips * (16 if len(shape) == 2 else 3)
        monkeypatch.setattr(tiling, "choices", lambda layout: [tiling.CpuTiling(passes, rows, strip, rows == 1)])
        options = {"backend": "cpu", "boundary": boundary, "integrator": integrator, "threads": threads, **OPTIONS}
        return wg.simulate(model, shot, 0.06, snapshots=[0.06], dt=5e-4, **options)

    plain = run(1, 1000, 1000, 1)
    for sizes in ((7, 1, 1, 1), (16, 5, 3, 2)):
        assert_same(run(*sizes), plain, 0)


def faulted(equation):
    vp = wg.datasets.faulted_layers(20).vp
    more = {"scalar": {}, "elastic": {"vs": vp / 1.6, "rho": 2000}}[equation]
    shot = wg.Shot(wg.Source(x=2500, z=300, wavelet=wg.Ricker(5)), wg.Receivers(x=[1900, 3300], z=20))
    return wg.Model(vp, 20.0, **more), shot


@pytest.mark.parametrize("dtype", AGREEMENT)
@pytest.mark.parametrize("snapshots", [None, [0.3, 0.9]])
@pytest.mark.parametrize("equation", ["scalar", "elastic"])
def test_skipping(equation, snapshots, dtype, monkeypatch):
    options = {
        "backend": "cpu",
        "dtype": dtype,
        "snapshots": snapshots,
        "boundary": FREE,
        "surfaces": "image",
        "stretch": None,
        "spacing": "model",
    }
    scheme = job_of(*faulted(equation), 1.6, **options).scheme
    regions = make_programs([scheme], faulted(equation)[1:], 1.6, "field")[0].regions
    assert np.diff(regions).prod(axis=1).mean() < 0.9 * math.prod(scheme.shape)
    skipped = wg.simulate(*faulted(equation), 1.6, **options)
    monkeypatch.setitem(active_regions.MARGIN, dtype, 10**6)
    whole = wg.simulate(*faulted(equation), 1.6, **options)
    measured(misfit(skipped.traces["pressure"], whole.traces["pressure"]))
    assert_same(skipped, whole, {"float32": 1e-5, "float64": 1e-11}[dtype])


@pytest.mark.parametrize("is_long", [False, True])
def test_skipping_on_cuda(cuda, is_long, request):
    if is_long:
        request.getfixturevalue("long_columns")
    assert_same(
        *(
            wg.simulate(*small_problem("scalar", (70, 150)), 0.2, backend=b, boundary=THIN, **OPTIONS)
            for b in ("cuda", "numpy")
        ),
        1e-4,
    )


@pytest.mark.parametrize(
    ("equation", "operator"), [("scalar", "taylor-8"), ("scalar", "recursive-3-1"), ("marine", "taylor-8")]
)
@pytest.mark.parametrize("is_long", [False, True])
def test_shots_in_one_launch(cuda, equation, operator, is_long, request):
    if is_long:
        request.getfixturevalue("long_columns")
    model, first = small_problem(equation, (13, 17))
    others = [wg.Receivers(x=x, z=33, record=first.receivers.record) for x in (48, [1, 190], [7, 9, 99])]
    shots = [
        first,
        *(
            wg.Shot([wg.Source(x=40 * i, z=50, wavelet=s.wavelet) for s in first.sources], r)
            for i, r in enumerate(others)
        ),
    ]
    options = {"boundary": THIN, "operator": operator, "surfaces": "image", "stretch": None, "spacing": "model"}
    request.addfinalizer((solvers := Solvers()).close)
    for shot, traces in zip(
        shots,
        run_batch(job_of(model, first, 0.15, backend="cuda", **options), shots, lambda done: None, solvers),
        strict=True,
    ):
        alone = wg.simulate(model, shot, 0.15, backend="numpy", **options).traces
        assert max(misfit(traces[name], alone[name]) for name in alone) < 1e-4


class Scattered(Layout):
    """Planes a gigabyte apart, so that a small grid has the offsets of a huge one and touches few pages."""

    @cached_property
    def strides(self):
        return (1 << 28, *super().strides[1:])

    @property
    def count(self):
        return self.padded[0] << 28

    def with_ghosts(self, flat):
        return np.lib.stride_tricks.as_strided(flat[self.align // 2 :], self.padded, [4 * s for s in self.strides])


def untouched(count):
    """Return an array of zeros that takes memory only where it is written."""
    pages = mmap.mmap(-1, 4 * count, flags=mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000))
    return np.frombuffer(pages, np.float32)


@pytest.mark.parametrize("path", ["cpu", "flat", "long_columns", "recursive"])
def test_offsets_past_two_to_the_31(path, request, monkeypatch):
    name, module, store = ("cpu", cpu, HostStore) if path == "cpu" else ("cuda", gpu, DeviceStore)
    runtime = None if path == "cpu" else request.getfixturevalue("runtime")
    if path == "long_columns":
        request.getfixturevalue("long_columns")
    model = small_problem("scalar", (13, 11, 13))[0]
    shot = wg.Shot(wg.Source(x=60, y=50, z=113, wavelet=wg.Ricker(20)), small_shot(3).receivers)
    operator = "recursive-3-1" if path == "recursive" else "taylor-8"
    scheme = job_of(model, shot, 0.05, backend=name, operator=operator, boundary=RIGID, spacing="model").scheme
    program = make_programs([scheme], [shot], 0.05, "every cell")[0]

    def recorded():
        with closing(BACKENDS[name].solver(program, 1)) as running:
            running.advance(12)
            return running.recorded()[0].copy()

    def alike(self, count, arrays, fill=lambda arrays: None, place=None):
        pages = [untouched(count) for _ in range(arrays)]
        fill(pages)
        if not runtime:
            return pages
        for array in pages:
            monkeypatch.setitem(runtime.allocations, array.ctypes.data, (array.nbytes, 0))
            runtime.capacity[0] += array.nbytes
        return [SimpleNamespace(data=SimpleNamespace(ptr=a.ctypes.data), pages=a) for a in pages]

    def sparse_zeros(self, count):
        return zeros(self, count) if count < 1 << 31 else alike(self, count, 1)[0]

    expected, layout, zeros = recorded(), module.layout_of(scheme), store.zeros
    monkeypatch.setattr(
        module, "layout_of", lambda s: Scattered(s, layout.align, layout.lanes, layout.whole_derivatives)
    )
    monkeypatch.setattr(store, "zeros", sparse_zeros)
    monkeypatch.setattr(store, "alike", alike)
    assert expected.any()
    np.testing.assert_array_equal(recorded(), expected)
