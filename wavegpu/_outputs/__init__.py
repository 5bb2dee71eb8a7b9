"""What a run keeps of its wavefield."""

from wavegpu._outputs.callback import CallbackOutput
from wavegpu._outputs.energy import EnergyOutput
from wavegpu._outputs.output import Output, OutputRequest
from wavegpu._outputs.snapshots import SnapshotOutput
from wavegpu._outputs.traces import TraceOutput

# At each stop they see the solver in this order. The callback is last, as it may end the run.
OUTPUTS: list[type[Output]] = [TraceOutput, SnapshotOutput, EnergyOutput, CallbackOutput]


def outputs_for(request: OutputRequest) -> list[Output]:
    """Return a new object for each output that a shot's options ask for."""
    return [kind(request) for kind in OUTPUTS if kind.is_wanted(request.options)]
