"""A shot that is planned, and ready to run."""

from dataclasses import dataclass

from wavegpu._backends.decomposition import Decomposition
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._numerics.boxes import Box, box_of
from wavegpu._outputs import outputs_for
from wavegpu._outputs.output import Output, OutputRequest
from wavegpu._planning.plan import Plan
from wavegpu._problem.options import Options
from wavegpu._scheme.scheme import Scheme
from wavegpu.causes import Cause


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One shot's plan, which users see, and all that running it takes."""

    plan: Plan
    model: Model
    shot: Shot  # placed in the model
    options: Options
    scheme: Scheme
    decomposition: Decomposition | None  # if it runs on given devices or on ranks
    host_bytes: int  # that its outputs need beside the back end's own arrays
    warnings: dict[Cause, str]  # that the caller is to issue
    refinement: str  # why "auto" took a finer grid than the model's, if it did, and how to avoid that

    @property
    def cells(self) -> Box:
        """The cells that this process runs."""
        return self.decomposition.cells if self.decomposition else box_of(self.scheme.shape)

    def new_outputs(self) -> list[Output]:
        """Return the outputs for one run of this job."""
        return outputs_for(OutputRequest(self.model, self.shot, self.options, self.scheme, self.plan.sample_interval))
