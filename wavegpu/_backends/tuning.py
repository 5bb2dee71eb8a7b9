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

T = TypeVar("T")

# A trial is made only where it adds no more than this share to the work.
SHARE = 0.05

# While this is set, a small run takes the kernels of a large one. `wavegpu doctor` checks them that way.
AS_IF_LARGE = ContextVar("as_if_large", default=False)

_one_at_a_time = threading.Lock()


def remembered(case: object, options: Sequence[T]) -> T | None:
    with suppress(OSError, ValueError):
        text = (cache_folder("tilings") / _name(case, options)).read_text(encoding="utf-8")
        return next((option for option in options if repr(option) == text), None)
    return None


def fastest(case: object, options: Sequence[T], seconds: Callable[[T], float]) -> T:
    """The best are timed again, since other work on the machine can spoil any one timing."""
    with _one_at_a_time:
        if (found := remembered(case, options)) is not None:
            return found
        seconds(options[0])  # touches the memory
        times = dict.fromkeys(range(len(options)), math.inf)
        for count in (len(options), 4, 2):
            for number in sorted(times, key=times.__getitem__)[:count]:
                times[number] = min(times[number], seconds(options[number]))
        best = options[min(times, key=times.__getitem__)]
        with suppress(OSError):
            path = cache_folder("tilings") / _name(case, options)
            aside = path.with_suffix(f".{os.getpid()}")
            aside.write_text(repr(best), encoding="utf-8")
            aside.replace(path)
        return best


def is_worthwhile(options: Sequence[object], updates_each: float, work: float) -> bool:
    return len(options) > 1 and (len(options) + 7) * updates_each <= SHARE * work


def _name(case: object, options: Sequence[object]) -> str:
    return hashlib.sha256(repr((case, list(options))).encode()).hexdigest()[:32]
