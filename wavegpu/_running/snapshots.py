"""Building snapshots while a run goes on."""

from collections import defaultdict
from collections.abc import Callable

from wavegpu._backends.protocol import Solver
from wavegpu._basics.types import Array
from wavegpu._discretisation.snapshots import snapshot_weights
from wavegpu._running.prepare import Job
from wavegpu._running.views import FieldView

Sink = Callable[[str, int, Array], None]  # component, snapshot number, values


class Snapshots:
    """Each is a sum over a few samples, kept by the solver until it is complete."""

    def __init__(self, job: Job, scale: float, sink: Sink) -> None:
        self.job, self.scale, self.sink = job, scale, sink
        scheme = job.scheme
        readings = [scheme.equation.readings[name] for name in job.snapshot_fields]
        self.fields = list(dict.fromkeys(field for reading in readings for field in reading.weights))
        self.terms: dict[int, list[tuple[int, str, float]]] = defaultdict(list)  # by samples done
        self.complete: dict[int, list[int]] = defaultdict(list)
        for number, time in enumerate(job.settings.snapshots):
            offsets = {field: scheme.time_offset(field) for field in self.fields}
            fits = {o: snapshot_weights(scheme.clock, scheme.spectrum, time, o) for o in set(offsets.values())}
            for field, offset in offsets.items():
                first, weights = fits[offset]
                for done, weight in enumerate(weights, first + 1):
                    self.terms[done].append((number, field, float(weight)))
            self.complete[max(first + len(weights) for first, weights in fits.values())].append(number)

    def next_stop(self, done: int) -> int | None:
        return min((stop for stop in self.terms if stop > done), default=None)

    def visit(self, solver: Solver, done: int) -> None:
        for number, field, weight in self.terms.pop(done, ()):
            solver.accumulate((number, field), field, weight)
        for number in self.complete.pop(done, ()):
            sums = {field: solver.collect((number, field)) for field in self.fields}
            view = FieldView(self.job.scheme, self.job.model, self.scale, sums.__getitem__)
            for component in self.job.snapshot_fields:
                self.sink(component, number, view[component])
