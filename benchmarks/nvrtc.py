"""What the real NVRTC makes of the kernels. It needs no GPU."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from wavegpu._backends.cuda.module import OPTIONS, signatures
from wavegpu._backends.cuda.variant import CudaVariant


@dataclass(frozen=True)
class Resources:
    registers: int
    shared_bytes: int
    local_bytes: int  # the stack frame, which holds spills and arrays that are not in registers


@dataclass(frozen=True)
class Compiled:
    binary: bytes
    linked: dict[str, str]  # each kernel's name in the binary
    resources: dict[str, Resources]


def compiled(variant: CudaVariant, architecture: int, kernels: Iterable[str] = ()) -> Compiled:
    """By default every kernel of the variant."""
    from cupy_backends.cuda.libs import nvrtc

    kernels = list(kernels or signatures(variant))
    program = nvrtc.createProgram(variant.source("cuda/solver.cu"), "solver.cu", (), ())
    try:
        for name in kernels:
            nvrtc.addNameExpression(program, name)
        try:
            options = (*OPTIONS, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v")
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        reports = dict(re.findall(r"entry function '(\w+)'(.*?Used[^\n]*)", nvrtc.getProgramLog(program), re.DOTALL))
        linked = {name: nvrtc.getLoweredName(program, name) for name in kernels}
        return Compiled(nvrtc.getCUBIN(program), linked, {name: _parsed(reports[linked[name]]) for name in kernels})
    finally:
        nvrtc.destroyProgram(program)


def _parsed(report: str) -> Resources:
    found = (re.search(rf"(\d+) {words}", report) for words in ("registers", "bytes smem", "bytes stack frame"))
    return Resources(*(int(match[1]) if match else 0 for match in found))
