"""Nsight Compute's counters for one step of three default runs: bytes, occupancy and stalls."""

import csv
import math
import re
import shutil
import subprocess
import sys
from functools import partial
from typing import Any

from benchmarks.qualify.kernels import REHEARSED
from benchmarks.qualify.session import Session

PROFILED = ["elastic 3-D, hills", "scalar 3-D", "elastic 3-D, hills, adjoint"]
STALLED = "smsp__average_warps_issue_stalled_{}_per_issue_active.ratio"  # cycles for each instruction
METRICS = {
    "gpu__time_duration.sum": "nanoseconds",
    "dram__bytes_read.sum": "bytes_read",
    "dram__bytes_write.sum": "bytes_written",
    "smsp__inst_executed.sum": "warp_instructions",
    "launch__registers_per_thread": "registers",
    "sm__warps_active.avg.pct_of_peak_sustained_active": "occupancy_percent",
    "smsp__issue_active.avg.pct_of_peak_sustained_active": "issuing_percent",
    "l1tex__t_sector_hit_rate.pct": "l1_hit_percent",
    "lts__t_sector_hit_rate.pct": "l2_hit_percent",
    STALLED.format("long_scoreboard"): "stalled_on_memory",
    STALLED.format("lg_throttle"): "stalled_on_the_load_queue",
    STALLED.format("barrier"): "stalled_at_barriers",
    STALLED.format("no_instruction"): "stalled_on_instructions",
}
WARP_THREADS = 32
NCU = ["ncu", "--clock-control", "none", "--profile-from-start", "off", "--csv", "--print-units", "base"]


def profile(session: Session) -> None:
    for name in session.sized(PROFILED, REHEARSED):
        session.attempt(name, partial(_profile_step, session, name))


def _profile_step(session: Session, name: str) -> dict[str, Any]:
    """Return the counters of one step. The stand-in has none, so a rehearsal runs the bare program."""
    if not (session.rehearsal or shutil.which(NCU[0])):
        return {"skipped": "ncu is not on the PATH"}
    profiler = session.sized([*NCU, "--metrics", ",".join(METRICS)], [])
    command = [*profiler, sys.executable, "-m", "benchmarks.qualify.watched", "step", name]
    process = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    print(process.stdout)
    if process.returncode:
        raise RuntimeError(process.stdout[-2000:])
    return counters_in(process.stdout)


def counters_in(output: str) -> dict[str, Any]:
    """Return each kernel's counters from ncu's table, which has a row for each metric, and their sums per cell."""
    cells = int(re.findall(r"^cells (\d+)", output, re.MULTILINE)[0])
    by_launch: dict[str, dict[str, Any]] = {}
    for row in csv.DictReader(line for line in output.splitlines() if line.startswith('"')):
        counters = by_launch.setdefault(row["ID"], {"kernel": row["Kernel Name"]})
        if row["Metric Name"] in METRICS and re.fullmatch(r"[\d,.]+", row["Metric Value"]):
            counters[METRICS[row["Metric Name"]]] = float(row["Metric Value"].replace(",", ""))
    kernels = list(by_launch.values())

    def per_cell(*factors: str) -> float:
        """Return the product of some counters, summed over the kernels and divided by the cells."""
        return sum(math.prod(kernel.get(factor, 0) for factor in factors) for kernel in kernels) / cells

    return {
        "bytes_a_cell": per_cell("bytes_read") + per_cell("bytes_written"),
        "instructions_a_cell": WARP_THREADS * per_cell("warp_instructions"),
        "cycles_on_memory_a_cell": WARP_THREADS * per_cell("warp_instructions", "stalled_on_memory"),
        "kernels": kernels,
    }
