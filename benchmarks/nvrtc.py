"""What the real NVRTC makes of the kernels. It needs no GPU."""

import re
from dataclasses import dataclass

from wavegpu._backends.cuda.module import OPTIONS, signatures
from wavegpu._backends.sources import Variant


@dataclass(frozen=True)
class Resources:
    registers: int
    shared_bytes: int
    local_bytes: int  # the stack frame, which holds spills and arrays that are not in registers


def resources(variant: Variant, architecture: int) -> dict[str, Resources]:
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(variant.source("cuda/solver.cu"), "solver.cu", (), ())
    try:
        for name in signatures(variant):
            nvrtc.addNameExpression(program, name)
        try:
            options = (*OPTIONS, f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v")
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        reports = dict(re.findall(r"entry function '(\w+)'(.*?Used[^\n]*)", nvrtc.getProgramLog(program), re.DOTALL))
        return {name: _parsed(reports[nvrtc.getLoweredName(program, name)]) for name in signatures(variant)}
    finally:
        nvrtc.destroyProgram(program)


def _parsed(report: str) -> Resources:
    found = (re.search(rf"(\d+) {words}", report) for words in ("registers", "bytes smem", "bytes stack frame"))
    return Resources(*(int(match[1]) if match else 0 for match in found))
