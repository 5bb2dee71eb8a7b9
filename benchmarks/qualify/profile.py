"""Nsight Compute's counters for one step of four default runs: bytes, occupancy and stalls."""

import csv
import re
import shutil
import subprocess
import sys
from itertools import islice
from typing import Any

from benchmarks.qualify.kernels import REHEARSED
from benchmarks.qualify.session import Session

PROFILED = ["elastic 3-D, hills", "scalar 3-D", "elastic 3-D, level free surface", "elastic 3-D, hills, adjoint"]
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
    """Run the stage that records the counters of one step of each run.

    The stand-in has none, so a rehearsal runs the bare program.
    """
    if not (session.rehearsal or shutil.which(NCU[0])):
        session.record("Nsight Compute", skipped="ncu is not on the PATH")
        return
    profiler = session.sized([*NCU, "--metrics", ",".join(METRICS)], [])
    command = [
        *profiler,
        sys.executable,
        "-m",
        "benchmarks.qualify.watched",
        "steps",
        *session.sized(PROFILED, REHEARSED),
    ]
    process = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if process.returncode:
        raise RuntimeError(process.stdout[-2000:])
    for name, counters in counters_in(process.stdout).items():
        session.record(name, **counters)


def counters_in(output: str) -> dict[str, dict[str, Any]]:
    """Return the counters of each run. The output has a line for each run, and a row of ncu for each metric."""
    by_launch: dict[str, dict[str, Any]] = {}
    for row in csv.DictReader(line for line in output.splitlines() if line.startswith('"')):
        counters = by_launch.setdefault(row["ID"], {"kernel": row["Kernel Name"]})
        if row["Metric Name"] in METRICS and re.fullmatch(r"[\d,.]+", row["Metric Value"]):
            counters[METRICS[row["Metric Name"]]] = float(row["Metric Value"].replace(",", ""))
    launches = iter(by_launch.values())
    runs = re.findall(r"^(\d+) passes over (\d+) cells: (.+)", output, re.MULTILINE)
    return {name: _summed(list(islice(launches, int(passes))), int(cells)) for passes, cells, name in runs}


def _summed(kernels: list[dict[str, Any]], cells: int) -> dict[str, Any]:
    """Return the counters of a step's kernels, and their sums for a cell."""

    def per_cell(counter: str) -> float:
        return sum(kernel.get(counter, 0) for kernel in kernels) / cells

    return {
        "bytes_a_cell": per_cell("bytes_read") + per_cell("bytes_written"),
        "instructions_a_cell": WARP_THREADS * per_cell("warp_instructions"),
        "kernels": kernels,
    }
