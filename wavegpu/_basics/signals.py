"""Turning a request to terminate into an exception, so that files, locks and ranks are cleaned up."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STATUS_OFFSET = 128  # as in a shell, a process that signal n ends has the exit status 128 + n


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Within this context, SIGTERM and SIGHUP raise SystemExit, so that everything is cleaned up as after Ctrl-C.

    A handler that the user has set stays in place. Outside the main thread, where none can be set, this does nothing.
    """
    signals = _unhandled_signals()
    previous_hook = sys.unraisablehook

    def resend_lost_signal(unraisable: Any) -> None:
        """Send a signal again if its SystemExit was raised within a finaliser, where Python drops exceptions."""
        signal_of_status = {_STATUS_OFFSET + number: number for number in signals}
        if unraisable.exc_type is SystemExit and unraisable.exc_value.code in signal_of_status:
            number = signal_of_status[unraisable.exc_value.code]
            signal.signal(number, _raise_exit)
            threading.Timer(0.01, os.kill, (os.getpid(), number)).start()
        else:
            previous_hook(unraisable)

    try:
        if signals:
            sys.unraisablehook = resend_lost_signal
        for number in signals:
            signal.signal(number, _raise_exit)
        yield
    finally:
        if signals:
            sys.unraisablehook = previous_hook
        for number in signals:
            signal.signal(number, signal.SIG_DFL)


def _unhandled_signals() -> list[int]:
    """Return the signals to terminate that have no handler yet, and for which this thread can set one."""
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]


def _raise_exit(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # batch queues repeat the signal, which would interrupt the clean-up
    raise SystemExit(_STATUS_OFFSET + number)
