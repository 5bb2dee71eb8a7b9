"""The seismograms."""

from collections.abc import Sequence
from typing import Any

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._outputs.field_view import in_si_units
from wavegpu._outputs.output import Output, Run, sample_times
from wavegpu._problem.options import Options
from wavegpu._scheme.near_field.correction import NearField
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme

# What the Fourier transforms of traces and of wavelets take on the host, in bytes.
BYTES_PER_TRACE_SAMPLE = 24
BYTES_PER_STEP = 200


class TraceOutput(Output):
    """The traces. The solver records the receivers by itself, so they need no stop."""

    needs_whole_field = False

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return True

    @property
    def host_bytes(self) -> int:
        clock = self.request.scheme.clock
        duration = self.request.options.duration
        receivers = self.request.shot.receivers
        trace_samples = len(receivers) * len(receivers.record) * round(duration / self.request.sample_interval)
        return BYTES_PER_TRACE_SAMPLE * trace_samples + BYTES_PER_STEP * clock.sample_count(duration) * clock.stride

    def result(self, run: Run) -> dict[str, Any]:
        request = self.request
        with run.backend.mark("download"):
            recorded = run.solver.recorded(run.place)
        traces = traces_of(run.program, recorded, run.duration, request.sample_interval)
        duration = request.options.duration
        return {"traces": with_near_field(traces, request.tiers, request.shot, duration, request.sample_interval)}


def traces_of(program: Program, recorded: list[Array], duration: float, interval: float) -> dict[str, Array]:
    """Return each component's traces, as (receiver, time) in SI units, from what the solver recorded."""
    scheme = program.scheme
    count = len(sample_times(duration, interval))
    traces = {}
    for component, mix in (program.mixes or {}).items():
        transform = scheme.trace_transform(duration, interval, count, program.time_offset(mix), False)
        traces[component] = in_si_units(transform(mix(recorded), mix.order), program.scale, scheme.dtype)
    return traces


def near_field_of(scheme: Scheme, shot: Shot, duration: float, interval: float) -> NearField:
    """Return what the grid misses in the traces of the receivers that lie near a source in one tier."""
    return NearField(scheme, shot, duration, interval, len(sample_times(duration, interval)))


def with_near_field(
    traces: dict[str, Array], tiers: Sequence[Scheme], shot: Shot, duration: float, interval: float
) -> dict[str, Array]:
    """Return the solver's traces with what it misses near the sources of all tiers."""
    for scheme in tiers:
        traces = near_field_of(scheme, shot, duration, interval).added_to(traces)
    return traces
