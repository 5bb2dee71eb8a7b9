"""Building C++ source into a cached shared library."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from filelock import FileLock

from wavegpu._backends.cpu import processor
from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.cache import cache_folder, is_private

REQUIRED = ("-std=c++17", "-O2", "-shared", "-fPIC")
# Where vectors come in several widths, only `mad` of kernels/cpu/vector.h fuses, so that all widths round alike.
FUSING = "-ffp-contract=" + ("off" if platform.machine().lower() in ("x86_64", "amd64") else "fast")
TUNED = ("-pthread", FUSING, "-fno-exceptions")
# These are tried in order, and the first set that the compiler takes is used.
OPTIONAL = [(*TUNED, "-march=native"), (*TUNED, "-mcpu=native"), ("-pthread",), ()]
PROBE = """#include <pthread.h>
typedef float Vector __attribute__((vector_size(16)));
extern "C" float probe(Vector a) { if constexpr (true) return (a * 2)[0]; }
"""
ADVICE = "Install g++ or clang++, or name a C++17 compiler in the CXX variable."


@dataclass(frozen=True)
class Compiler:
    """A C++ compiler, with the flags that it is known to take."""

    command: tuple[str, ...]
    flags: tuple[str, ...]

    def build(self, source: str) -> ctypes.CDLL:
        """Return the library of this source, from the cache on disk if it is there."""
        program = Path(self.command[0]).stat()
        key = repr((source, self, program.st_size, program.st_mtime_ns, processor.identity()))
        folder = cache_folder("kernels")
        stem = hashlib.sha256(key.encode()).hexdigest()[:32]
        with _one_at_a_time(folder / f"{stem}.lock") as is_alone:
            if is_alone:
                for leftover in folder.glob(f"{stem}.building-*"):  # of a build that was killed
                    shutil.rmtree(leftover, ignore_errors=True)
            return _load_cached(folder, stem) or self._compile(source, folder, stem)

    def _compile(self, source: str, folder: Path, stem: str) -> ctypes.CDLL:
        """Build a library aside and move it into the cache, so that another process never sees half a file."""
        with tempfile.TemporaryDirectory(prefix=f"{stem}.building-", dir=folder) as scratch:
            source_file = Path(scratch, "solver.cpp")
            library_file = Path(scratch, "solver.so")
            source_file.write_text(source, encoding="utf-8")
            try:
                command = [*self.command, *self.flags, str(source_file), "-o", str(library_file)]
                process = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
                if process.returncode == 0:
                    library_file.chmod(0o755)  # whatever the umask, nobody else may write it
                    return ctypes.CDLL(str(library_file.replace(folder / _library_name(stem, library_file))))
                lines = process.stderr.strip().splitlines() or [f"exit status {process.returncode}"]
                reason = next((line for line in lines if "error" in line), lines[0])
            except OSError as error:
                reason = str(error)
        raise Unavailable(f"The C++ compiler {self.command[0]} failed ({reason}). {ADVICE}")


def _load_cached(folder: Path, stem: str) -> ctypes.CDLL | None:
    """Return a library from the cache, or None if there is none that is whole and that only this user can write."""
    for library_file in folder.glob(f"{stem}-*.so"):
        with suppress(OSError):
            if is_private(library_file) and library_file.name == _library_name(stem, library_file):
                return ctypes.CDLL(str(library_file))
    return None


def _library_name(stem: str, library_file: Path) -> str:
    """Return a name that holds the file's checksum, since loading a damaged library could crash."""
    return f"{stem}-{hashlib.sha256(library_file.read_bytes()).hexdigest()[:16]}.so"


@contextmanager
def _one_at_a_time(lock_file: Path) -> Iterator[bool]:
    """Have workers that need the same kernels wait for the first to build them. Yield whether the lock is held.

    Where the file system has no locks, each builds for itself.
    """
    with ExitStack() as held:
        is_alone = False
        # A lock that is only a file would outlive a build that was killed.
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(lock_file, fallback_to_soft=False))
            is_alone = True
        yield is_alone


def compiler() -> Compiler:
    """Return the host's C++ compiler. Raise `Unavailable` if there is none that works."""
    outcome = _search(os.environ.get("CXX", ""), os.environ.get("PATH", ""), processor.forced_architecture())
    if isinstance(outcome, str):
        raise Unavailable(outcome)
    return outcome


@cache
def _search(cxx: str, path: str, architecture: str) -> Compiler | str:
    """Return a compiler with the best flags that it takes, or why there is none. `path` only keys the cache."""
    reason = f"CXX={cxx!r} was not found. {ADVICE}" if cxx else f"No C++ compiler was found. {ADVICE}"
    flag_sets = [(*TUNED, f"-march={architecture}")] if architecture else OPTIONAL
    for program, *arguments in _commands(cxx):
        location = shutil.which(program)
        if not location:
            continue
        for flags in flag_sets:
            candidate = Compiler((location, *arguments), REQUIRED + flags)
            try:
                candidate.build(PROBE)
                return candidate
            except Unavailable as failure:
                reason = f"{failure} WAVEGPU_ARCH is {architecture!r}." if architecture else str(failure)
    return reason


def _commands(cxx: str) -> list[list[str]]:
    """Return the commands to try. The CXX variable may be a path with spaces, or a command with arguments."""
    if not cxx.strip():
        return [["c++"], ["g++"], ["clang++"]]
    return [[cxx]] if shutil.which(cxx) else [shlex.split(cxx)]


@cache
def library(builder: Compiler, source: str) -> ctypes.CDLL:
    """Return the library of a source, which is loaded only once in a process."""
    return builder.build(source)
