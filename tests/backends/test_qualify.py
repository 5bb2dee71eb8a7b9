"""`benchmarks.qualify` is rehearsed here, since time on a GPU is too short to find its faults in."""

import json
import time

import pytest

from benchmarks.default_runs import RUNS, least_bytes
from benchmarks.qualify import __main__ as driver
from benchmarks.qualify import profile, report
from benchmarks.qualify.session import Session
from tests.conftest import HAS_GPU
from tests.support import ROOT, python


def qualify(folder, *arguments):
    process = python("-m", "benchmarks.qualify", folder, *arguments, cwd=ROOT)
    return process, json.loads((folder / report.REPORT).read_text())


@pytest.mark.slow
@pytest.mark.ci
def test_every_stage_on_the_stand_in(runtime, tmp_path):
    process, written = qualify(tmp_path, "--rehearse", "--seconds", 3000)
    assert process.returncode == 0, process.stdout + (tmp_path / report.LOG).read_text()[-3000:]
    stages = written["stages"]
    assert written["rehearsal"] and written["passed"] and set(stages) == set(driver.STAGES)
    assert stages["tests"]["tests"] == {"passed": 2} and stages["card"]["tests"] == {"passed": 2, "skipped": 1}
    assert len(stages["kernels"]["scalar 2-D"]["by_tile"]) == 2
    assert stages["calls"]["Marmousi shot"]["from_cpu"] < 1e-4
    assert stages["fill"]["a run on a full card"]["share_of_the_card"] > 0.96
    assert process.stdout.count("No time or rate in it is a GPU's") == 1


def test_all_stages_take_under_8_minutes():
    assert driver.SECONDS < 480


@pytest.mark.skipif(HAS_GPU, reason="needs a machine without a GPU")
def test_a_failure_of_the_first_stage_stops_the_rest(tmp_path):
    process, written = qualify(tmp_path, "basics", "kernels")
    assert process.returncode == 1 and not written["passed"] and list(written["stages"]) == ["basics"]
    assert "FAILED basics, what stopped it: Unavailable" in process.stdout


def test_a_stage_that_overruns_is_stopped_and_the_next_goes_on(tmp_path):
    process, written = qualify(tmp_path, "fill", "kernels", "--seconds", 0.01)
    endings = [written["stages"][stage][report.WHOLE_STAGE]["ending"] for stage in ("fill", "kernels")]
    assert process.returncode == 1 and endings == ["ran out of time"] * 2


def test_a_named_stage_replaces_only_its_results(tmp_path):
    for stage in ("calls", "kernels"):
        Session(tmp_path, stage, time.time(), False).attempt("a case", lambda: 1 / 0)
    report.begin(tmp_path, ["calls"])
    Session(tmp_path, "calls", time.time(), False).attempt("a case", lambda: {"passed": True})
    assert "FAILED kernels, a case: ZeroDivisionError" in report.write(tmp_path)
    assert [failure["stage"] for failure in report.failures(tmp_path)] == ["kernels"]


def test_the_profilers_table_is_integrated_for_a_cell():
    rows = [("ID", "Kernel Name", "Metric Name", "Metric Unit", "Metric Value")]
    for launch in "012":
        values = {"dram__bytes_read.sum": "6,400", "dram__bytes_write.sum": "1,600", "smsp__inst_executed.sum": "500"}
        values |= {profile.STALLED.format("long_scoreboard"): "2.5", "lts__t_sector_hit_rate.pct": "n/a"}
        rows += [(launch, "update<ElasticStress, 0>(Grid)", metric, "", value) for metric, value in values.items()]
    table = "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)
    runs = "2 passes over 100 cells: a solid\n1 passes over 10 cells: a fluid\n"
    counters = profile.counters_in(f"==PROF== Connected to process 7\n{runs}==PROF== Disconnected\n{table}")
    sums = {name: (each["bytes_a_cell"], each["instructions_a_cell"]) for name, each in counters.items()}
    assert sums == {"a solid": (160, 320), "a fluid": (800, 1600)}


@pytest.mark.parametrize(
    ("name", "floats_moved"),
    [
        ("scalar 3-D", 4),  # two pressures and the speed in, one pressure out
        ("elastic 3-D, level free surface", 9 + 2 * 9 + 4),  # each field is an input once, and is updated once
        ("elastic 3-D, hills", 31 + (3 + 5) + 2 * (3 + 3)),  # each half's slopes are written and read
        ("elastic 3-D, hills, adjoint", 51 + 2 * 6),  # six strains are summed
    ],
)
def test_the_roof_counts_each_arrays_moves(name, floats_moved):
    assert least_bytes(RUNS[name].prepared((40,) * 3, "numpy")[2]) == 4 * floats_moved
