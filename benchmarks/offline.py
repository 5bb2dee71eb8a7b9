"""Qualifying a GPU host that has no network.

    python -m benchmarks.offline pack                       # where there is one; `make pack` does this
    python3 -m benchmarks.offline qualify FOLDER [STAGE ...]  # on the host, in a copy of the repository with offline/

The host is taken to be x86-64 Linux with Python 3.12, g++, CuPy, PyTorch, pytest, Typer, NumPy, SciPy, h5py and
Matplotlib. This file needs the standard library alone, until it packs the data.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACK = ROOT / "offline"
MOST_BYTES = 55e6  # with the repository

WANTED = (
    "segyio",
    "pydantic",
    "pooch",
    "nvtx",
    "filelock",
    "cachetools",
    "charset-normalizer",
    "platformdirs",
    "psutil",
    "hypothesis",
    "pytest-xdist",
    "mpi4py",
    "mpich",
)
ON_THE_HOST = ("numpy", "pytest", "pluggy", "iniconfig", "packaging", "pygments")  # of what those need
MPI = "mpich-*.data/data"  # where that wheel has its programs and libraries
DEEPWAVE = "deepwave==0.1.1"
PLATFORMS = ("manylinux_2_28_x86_64", "manylinux_2_27_x86_64", "manylinux_2_17_x86_64", "manylinux2014_x86_64")


def pack() -> None:
    """Fill offline/ with the wheels that the host lacks, Marmousi with its reference seismogram, and Deepwave."""
    from wavegpu import datasets

    if "WAVEGPU_REFERENCE" not in os.environ:
        sys.exit("Set WAVEGPU_REFERENCE to the folder that holds marmousi_shot.npy.")
    files = {f"data/{name}": datasets._fetch(name) for name in datasets._FILES}
    files["reference/marmousi_shot.npy"] = Path(os.environ["WAVEGPU_REFERENCE"], "marmousi_shot.npy")
    PACK.mkdir(exist_ok=True)
    with tarfile.open(PACK / "marmousi.tar.xz", "w:xz", dereference=True) as archive:
        for name, path in files.items():
            archive.add(path, name)

    _pack_wheels(WANTED, PACK / "wheels.tar.xz")
    deepwave = PACK / f"{DEEPWAVE.replace('==', '-')}.tar.xz"
    if not deepwave.exists():  # it takes minutes
        _pack_wheels(["--no-deps", DEEPWAVE], deepwave)

    tracked = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")
    size = sum(path.stat().st_size for path in (*PACK.rglob("*"), *(ROOT / name for name in tracked)) if path.is_file())
    print(f"{PACK} and the repository take {size / 1e6:.1f} MB.")
    if size > MOST_BYTES:
        sys.exit(f"That is over {MOST_BYTES / 1e6:.0f} MB.")


def _pack_wheels(requirements: Iterable[str], path: Path) -> None:
    """Download wheels and pack their files with xz, which halves them. Deepwave's wheel alone is over the limit."""
    for_the_host = ["--only-binary=:all:", "--python-version=3.12", *(f"--platform={name}" for name in PLATFORMS)]
    with tempfile.TemporaryDirectory() as scratch:
        download = [sys.executable, "-m", "pip", "--quiet", "download", "--dest", scratch]
        subprocess.run([*download, *for_the_host, *requirements], check=True)
        for wheel in Path(scratch).glob("*.whl"):
            if wheel.name.partition("-")[0].lower() not in ON_THE_HOST:
                shutil.unpack_archive(wheel, Path(scratch, "site"), "zip")
        for program in Path(scratch).glob(f"site/{MPI}/bin/*"):
            program.chmod(0o755)
        with tarfile.open(Path(scratch, path.name), "w:xz") as archive:
            archive.add(Path(scratch, "site"), "site")
        shutil.move(Path(scratch, path.name), path)


def unpack(folder: Path) -> dict[str, str]:
    """Unpack offline/ into a folder, and return the environment that uses it. The host's Python is left as it is."""
    archives = sorted(PACK.glob("*.tar.xz"))
    if not archives:
        sys.exit(f"{PACK} is missing or empty. Run `make pack` where there is a network, and bring that folder along.")
    for path in archives:
        shutil.unpack_archive(path, folder, filter="data")
    (mpi,) = folder.glob(f"site/{MPI}")
    prefixes = {"PYTHONPATH": folder / "site", "PATH": mpi / "bin", "LD_LIBRARY_PATH": mpi / "lib"}
    paths = {name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)])) for name, path in prefixes.items()}
    return os.environ | paths | {"WAVEGPU_DATA": str(folder / "data"), "WAVEGPU_REFERENCE": str(folder / "reference")}


def qualify(arguments: list[str]) -> int:
    """Run `benchmarks.qualify` with what offline/ holds, and return its exit status."""
    with tempfile.TemporaryDirectory(prefix="wavegpu-offline-") as scratch:
        command = [sys.executable, "-m", "benchmarks.qualify", *arguments]
        return subprocess.run(command, env=unpack(Path(scratch))).returncode


if __name__ == "__main__":
    if sys.argv[1:] == ["pack"]:
        pack()
    elif sys.argv[1:2] == ["qualify"]:
        sys.exit(qualify(sys.argv[2:]))
    else:
        sys.exit(__doc__)
