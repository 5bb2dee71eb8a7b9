"""A pytest plugin that records each test as it ends, and runs one test of every family before a second of any."""

import os
from collections import Counter
from typing import Any

import pytest

from benchmarks.qualify.session import Session

IS_A_WORKER = "PYTEST_XDIST_WORKER" in os.environ
# Errors after which a CUDA context is of no more use.
FATAL_ERRORS = ("ILLEGAL_ADDRESS", "IllegalAddress", "MISALIGNED", "Misaligned", "LAUNCH_FAILED", "LaunchFailure")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items: list[Any]) -> None:
    seen = Counter[str]()
    turns = {}
    for item in items:
        family = item.nodeid.partition("[")[0]
        turns[item] = -1 if "3-D" in item.nodeid else seen[family]  # those take longest, so none should start late
        seen[family] += 1
    items.sort(key=turns.__getitem__)


def pytest_collectreport(report: Any) -> None:
    if not report.passed:
        _record(report)


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report: Any) -> None:
    if report.when == "call" or not report.passed:
        _record(report)
    if IS_A_WORKER and report.failed and any(error in report.longreprtext for error in FATAL_ERRORS):
        os._exit(1)  # every later test of this worker would fail too, so xdist has to start another


def _record(report: Any) -> None:
    if IS_A_WORKER:
        return
    outcome: dict[str, Any]
    if report.skipped:
        outcome = {"skipped": str(report.longrepr[-1]) if isinstance(report.longrepr, tuple) else "expected to fail"}
    elif report.passed:
        outcome = {"passed": True}
    else:
        outcome = {"passed": False, "error": report.longreprtext[-2000:]}
    Session.inherited().record(report.nodeid, test=True, seconds=getattr(report, "duration", 0.0), **outcome)
