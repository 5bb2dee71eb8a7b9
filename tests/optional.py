"""A pytest plugin. A test, or a whole file of them, is skipped if it imports an optional module that is missing.

With CI set nothing is optional, so that a broken install cannot pass by skipping.
"""

import os

import pytest

PACKAGES = {"build", "cupy", "dask", "distributed", "h5netcdf", "mpi4py", "nvidia", "nvtx", "obspy", "torch", "uv"}
PACKAGES |= {"xarray", "pooch", "pydantic", "segyio"}  # an offline GPU host may lack even these last three
OF_THE_PLATFORM = {"fcntl", "pwd", "resource"}


def unavailable(reason):
    """Skip a test for want of a tool or a package. In CI that is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def _skip_if_a_module_is_missing(error):
    """wavegpu raises an error of its own for a missing extra, so the errors behind this one count too."""
    while error is not None and not os.environ.get("CI"):
        name = (error.name or "").partition(".")[0] if isinstance(error, ModuleNotFoundError) else None
        if name in PACKAGES | OF_THE_PLATFORM:
            lacking = "this platform lacks" if name in OF_THE_PLATFORM else "is not installed"
            pytest.skip(f"needs {name}, which {lacking}", allow_module_level=True)
        error = error.__context__


class _Module(pytest.Module):
    """A file of tests that is skipped, and does not fail, if it cannot import an optional module."""

    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            _skip_if_a_module_is_missing(error)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return _Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        _skip_if_a_module_is_missing(error)
        raise


pytest_runtest_setup = pytest_runtest_call
