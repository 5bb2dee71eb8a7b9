"""What the real NVRTC makes of the kernels. It needs no GPU."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from wavegpu._backends.cuda.module import OPTIONS, signatures
from wavegpu._backends.cuda.variant import CudaVariant


@dataclass(frozen=True)
class Resources:
    """What one kernel takes: registers and local bytes for each thread, and shared bytes for each block."""

    registers: int
    shared_bytes: int
    local_bytes: int  # the stack frame, which holds spills and arrays that are not in registers


@dataclass(frozen=True)
class Compiled:
    """A module's binary, and what the compiler reported of each kernel."""

    binary: bytes
    linked: dict[str, str]  # each kernel's name in the binary
    resources: dict[str, Resources]


def compiled(variant: CudaVariant, architecture: int, kernels: Iterable[str] = ()) -> Compiled:
    """Compile some kernels of a variant, by default all, for an architecture such as 90."""
    from cupy_backends.cuda.libs import nvrtc

    kernels = list(kernels or signatures(variant))
    program = nvrtc.createProgram(variant.source("cuda/solver.cu"), "solver.cu", (), ())
    try:
        for name in kernels:
            nvrtc.addNameExpression(program, name)
        try:
            options = (*OPTIONS, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v")
            if nvrtc.getVersion() >= (12, 9):
                options += ("--no-cache",)  # what it takes from the driver's cache comes without a report
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        reports = dict(re.findall(r"entry function '(\w+)'(.*?Used[^\n]*)", nvrtc.getProgramLog(program), re.DOTALL))
        linked = {name: nvrtc.getLoweredName(program, name) for name in kernels}
        return Compiled(nvrtc.getCUBIN(program), linked, {name: _parsed(reports[linked[name]]) for name in kernels})
    finally:
        nvrtc.destroyProgram(program)


def _parsed(report: str) -> Resources:
    """Return the resources in the lines that ptxas printed for a kernel."""
    matches = (re.search(rf"(\d+) {label}", report) for label in ("registers", "bytes smem", "bytes stack frame"))
    return Resources(*(int(match[1]) if match else 0 for match in matches))
