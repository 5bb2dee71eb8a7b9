"""Building CUDA source with g++ against emulator.h, and launching its kernels on the CPU."""

import ctypes
import itertools
import os
import re
import subprocess
import tempfile
from pathlib import Path

from tests.emulator.cache import cached
from tests.emulator.memory import ARENA, SANITIZED
from wavegpu._backends.cpu import processor

HERE = Path(__file__).parent
# The compiler must not run under a sanitizer that was preloaded for Python.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
SANITIZERS = "-g -fsanitize=address,undefined -fno-sanitize-recover=all --param asan-stack=0"
# The compiler's instrumentation calls races.h. The thread sanitizer's run time is not linked.
RACES = "-fsanitize=thread -fno-threadsafe-statics --param tsan-instrument-func-entry-exit=0"


def translate(source):
    """Return CUDA source as C++. Only a __shared__ array changes: it becomes a reference to the block's memory."""
    numbers = itertools.count(1)  # array 0 is the dynamic shared memory
    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"\1* \2 = (\1*)emulator::shared(0, emulator::dynamic_bytes);", source
    )

    def reference(declaration):
        element, name, shape = declaration.groups()
        return f"auto& {name} = *({element}(*){shape})emulator::shared({next(numbers)}, sizeof({element}{shape}));"

    return re.sub(r"__shared__ (\w+) (\w+)((?:\[[^;]+?\])+);", reference, source)


def build(text):
    """Compile C++ source, or take it from the cache, and return a newly loaded copy of the library."""
    flags = ["-std=c++17", "-O1", "-fPIC", "-fno-strict-aliasing", "-fno-gnu-unique", "-fno-exceptions", "-w"]
    flags += (SANITIZERS if SANITIZED else RACES).split()
    if "fma" in processor.identity().split():
        flags += ["-mfma", "-ffp-contract=off"]
    link_flags = flags if SANITIZED else []
    headers = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    with tempfile.TemporaryDirectory() as scratch:
        library = Path(scratch, "module.so")  # loaded from a copy, so that each module has its own constants

        def make():
            object_file = library.with_suffix(".o")
            subprocess.run(
                ["g++", *flags, f"-I{HERE}", "-xc++", "-c", "-", "-o", object_file],
                input=text.encode(),
                check=True,
                env=ENVIRONMENT,
            )
            subprocess.run(["g++", "-shared", *link_flags, object_file, "-o", library], check=True, env=ENVIRONMENT)
            return library.read_bytes()

        library.write_bytes(cached((text, flags, headers), make))
        return ctypes.CDLL(str(library))


def _dim3(shape):
    """Return one to three sizes as CUDA's dim3."""
    padded = (*shape, 1, 1)[:3]
    return (ctypes.c_uint * 3)(*padded)


class Program:
    """A CUDA module that runs in the emulator. `kernels` are the names of those that can be launched."""

    def __init__(self, source, kernels):
        self.kernels = sorted(kernels)
        parts = ['#include "emulator.h"\n#line 1 "module.cu"', translate(source)]
        for i, name in enumerate(self.kernels):
            parts.append(f'extern "C" void kernel_{i}(void** values) {{ emulator::call(&{name}, values); }}')
            parts.append(f'extern "C" const char* signature_{i}() {{ return emulator::signature(&{name}); }}')
        preprocessed = subprocess.check_output(
            ["g++", "-E", "-P", "-xc++", "-"], input=source, text=True, env=ENVIRONMENT
        )
        for name in re.findall(r"^__constant__ \w+ (\w+)", preprocessed, re.MULTILINE):
            parts.append(f'extern "C" void* address_of_{name}() {{ return &{name}; }}')
            parts.append(f'extern "C" size_t size_of_{name}() {{ return sizeof {name}; }}')
        self.library = build("\n".join(parts))

    def _call(self, name, returns, *arguments):
        function = self.library[name]
        function.restype = returns
        return function(*arguments)

    def constant(self, name):
        """Return the address of a __constant__ variable, and its size in bytes."""
        return self._call(f"address_of_{name}", ctypes.c_void_p), self._call(f"size_of_{name}", ctypes.c_size_t)

    def signature(self, kernel):
        """Return the kind and the size of each of a kernel's parameters, such as ["V16", "P8", "i4"]."""
        return self._call(f"signature_{self.kernels.index(kernel)}", ctypes.c_char_p).decode().split()

    def launch(self, kernel, grid, block, values, shared=0, reverse=False):
        """Run a kernel to its end, and raise a RuntimeError for a race or a barrier that not all threads reach.

        `values` holds the bytes of each argument, and `shared` is the dynamic shared memory in bytes. With `reverse`,
        the last block and the last thread run first.
        """
        buffers = [ctypes.create_string_buffer(value, len(value) + 32) for value in values]
        pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, buffers))
        shapes = [_dim3(grid), _dim3(block)]
        entry = self.library[f"kernel_{self.kernels.index(kernel)}"]
        failure = self._call(
            "launch", ctypes.c_char_p, entry, *shapes, ctypes.c_size_t(shared), pointers, reverse, ctypes.byref(ARENA)
        )
        if failure:
            raise RuntimeError(f"{kernel}: {failure.decode()}")
