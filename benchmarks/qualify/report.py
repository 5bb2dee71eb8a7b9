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
    """Write the report, and return it as a short table. Tests that passed are only counted."""
    every, failed = results(folder), failures(folder)
    stages: dict[str, dict[str, Result]] = {}
    for result in every:
        stage = stages.setdefault(result["stage"], {})
        if result.get("test"):
            outcome = "skipped" if "skipped" in result else "passed" if result["passed"] else "failed"
            stage.setdefault("tests", Counter())[outcome] += 1
        if not (result.get("test") and result.get("passed")):
            stage[result["name"]] = {key: value for key, value in result.items() if key not in BOOKKEEPING}
    rehearsal = any(result["rehearsal"] for result in every)
    report = {"version": 1, "rehearsal": rehearsal, "passed": not failed, "stages": stages}
    (folder / REPORT).write_text(json.dumps(report, indent=1) + "\n", encoding="utf-8")

    lines = ["This was a rehearsal on the stand-in. No time or rate in it is a GPU's."] * rehearsal
    for stage, named in stages.items():
        shown = {name: values for name, values in named.items() if name != WHOLE_STAGE and ".py" not in name}
        lines += [f"{stage:11} {name}: {_brief(values)}" for name, values in shown.items()]
    lines += [f"FAILED {result['stage']}, {result['name']}: {_cause(result)}" for result in failed[:MOST_FAILURES]]
    return "\n".join(
        [*lines, f"{len(failed)} failed. The report is {folder / REPORT}, and {LOG} beside it has the output."]
    )


def _brief(values: Result) -> str:
    words = {key: f"{value:.3g}" if isinstance(value, float) else value for key, value in values.items()}
    shown = (f"{key} {value}" for key, value in words.items() if isinstance(value, int | str) and len(str(value)) < 70)
    return ", ".join(shown)


def _cause(result: Result) -> str:
    text = result.get("error") or result.get("output") or result.get("ending") or _brief(result)
    return " ".join(text.split())[-300:]
