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

from wavegpu._backends.cpu import processor
from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.cache import cache_folder, is_private

REQUIRED = ("-std=c++17", "-O2", "-shared", "-fPIC")
# Where vectors come in several widths, only `mad` of kernels/cpu/vector.h fuses, so that all widths round alike.
FUSING = "-ffp-contract=" + ("off" if platform.machine().lower() in ("x86_64", "amd64") else "fast")
# Tried in order; the first set that the compiler takes is used.
OPTIONAL = (
    ("-pthread", FUSING, "-fno-exceptions", "-march=native"),
    ("-pthread", FUSING, "-fno-exceptions", "-mcpu=native"),
    ("-pthread",),
    (),
)
PROBE = """#include <pthread.h>
typedef float Vector __attribute__((vector_size(16)));
extern "C" float probe(Vector a) { if constexpr (true) return (a * 2)[0]; }
"""
ADVICE = "Install g++ or clang++, or name a C++17 compiler in the CXX variable."


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    flags: tuple[str, ...]

    def build(self, source: str) -> ctypes.CDLL:
        stamp = Path(self.command[0]).stat()
        key = repr((source, self, stamp.st_size, stamp.st_mtime_ns, processor.identity()))
        folder = cache_folder("kernels")
        stem = hashlib.sha256(key.encode()).hexdigest()[:32]
        with _one_at_a_time(folder / f"{stem}.lock") as is_alone:
            for leftover in folder.glob(f"{stem}.building-*") if is_alone else ():  # of a build that was killed
                shutil.rmtree(leftover, ignore_errors=True)
            return self._cached(source, folder, stem)

    def _cached(self, source: str, folder: Path, stem: str) -> ctypes.CDLL:
        for library in folder.glob(f"{stem}-*.so"):
            with suppress(OSError):  # loading a damaged file could crash, so its name holds its checksum
                if is_private(library) and library.name == _library_name(stem, library):
                    return ctypes.CDLL(str(library))

        # Built aside and moved into place, so that a concurrent process never sees half a file.
        with tempfile.TemporaryDirectory(prefix=f"{stem}.building-", dir=folder) as scratch:
            code, built = Path(scratch, "solver.cpp"), Path(scratch, "solver.so")
            code.write_text(source, encoding="utf-8")
            try:
                command = [*self.command, *self.flags, str(code), "-o", str(built)]
                done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
                if done.returncode == 0:
                    built.chmod(0o755)  # whatever the umask, nobody else may write it
                    return ctypes.CDLL(str(built.replace(folder / _library_name(stem, built))))
                lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
                reason = next((line for line in lines if "error" in line), lines[0])
            except OSError as error:
                reason = str(error)
        raise Unavailable(f"The C++ compiler {self.command[0]} failed ({reason}). {ADVICE}")


@contextmanager
def _one_at_a_time(lock: Path) -> Iterator[bool]:
    """Workers that need the same kernels wait for the first to build them. Gives whether the lock is held.

    Where the file system has no locks, each builds its own.
    """
    with ExitStack() as held:
        is_alone = False
        with suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
            is_alone = True
        yield is_alone


def _library_name(stem: str, library: Path) -> str:
    return f"{stem}-{hashlib.sha256(library.read_bytes()).hexdigest()[:16]}.so"


def compiler() -> Compiler:
    found = _search(os.environ.get("CXX", ""), os.environ.get("PATH", ""), processor.forced_architecture())
    if isinstance(found, str):
        raise Unavailable(found)
    return found


@cache
def _search(named: str, path: str, architecture: str) -> Compiler | str:
    """A compiler with the best flags that it takes, or why there is none."""
    reason = f"CXX={named!r} was not found. {ADVICE}" if named else f"No C++ compiler was found. {ADVICE}"
    candidates = (
        [[named] if shutil.which(named) else shlex.split(named)] if named.strip() else [["c++"], ["g++"], ["clang++"]]
    )
    for program, *arguments in candidates:
        if location := shutil.which(program):
            for flags in [(*OPTIONAL[0][:-1], f"-march={architecture}")] if architecture else OPTIONAL:
                candidate = Compiler((location, *arguments), REQUIRED + flags)
                try:
                    candidate.build(PROBE)
                    return candidate
                except Unavailable as failure:
                    reason = str(failure) + f" WAVEGPU_ARCH is {architecture!r}." * bool(architecture)
    return reason


@cache
def library(builder: Compiler, source: str) -> ctypes.CDLL:
    return builder.build(source)
