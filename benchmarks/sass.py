"""Reading compiled kernels with nvdisasm, which the extra `test` brings."""

import re
import shutil
import subprocess
import tempfile
from functools import lru_cache
from importlib.metadata import files
from pathlib import Path

from benchmarks.nvrtc import Compiled
from wavegpu._backends.cuda.variant import CudaVariant

Loop = list[str]  # its instructions, in order


@lru_cache(4)
def _disassembled(binary: bytes) -> str:
    """Return the machine code of a cubin, as text."""
    tool = shutil.which("nvdisasm") or next(
        file.locate() for file in files("nvidia-cuda-nvdisasm") or () if file.name == "nvdisasm"
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "module.cubin").write_bytes(binary + b"\0")  # CuPy cuts off the last byte
        return subprocess.check_output(
            [str(tool), "--print-code", Path(folder, "module.cubin")], text=True, stderr=subprocess.DEVNULL
        )


def listing(module: Compiled, kernel: str) -> list[str]:
    """Return a kernel's instructions and labels."""
    body = _disassembled(module.binary).split(f"\n.text.{module.linked[kernel]}:")[1].split("//-----")[0]
    return [label or code for label, code in re.findall(r"^(\.L_\w+):|\*/\s+(\S.*?) ?;", body, re.MULTILINE)]


def cell_loops(module: Compiled, kernel: str) -> list[Loop]:
    """Return the loops in which a thread updates one cell after another, the shortest first.

    A kernel has one for each zone. They are the innermost loops that read through the read-only cache and store.
    Instructions that a branch or a predicate may skip are counted.
    """
    lines = listing(module, kernel)
    labels = {line: number for number, line in enumerate(lines) if line.startswith(".L_")}
    jumps = ((number, re.search(r"BRA.*`\((\S+)\)", line)) for number, line in enumerate(lines))
    spans = [
        (labels[target[1]], end)
        for end, target in jumps
        if target and all(mark in "".join(lines[labels[target[1]] : end]) for mark in (".CONSTANT", "STG"))
    ]
    spans = list(dict(spans).items())  # a loop ends with the last jump back to its start
    innermost = [(a, b) for a, b in spans if not any(a < start and end <= b for start, end in spans)]
    return sorted(([line for line in lines[a : b + 1] if line not in labels] for a, b in innermost), key=len)


def plain_loops(module: Compiled, variant: CudaVariant, kernel: str) -> tuple[Loop, Loop]:
    """Return a kernel's loop for cells that no boundary touches, and that with every absorber, both on plain rows."""
    loops = cell_loops(module, kernel)
    return loops[0], loops[-1 - variant.rows]  # a conforming grid has one longer loop, and a sloping one has two


def waits(loop: Loop) -> int:
    """Return how often a thread must stop until a load from device memory has come back.

    It issues in order, and stops at the first instruction that needs a value which is still on its way. All loads
    that were issued before then are taken to return together.
    """
    pending: set[str] = set()
    count = 0
    for line in loop:
        operation, _, operands = re.sub(r"^@\S+ ", "", line).partition(" ")
        is_load = operation.split(".")[0] in ("LDG", "LD")
        target, _, sources = operands.partition(",") if is_load else ("", "", operands)
        if pending.intersection(re.findall(r"\bR\d+", sources)):
            count, pending = count + 1, set()
        if is_load:
            registers = 4 if ".128" in operation else 2 if ".64" in operation else 1
            pending |= {f"R{int(first) + k}" for first in re.findall(r"\bR(\d+)", target) for k in range(registers)}
    return count + bool(pending)
