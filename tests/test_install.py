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
@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize("extras", EXTRAS)
def test_the_extras_resolve_on_linux_with_one_cupy_and_one_cuda(extras, version):
    """uv sees the package index alone. pip would be content with a CPU build of PyTorch that lies on the disk."""
    uv = pytest.importorskip("uv").find_uv_bin()
    command = [uv, "pip", "compile", "--quiet", "--no-config", "--only-binary=:all:", f"--python={sys.executable}"]
    command += [f"--python-version={version}", "--python-platform=x86_64-manylinux_2_28", "pyproject.toml"]
    done = subprocess.run(
        [*command, *(f"--extra={name}" for name in extras.split())], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    chosen, cuda = dict(re.findall(r"^([\w-]+)==(\S+)", done.stdout, re.MULTILINE)), EXTRAS[extras]
    assert "+" not in chosen["torch"]
    assert [name for name in chosen if name.startswith("cupy")] == [f"cupy-cuda{cuda}x"] * bool(cuda)
    if cuda:
        assert [release.split(".")[0] for name, release in chosen.items() if "nvrtc" in name] == [str(cuda)]


WITHOUT = """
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


def without(names, *arguments, ci=""):
    return python("-c", WITHOUT.format(names=sorted(names)), *arguments, cwd=ROOT, CI=ci)


@pytest.mark.slow
def test_every_file_is_collected_or_skipped_without_the_optional_modules():
    done = without((PACKAGES | OF_THE_PLATFORM) - {"cupy", "fcntl", "pwd"}, "--collect-only", "-m", "gpu")
    assert done.returncode == 0, done.stdout[-3000:]
    assert "needs segyio, which is not installed" in done.stdout and "test_cuda.py::test_auto_takes" in done.stdout


@pytest.mark.slow
def test_a_missing_package_is_a_skip_but_in_ci():
    test = ("tests/io/test_exports.py", "-x")
    assert "needs xarray, which is not installed" in without({"xarray"}, *test).stdout
    assert "No module named 'xarray'" in without({"xarray"}, *test, ci="true").stdout
