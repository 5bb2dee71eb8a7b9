"""Building snapshots while a run goes on."""

from bisect import bisect_right
from collections.abc import Callable

from wavegpu._backends.protocol import Solver
from wavegpu._numerics.boxes import Patches
from wavegpu._outputs.views import FieldView
from wavegpu._planning.prepare import Job

Sink = Callable[[str, int, Patches], None]  # component, snapshot number, values


class Snapshots:
    """Each is a sum over a few samples, kept by the solver until it is complete."""

    def __init__(self, job: Job, scale: float, sink: Sink) -> None:
        self.job, self.scale, self.sink = job, scale, sink
        self.schedule = job.snapshots
        self.stops = sorted(self.schedule.terms)

    def next_stop(self, done: int) -> int | None:
        return next(iter(self.stops[bisect_right(self.stops, done) :][:1]), None)

    def visit(self, solver: Solver, done: int) -> None:
        for field, weights in self.schedule.terms.get(done, {}).items():
            solver.accumulate(field, weights)
        for number in self.schedule.complete.get(done, ()):
            sums = {part: solver.collect((number, part)) for part in self.schedule.parts}
            for component in self.job.snapshot_fields:
                order = self.job.scheme.equation.readings[component].order
                own = {field: values for (field, taken), values in sums.items() if taken == order}
                view = FieldView(self.job, self.scale, own.__getitem__, order)
                self.sink(component, number, view.patches(component))
