"""Progress that shows itself only when it is wanted: a bar in a terminal or notebook, and lines in a log."""

import sys
import time
from datetime import timedelta
from typing import Any

# Left to itself, the bar appears once a run has taken this many seconds.
PATIENCE = 1.0
LINES_APART = 10.0  # seconds, at least, between lines in a log


class Progress:
    def __init__(self, label: str, total: int, wanted: bool | None) -> None:
        self.attached = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        delay = 0.0 if wanted else PATIENCE if wanted is None and self.attached else float("inf")
        self.label, self.total, self.due = label, total, time.monotonic() + delay
        self.first: tuple[float, int] | None = None  # when the first update came, and what was done by then
        self.bar: Any = None

    def update(self, done: int) -> None:
        now = time.monotonic()
        self.first = self.first or (now, done)
        if not self.attached:
            if (done > self.first[1] or done == self.total) and now >= self.due - LINES_APART * (done == self.total):
                left = timedelta(
                    seconds=round((now - self.first[0]) * (self.total - done) / max(1, done - self.first[1]))
                )
                print(f"{self.label}: {done} of {self.total}, about {left} left", file=sys.stderr, flush=True)
                self.due = now + LINES_APART
            return
        if self.bar is None and now >= self.due:
            from rich import console, progress

            columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
            self.bar = progress.Progress(
                *columns, console=console.Console(stderr=True), redirect_stdout=False, speed_estimate_period=1e6
            )
            self.task = self.bar.add_task(self.label, total=self.total, completed=done)
            self.bar.start()
        if self.bar is not None:
            self.bar.update(self.task, completed=done, description=self.label)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
