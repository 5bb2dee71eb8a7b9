"""The user's callback, which sees the wavefield while a run goes on and may end it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._outputs.field_view import FieldView
from wavegpu._outputs.output import Output, Run
from wavegpu._problem.options import Callback, Options

DEFAULT_CALLS = 100  # in a record, if no interval is given


class CallbackOutput(Output):
    """Calls the callback at the sample nearest to each multiple of its interval. It adds nothing to the result."""

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.callback is not None

    def start(self, run: Run) -> None:
        request = self.request
        view = FieldView(request.tiers, request.model, run.decomposition, run.program.scale, run.solver.field)
        self.fields = SharedFields(view, request.options.comm)
        self.next_call = self._call_after(0.0, 0)

    def _call_after(self, time: float, done: int) -> int | None:
        """Return the sample of the first call after `time`, or None if that would be after the record."""
        options, clock = self.request.options, self.request.scheme.clock
        interval = options.callback_interval or options.duration / DEFAULT_CALLS
        due = interval * (math.floor((time + clock.interval / 2) / interval) + 1)
        if due > options.duration * (1 + 1e-9):
            return None
        return max(round((due - clock.start) / clock.interval), done + 1)

    def next_stop(self, done: int) -> int | None:
        return self.next_call

    def update(self, run: Run, done: int) -> None:
        callback, clock = self.request.options.callback, self.request.scheme.clock
        if callback is None or done != self.next_call:
            return
        run.require_finite()
        time = clock.start + done * clock.interval
        is_to_stop = self.fields.run_callback(callback, time)
        if is_to_stop:
            run.duration = min(run.duration, max(time, 0.0))
            self.next_call = None
        else:
            self.next_call = self._call_after(time, done)

    def result(self, run: Run) -> dict[str, Any]:
        return {}


class SharedFields(Mapping[str, Array]):
    """The fields that a callback is given.

    All ranks make a field together, but the callback of any one may ask for it. So every rank serves each request.
    """

    def __init__(self, view: FieldView, communicator: Communicator) -> None:
        self.view = view
        self.communicator = communicator

    def __getitem__(self, component: str) -> Array:
        if component not in self.view.observables:
            raise KeyError(component)
        return self._serve_requests(component)[component]

    def __iter__(self) -> Iterator[str]:
        return iter(self.view)

    def __len__(self) -> int:
        return len(self.view)

    def _serve_requests(self, component: str | None) -> dict[str, Array]:
        """Return the components that the ranks ask for now. A rank whose callback has returned asks for None."""
        requests = dict.fromkeys(self.communicator.allgather("a callback", component))
        return {name: self.view[name] for name in requests if name}

    def run_callback(self, callback: Callback, time: float) -> bool:
        """Call the callback, and return whether it asked on any rank for the run to end."""
        try:
            answer = callback(time, self)
        except StopIteration:
            answer = True
        while self._serve_requests(None):  # until the callbacks of all ranks have returned
            pass
        wants_to_stop = isinstance(answer, bool | np.bool_) and bool(answer)
        return any(self.communicator.allgather("a callback's answer", wants_to_stop))
