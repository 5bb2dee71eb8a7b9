"""Reports of progress on stderr: a bar in a terminal or a notebook, and lines of text in a log."""

import math
import sys
import time
from datetime import timedelta
from typing import Any

BAR_DELAY = 1.0  # seconds that a run must have taken before a bar appears unasked
LINE_INTERVAL = 10.0  # the fewest seconds between two lines in a log


class Progress:
    """The progress of a task of `total` units of work.

    It is shown at once if `wanted` is True, and never if that is False. With None, it is shown only in a terminal or a
    notebook, and only if the task takes a while.
    """

    def __init__(self, label: str, total: int, wanted: bool | None) -> None:
        self.label = label
        self.total = total
        self._is_interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if wanted:
            delay = 0.0
        elif wanted is None and self._is_interactive:
            delay = BAR_DELAY
        else:
            delay = math.inf
        self._next_report = time.monotonic() + delay
        # The rate is measured from the first update, so that set-up and work done in an earlier run do not count.
        self._first_update: tuple[float, int] | None = None  # its time, and the units that were done by then
        self._bar: Any = None

    def update(self, done: int) -> None:
        """Report that `done` units of the total are finished."""
        if self._is_interactive:
            self._update_bar(done)
        else:
            self._log(done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _log(self, done: int) -> None:
        """Print a line with the time that is left, if one is due. The last line does not wait for its turn."""
        now = time.monotonic()
        if self._first_update is None:
            self._first_update = (now, done)
        start_time, done_at_start = self._first_update
        if done == self.total:
            is_due = now >= self._next_report - LINE_INTERVAL
        else:
            is_due = now >= self._next_report and done > done_at_start
        if is_due:
            seconds_left = (now - start_time) * (self.total - done) / max(1, done - done_at_start)
            left = timedelta(seconds=round(seconds_left))
            print(f"{self.label}: {done} of {self.total}, about {left} left", file=sys.stderr, flush=True)
            self._next_report = now + LINE_INTERVAL

    def _update_bar(self, done: int) -> None:
        if self._bar is None and time.monotonic() >= self._next_report:
            from rich import console, progress

            columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
            self._bar = progress.Progress(
                *columns, console=console.Console(stderr=True), redirect_stdout=False, speed_estimate_period=1e6
            )
            self._task = self._bar.add_task(self.label, total=self.total, completed=done)
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._task, completed=done, description=self.label)
