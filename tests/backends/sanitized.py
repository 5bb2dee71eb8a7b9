"""Every CUDA kernel in both thread orders. test_cuda.py runs this with AddressSanitizer preloaded."""

from unittest import mock

import numpy as np

import wavegpu as wg
from tests.backends import reduction
from tests.emulator import hooks, host_fft
from tests.support import BOUNDARIES, assert_same, misfit, small_model, small_problem, small_shot
from wavegpu._backends.cuda import device, lines
from wavegpu._imaging.budget import Budget

CASES = [
    (small_model((13, 15)), small_shot(), {"operator": "taylor-8"}),
    (small_model((13, 15)), small_shot(), {"operator": "fourier"}),
    (*small_problem("marine", (13, 15)), {"operator": "taylor-8", "energy": True, "surfaces": "image"}),
]
DATA = np.random.default_rng(0).standard_normal((3, 35))  # long enough to meet the sources
IMAGING = {"boundary": BOUNDARIES["free"], "operator": "taylor-8", "spacing": "model", "illumination": True}

if __name__ == "__main__":
    runtime = hooks.install()
    import cupy

    cupy.cuda.set_allocator(None)  # each array is a heap block of its own
    lines.fft_module, lines.plan_cache = lambda: host_fft, lambda: host_fft.PLANS
    for runtime.reverse in (False, True):
        for shape, axis in reduction.CASES[::2]:
            assert reduction.largest_error(shape, axis, "float32", reduction.OPERATORS[:1]) < 1e-5
    for model, shot, options in CASES:
        for runtime.reverse, name in ((False, "pml"), (True, "rigid")):
            common = {"boundary": BOUNDARIES[name], "snapshots": [0.07], "spacing": "model", **options}
            assert_same(*(wg.simulate(model, shot, 0.08, backend=b, **common) for b in ("cuda", "numpy")), 1e-4)
    with mock.patch.object(Budget, "room_for_wavefields", return_value=100_000):  # so little that it takes checkpoints
        images = [
            wg.migrate(small_model((13, 15)), small_shot(), DATA, 0.004, backend=b, **IMAGING)
            for b in ("cuda", "numpy")
        ]
    assert misfit(*images) < 1e-4
    device.resident_threads = lambda: 1  # every grid gets the long columns of a large one
    for runtime.reverse in (False, True):
        options = {
            "boundary": BOUNDARIES["free" if runtime.reverse else "rigid"],
            "operator": "taylor-8",
            "spacing": "model",
        }
        early = wg.Source(x=63, y=52, z=47, wavelet=wg.Ricker(20, delay=0.0))  # at its peak within the record
        problem = small_model((13, 19, 67), "acoustic"), wg.Shot(early, wg.Receivers(x=75, y=60, z=55))
        assert_same(*(wg.simulate(*problem, 0.01, backend=b, **options) for b in ("cuda", "numpy")), 1e-4)
    assert not runtime.failures
