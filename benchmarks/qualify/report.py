"""The folder of a qualification: the results as they come, the stages' output, and the report that sums them up."""

import json
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from benchmarks.qualify.session import RESULTS

REPORT, LOG = "report.json", "log.txt"
WHOLE_STAGE = "the stage"
BOOKKEEPING = ("stage", "name", "rehearsal", "test")
MOST_FAILURES = 12  # in the table

Result = dict[str, Any]


def results(folder: Path) -> list[Result]:
    """Return all that has been recorded in a folder, in its order."""
    path = folder / RESULTS
    return list(map(json.loads, path.read_text(encoding="utf-8").splitlines())) if path.exists() else []


def failures(folder: Path) -> list[Result]:
    return [result for result in results(folder) if not result.get("passed", True)]


def begin(folder: Path, stages: Collection[str]) -> None:
    """Forget what these stages recorded in the folder before, and keep the results of the others."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = [json.dumps(result) + "\n" for result in results(folder) if result["stage"] not in stages]
    (folder / RESULTS).write_text("".join(kept), encoding="utf-8")


def write(folder: Path) -> str:
    """Write the report, and return it as a short table."""
    recorded = results(folder)
    failed = failures(folder)
    stages = _by_stage(recorded)
    rehearsal = any(result["rehearsal"] for result in recorded)
    report = {"version": 1, "rehearsal": rehearsal, "passed": not failed, "stages": stages}
    (folder / REPORT).write_text(json.dumps(report, indent=1) + "\n", encoding="utf-8")

    lines = []
    if rehearsal:
        lines.append("This was a rehearsal on the stand-in. No time or rate in it is a GPU's.")
    for stage, by_name in stages.items():
        for name, values in by_name.items():
            if name != WHOLE_STAGE and ".py" not in name:  # single tests would flood the table
                lines.append(f"{stage:11} {name}: {_summary(values)}")
    lines += [f"FAILED {result['stage']}, {result['name']}: {_cause(result)}" for result in failed[:MOST_FAILURES]]
    lines.append(f"{len(failed)} failed. The report is {folder / REPORT}, and {LOG} beside it has the output.")
    return "\n".join(lines)


def _by_stage(recorded: list[Result]) -> dict[str, dict[str, Result]]:
    """Return the results by their stage and their name. Tests that passed are only counted."""
    stages: dict[str, dict[str, Result]] = {}
    for result in recorded:
        stage = stages.setdefault(result["stage"], {})
        if result.get("test"):
            stage.setdefault("tests", Counter())[_test_outcome(result)] += 1
            if result.get("passed"):
                continue
        stage[result["name"]] = {key: value for key, value in result.items() if key not in BOOKKEEPING}
    return stages


def _test_outcome(result: Result) -> str:
    if "skipped" in result:
        return "skipped"
    return "passed" if result["passed"] else "failed"


def _summary(values: Result) -> str:
    """Return the numbers and the short texts of a result on one line."""
    shown = []
    for key, value in values.items():
        if isinstance(value, float):
            shown.append(f"{key} {value:.3g}")
        elif isinstance(value, int | str) and len(str(value)) < 70:
            shown.append(f"{key} {value}")
    return ", ".join(shown)


def _cause(result: Result) -> str:
    """Return the end of whatever says why a result failed, on one line."""
    text = result.get("error") or result.get("output") or result.get("ending") or _summary(result)
    return " ".join(text.split())[-300:]
