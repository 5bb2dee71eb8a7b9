"""A progress bar that shows itself only when it is wanted."""

import sys
import time
from typing import Any

# Left to itself, the bar appears once a run has taken this many seconds.
PATIENCE = 1.0


class Progress:
    def __init__(self, label: str, total: int, wanted: bool | None) -> None:
        attached = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        delay = 0.0 if wanted else PATIENCE if wanted is None and attached else float("inf")
        self.label, self.total, self.due = label, total, time.monotonic() + delay
        self.bar: Any = None

    def update(self, done: int) -> None:
        if self.bar is None and time.monotonic() >= self.due:
            from rich import console, progress

            columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
            self.bar = progress.Progress(*columns, console=console.Console(stderr=True), redirect_stdout=False)
            self.task = self.bar.add_task(self.label, total=self.total, completed=done)
            self.bar.start()
        if self.bar is not None:
            self.bar.update(self.task, completed=done)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
