"""Snapshots of the whole wavefield."""

import threading
from bisect import bisect_right
from typing import Any

import numpy as np
from cachetools import LRUCache

from wavegpu._basics.derived import derived
from wavegpu._outputs.field_view import FieldView
from wavegpu._outputs.output import Output, OutputRequest, Run
from wavegpu._outputs.snapshot_schedule import SnapshotSchedule
from wavegpu._problem import support
from wavegpu._problem.options import Options
from wavegpu._scheme.scheme import Scheme

STREAMED_SNAPSHOTS = 2  # that the host holds at a time, where they go to a file

_SCHEDULES_LOCK = threading.Lock()  # a survey's threads share a scheme, and so its schedules


class SnapshotOutput(Output):
    """The snapshots. Each is a weighted sum over a few samples, which the solver keeps until it is complete."""

    def __init__(self, request: OutputRequest) -> None:
        super().__init__(request)
        self.times = request.options.snapshots
        self.components = support.snapshot_fields(request.scheme.equation, request.shot, request.options)
        self.schedule = _schedule(request.scheme, tuple(self.times), self.components)
        self.stops = sorted(self.schedule.terms)

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return len(options.snapshots) > 0

    @property
    def grid_arrays(self) -> int:
        return self.schedule.most_sums

    @property
    def host_bytes(self) -> int:
        request = self.request
        count = min(len(self.times), STREAMED_SNAPSHOTS) if request.options.streams_snapshots else len(self.times)
        return count * len(self.components) * request.model.vp.size * request.scheme.dtype.itemsize

    def start(self, run: Run) -> None:
        shape = (len(self.times), *self.request.model.shape)
        dtype = self.request.scheme.dtype
        self.kept = {} if run.snapshot_sink else {name: np.empty(shape, dtype) for name in self.components}

    def next_stop(self, done: int) -> int | None:
        index = bisect_right(self.stops, done)
        return self.stops[index] if index < len(self.stops) else None

    def update(self, run: Run, done: int) -> None:
        for field, weights in self.schedule.terms.get(done, {}).items():
            run.solver.accumulate(field, weights)
        for number in self.schedule.complete.get(done, ()):
            self._finish(run, number)

    def _finish(self, run: Run, number: int) -> None:
        """Take a snapshot's complete sums from the solver, and bring each component to the model's grid."""
        scheme, model = self.request.scheme, self.request.model
        sums = {derivative: run.solver.collect((number, derivative)) for derivative in self.schedule.derivatives}
        for component in self.components:
            order = scheme.equation.observables[component].order
            fields = {derivative.field: values for derivative, values in sums.items() if derivative.order == order}
            view = FieldView(self.request.tiers, model, run.decomposition, run.program.scale, fields.__getitem__, order)
            if run.snapshot_sink:
                run.snapshot_sink(component, number, view.patches(component))
            else:
                self.kept[component][number] = view[component]

    def result(self, run: Run) -> dict[str, Any]:
        is_taken = self.times <= run.duration * (1 + 1e-9)
        snapshots = self.kept if is_taken.all() else {name: values[is_taken] for name, values in self.kept.items()}
        return {"snapshots": snapshots, "snapshot_times": self.times[is_taken]}


@derived
def _schedules_of(scheme: Scheme) -> "LRUCache[object, SnapshotSchedule]":
    """Return the schedules that a scheme keeps, so that the shots of a survey fit their weights only once."""
    return LRUCache(4)


def _schedule(scheme: Scheme, times: tuple[float, ...], components: tuple[str, ...]) -> SnapshotSchedule:
    with _SCHEDULES_LOCK:
        schedules = _schedules_of(scheme)
        if (times, components) not in schedules:
            schedules[times, components] = SnapshotSchedule(scheme, times, components)
        return schedules[times, components]
