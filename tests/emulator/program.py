"""CUDA source, built by g++ against emulator.h."""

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
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
SANITIZERS = "-g -fsanitize=address,undefined -fno-sanitize-recover=all --param asan-stack=0"
RACES = "-fsanitize=thread -fno-threadsafe-statics --param tsan-instrument-func-entry-exit=0"


def translate(source):
    """The one rewrite: a __shared__ array becomes a reference to the block's own memory."""
    numbers = itertools.count(1)
    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"\1* \2 = (\1*)emulator::shared(0, emulator::dynamic_bytes);", source
    )
    return re.sub(
        r"__shared__ (\w+) (\w+)((?:\[[^;]+?\])+);",
        lambda m: f"auto& {m[2]} = *({m[1]}(*){m[3]})emulator::shared({next(numbers)}, sizeof({m[1]}{m[3]}));",
        source,
    )


def build(text):
    flags = ["-std=c++17", "-O1", "-fPIC", "-fno-strict-aliasing", "-fno-gnu-unique", "-fno-exceptions", "-w"]
    flags += (SANITIZERS if SANITIZED else RACES).split() + ["-mfma", "-ffp-contract=off"] * (
        "fma" in processor.identity().split()
    )
    headers = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    with tempfile.TemporaryDirectory() as scratch:
        private = Path(scratch, "module.so")  # loaded from a copy, so that each module has its own constants

        def make():
            part = private.with_suffix(".o")
            subprocess.run(
                ["g++", *flags, f"-I{HERE}", "-xc++", "-c", "-", "-o", part],
                input=text.encode(),
                check=True,
                env=ENVIRONMENT,
            )
            subprocess.run(["g++", "-shared", *flags * SANITIZED, part, "-o", private], check=True, env=ENVIRONMENT)
            return private.read_bytes()

        private.write_bytes(cached((text, flags, headers), make))
        return ctypes.CDLL(str(private))


class Program:
    def __init__(self, source, kernels):
        self.kernels = sorted(kernels)
        parts = ['#include "emulator.h"\n#line 1 "module.cu"', translate(source)]
        for i, name in enumerate(self.kernels):
            parts.append(f'extern "C" void kernel_{i}(void** values) {{ emulator::call(&{name}, values); }}')
            parts.append(f'extern "C" const char* signature_{i}() {{ return emulator::signature(&{name}); }}')
        compiled = subprocess.check_output(["g++", "-E", "-P", "-xc++", "-"], input=source, text=True, env=ENVIRONMENT)
        for name in re.findall(r"^__constant__ \w+ (\w+)", compiled, re.MULTILINE):
            parts.append(f'extern "C" void* address_of_{name}() {{ return &{name}; }}')
            parts.append(f'extern "C" size_t size_of_{name}() {{ return sizeof {name}; }}')
        self.library = build("\n".join(parts))

    def _call(self, name, returns, *arguments):
        function = self.library[name]
        function.restype = returns
        return function(*arguments)

    def constant(self, name):
        """(address, bytes)"""
        return self._call(f"address_of_{name}", ctypes.c_void_p), self._call(f"size_of_{name}", ctypes.c_size_t)

    def signature(self, kernel):
        return self._call(f"signature_{self.kernels.index(kernel)}", ctypes.c_char_p).decode().split()

    def launch(self, kernel, grid, block, values, shared=0, reverse=False):
        """`values` holds the bytes of each argument."""
        buffers = [ctypes.create_string_buffer(value, len(value) + 32) for value in values]
        pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, buffers))
        shapes = [(ctypes.c_uint * 3)(*(*shape, 1, 1)[:3]) for shape in (grid, block)]
        entry = self.library[f"kernel_{self.kernels.index(kernel)}"]
        failure = self._call(
            "launch", ctypes.c_char_p, entry, *shapes, ctypes.c_size_t(shared), pointers, reverse, ctypes.byref(ARENA)
        )
        if failure:
            raise RuntimeError(f"{kernel}: {failure.decode()}")
