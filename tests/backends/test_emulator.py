"""The emulator and the stand-in runtime expose the faults that they are there for."""

import numpy as np
import pytest

SHIFT = """extern "C" __global__ void shift(float* values, float* out) {
  __shared__ float tile[64];
  const int lane = threadIdx.x, cell = blockIdx.x * 64 + lane;
  %s
}"""
KERNELS = {
    "tile[lane] = values[cell]; __syncthreads(); values[cell] = tile[63 - lane];": None,
    "tile[lane] = values[cell]; values[cell] = tile[max(lane - 1, 0)];": "reads what another writes",
    "out[cell] = values[cell]; __syncthreads(); out[cell] = values[127 - cell]; values[cell / 64] = 0;": "race",
    "if (lane == 0) values[0] = 1;": "two threads write",
    "out[cell] = values[127 - cell]; __syncthreads(); if (cell == 127) values[127] = 0;": "writes what another reads",
    "values[cell] = __ldg(values + cell) + 1;": "read-only cache",
    "out[cell] = 1; __syncthreads(); values[cell] = __ldg(out + cell);": "read-only cache",
}


@pytest.mark.parametrize(("body", "message"), KERNELS.items(), ids=range(len(KERNELS)))
def test_races_are_found_within_and_between_blocks(runtime, body, message):
    import cupy

    values = cupy.asarray(np.arange(128, dtype=np.float32))
    cupy.RawKernel(SHIFT % body, "shift")((2,), (64,), (values, cupy.empty_like(values)))
    if message is None:
        assert values.get()[1] == 62
        return
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        cupy.cuda.Device().synchronize()
    assert message in runtime.failures.pop()


def test_a_stream_runs_only_when_it_is_waited_for(runtime):
    import cupy

    values, stream = cupy.asarray(np.ones(4, np.float32)), cupy.cuda.Stream(non_blocking=True)
    assert values.get().all()
    values.data.memset_async(0, values.nbytes, stream)
    event = stream.record()
    assert values.get().all() and not event.done
    event.synchronize()
    assert not values.get().any()


def test_a_host_pointer_is_refused(runtime):
    import cupy

    kernel, values = cupy.RawKernel(SHIFT % next(iter(KERNELS)), "shift"), np.zeros(64, np.float32)
    with pytest.raises(cupy.cuda.driver.CUDADriverError):
        kernel((1,), (64,), (np.uint64(values.ctypes.data),) * 2)
    assert "not memory of device 0" in runtime.failures.pop()
