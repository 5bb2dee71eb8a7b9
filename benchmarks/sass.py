"""Reading compiled kernels with nvdisasm, which the extra `test` brings."""

import re
import subprocess
import tempfile
from importlib.metadata import files
from pathlib import Path

from benchmarks.nvrtc import Compiled


def listing(module: Compiled, kernel: str) -> list[str]:
    """A kernel's instructions and labels."""
    tool = next(file for file in files("nvidia-cuda-nvdisasm") or () if file.name == "nvdisasm").locate()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "module.cubin").write_bytes(module.binary + b"\0")  # CuPy cuts off the last byte
        text = subprocess.check_output(
            [str(tool), "--print-code", Path(folder, "module.cubin")], text=True, stderr=subprocess.DEVNULL
        )
    body = text.split(f"\n.text.{module.linked[kernel]}:")[1].split("//-----")[0]
    return [label or code for label, code in re.findall(r"^(\.L_\w+):|\*/\s+(\S.*?) ?;", body, re.MULTILINE)]


def inner_loop(module: Compiled, kernel: str) -> list[str]:
    """What a thread of an inner tile issues for one cell, counting instructions whose predicate is off.

    That is the shortest loop that reads shared memory, or in a kernel that marches, the shortest that reads through
    the read-only cache and stores.
    """
    lines = listing(module, kernel)
    labels = {line: number for number, line in enumerate(lines) if line.startswith(".L_")}
    jumps = ((number, re.search(r"BRA.*`\((\S+)\)", line)) for number, line in enumerate(lines))
    loops = ([line for line in lines[labels[to[1]] : end + 1] if line not in labels] for end, to in jumps if to)
    marks = ("LDS" if kernel.startswith("stream") else ".CONSTANT", "STG")
    return min((loop for loop in loops if all(any(mark in line for line in loop) for mark in marks)), key=len)
