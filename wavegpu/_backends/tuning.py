"""Choosing among tilings by a short timed trial, which is remembered on disk. Results do not depend on the choice."""

import hashlib
import math
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import TypeVar

from wavegpu._basics.cache import cache_folder

Option = TypeVar("Option")

# A trial is made only where it adds no more than this share to the work.
SHARE = 0.05

# While this is set, a small run takes the kernels and the tiles of a large one. `wavegpu doctor` checks them that way.
AS_IF_LARGE = ContextVar("as_if_large", default=False)

# After all options have been timed, so many of the best are timed again, in two rounds.
FINALISTS = (4, 2)

_one_at_a_time = threading.Lock()


def remembered(case: object, options: Sequence[Option]) -> Option | None:
    """Return the option that won an earlier trial of this case, or None. The case is known by its repr."""
    with suppress(OSError, ValueError):
        text = (cache_folder("tilings") / _file_name(case, options)).read_text(encoding="utf-8")
        return next((option for option in options if repr(option) == text), None)
    return None


def fastest(case: object, options: Sequence[Option], seconds: Callable[[Option], float]) -> Option:
    """Return the option that takes the fewest seconds, and remember it.

    The best are timed again, since other work on the machine can spoil any one timing.
    """
    with _one_at_a_time:
        earlier_winner = remembered(case, options)
        if earlier_winner is not None:
            return earlier_winner
        seconds(options[0])  # touches the memory
        times = dict.fromkeys(range(len(options)), math.inf)
        for count in (len(options), *FINALISTS):
            for number in sorted(times, key=times.__getitem__)[:count]:
                times[number] = min(times[number], seconds(options[number]))
        best = options[min(times, key=times.__getitem__)]
        with suppress(OSError):
            path = cache_folder("tilings") / _file_name(case, options)
            aside = path.with_suffix(f".{os.getpid()}")
            aside.write_text(repr(best), encoding="utf-8")
            aside.replace(path)
        return best


def is_worthwhile(options: Sequence[object], updates_each: float, work: float) -> bool:
    """Return whether a trial pays. `updates_each` are the cell updates of one timing, and `work` those of the run."""
    timings = 1 + len(options) + sum(FINALISTS)
    return len(options) > 1 and timings * updates_each <= SHARE * work


def _file_name(case: object, options: Sequence[object]) -> str:
    return hashlib.sha256(repr((case, list(options))).encode()).hexdigest()[:32]
