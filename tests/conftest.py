import importlib.util
import os
import subprocess
import sys

import matplotlib
import pytest
from hypothesis import settings

from tests import emulator
from tests.emulator import host_fft
from tests.optional import pytest_pycollect_makemodule, pytest_runtest_call, pytest_runtest_setup, unavailable  # noqa: F401 (pytest finds the hooks here)
from wavegpu._backends.cuda import device, lines

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ.setdefault("WAVEGPU_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers and the programs that tests start

HAS_CUPY = importlib.util.find_spec("cupy") is not None
PROBE = "import cupy, sys; sys.exit(cupy.cuda.runtime.getDeviceCount() == 0)"
HAS_GPU = HAS_CUPY and subprocess.run([sys.executable, "-c", PROBE], capture_output=True).returncode == 0
NO_STAND_IN = "there is a real GPU" if HAS_GPU else emulator.obstacle()
RUNTIME = None
if not NO_STAND_IN:
    from tests.emulator import hooks

    RUNTIME = hooks.install()
    RUNTIME.capacity = [1 << 30] * 4  # the most that a test has: CuPy's pool, streams and modules count them once
    device.cupy().get_default_memory_pool().free_bytes()
    with device.cupy().cuda.Stream.null:
        device.cupy().RawModule(code='extern "C" __global__ void idle() {}').compile()
    RUNTIME.plugged_in = False
    device._probe.cache_clear()  # or backend="auto" would take the emulator


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that run kernels on a card, if there is one. Those that need the stand-in itself never do."""
    for item in items:
        chosen = getattr(item, "callspec", None)
        backends = [chosen.params.get(name) for name in ("backend", "compiled")] if chosen else []
        if ("cuda" in item.fixturenames or "cuda" in backends) and "runtime" not in item.fixturenames:
            item.add_marker(pytest.mark.gpu)


@pytest.fixture
def nvrtc():
    """For tests that only compile."""
    if not HAS_CUPY:
        unavailable("needs CuPy, which is not installed")


@pytest.fixture
def cuda(monkeypatch):
    """Makes backend="cuda" work: on the GPU if there is one, else on the stand-in runtime."""
    if HAS_GPU:
        yield
        return
    if NO_STAND_IN:
        unavailable(f"needs a GPU or the stand-in runtime, and {NO_STAND_IN}")
    RUNTIME.plugged_in, RUNTIME.reverse, RUNTIME.capacity = True, False, [1 << 30] * 2
    RUNTIME.has_peers, RUNTIME.taken = True, set()
    device._probe.cache_clear()
    monkeypatch.setattr(lines, "fft_module", lambda: host_fft)
    monkeypatch.setattr(lines, "plan_cache", lambda: host_fft.PLANS)
    yield
    RUNTIME.plugged_in = False
    device._probe.cache_clear()
    failures = RUNTIME.failures.copy()
    for log in (RUNTIME.failures, RUNTIME.calls, RUNTIME.launched):
        log.clear()
    assert not failures, failures[0]


@pytest.fixture
def runtime(cuda):
    """The stand-in itself, for tests that look at what CUDA was asked to do."""
    return RUNTIME or pytest.skip(f"needs the stand-in runtime, and {NO_STAND_IN}")


@pytest.fixture
def card(cuda):
    """For what the stand-in cannot show."""
    if not HAS_GPU:
        pytest.skip("needs a real GPU")


@pytest.fixture(params=["cpu", "cuda"])
def compiled(request):
    if request.param == "cuda":
        request.getfixturevalue("cuda")
    return request.param


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cuda")
    return request.param


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
