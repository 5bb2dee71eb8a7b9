"""The extras resolve against the published wheels, and the tests cope with what an install leaves out."""

import re
import subprocess
import sys

import pytest

from tests.optional import OF_THE_PLATFORM, PACKAGES
from tests.support import ROOT, python

# What `make test` installs without a GPU and with one, and what users do; and the CUDA that each is to get.
EXTRAS = {
    "test": None,
    "test emulator": 12,
    "test cuda12": 12,
    "test cuda13": 13,
    "cuda12 torch": 12,
    "cuda13 torch": 13,
}


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize("extras", EXTRAS)
def test_the_extras_resolve_on_linux_with_one_cupy_and_one_cuda(extras, version):
    """uv sees the package index alone. pip would be content with a CPU build of PyTorch that lies on the disk."""
    uv = pytest.importorskip("uv").find_uv_bin()
    command = [uv, "pip", "compile", "--quiet", "--no-config", "--only-binary=:all:", f"--python={sys.executable}"]
    command += [f"--python-version={version}", "--python-platform=x86_64-manylinux_2_28", "pyproject.toml"]
    process = subprocess.run(
        [*command, *(f"--extra={name}" for name in extras.split())], cwd=ROOT, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    chosen = dict(re.findall(r"^([\w-]+)==(\S+)", process.stdout, re.MULTILINE))
    cuda = EXTRAS[extras]
    assert "+" not in chosen["torch"]
    assert [name for name in chosen if name.startswith("cupy")] == ([f"cupy-cuda{cuda}x"] if cuda else [])
    if cuda:
        assert [release.split(".")[0] for name, release in chosen.items() if "nvrtc" in name] == [str(cuda)]


PYTEST_WITHOUT_MODULES = """
import sys, pytest
class Missing:
    def find_spec(self, name, *_):
        if name in {names!r}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)
for name in {names!r}:
    sys.modules.pop(name, None)
sys.meta_path.insert(0, Missing())
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""


def pytest_without(names, *arguments, ci=""):
    """Run pytest in a process in which the modules with these names cannot be imported."""
    return python("-c", PYTEST_WITHOUT_MODULES.format(names=sorted(names)), *arguments, cwd=ROOT, CI=ci)


@pytest.mark.slow
@pytest.mark.ci
def test_every_file_is_collected_or_skipped_without_the_optional_modules():
    process = pytest_without((PACKAGES | OF_THE_PLATFORM) - {"cupy", "fcntl", "pwd"}, "--collect-only", "-m", "gpu")
    assert process.returncode == 0, process.stdout[-3000:]
    assert (
        "needs segyio, which is not installed" in process.stdout and "test_cuda.py::test_auto_takes" in process.stdout
    )


@pytest.mark.slow
@pytest.mark.ci
def test_a_missing_package_is_a_skip_but_in_ci():
    test = ("tests/io/test_exports.py", "-x")
    assert "needs xarray, which is not installed" in pytest_without({"xarray"}, *test).stdout
    assert "No module named 'xarray'" in pytest_without({"xarray"}, *test, ci="true").stdout
