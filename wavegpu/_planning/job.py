"""A shot that is planned, and ready to run."""

from dataclasses import dataclass

from wavegpu._backends.decomposition import Decomposition
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.gridding import spacing_of
from wavegpu._numerics.boxes import Box
from wavegpu._outputs import outputs_for
from wavegpu._outputs.output import Output, OutputRequest
from wavegpu._planning.plan import Plan
from wavegpu._problem.options import ChosenSpacing, Options
from wavegpu._scheme.scheme import Scheme
from wavegpu.causes import Cause


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One shot's plan, which users see, and all that running it takes."""

    plan: Plan
    model: Model
    shot: Shot  # placed in the model
    options: Options
    tiers: tuple[Scheme, ...]  # of the mesh, from the top down
    decomposition: Decomposition | None  # if it runs on given devices or on ranks
    host_bytes: int  # that its sources, receivers and outputs need beside the back end's own arrays
    warnings: dict[Cause, str]  # that the caller is to issue
    refinement: str  # why "auto" took a finer grid than the model's, if it did, and how to avoid that

    @property
    def scheme(self) -> Scheme:
        """The scheme of the top tier, for what all tiers share: the equation, the clock, the band and the rows."""
        return self.tiers[0]

    def cells_of(self, tier: Scheme) -> Box:
        """Return the cells of a tier that this process runs."""
        return self.decomposition.cells_of(tier.tier) if self.decomposition else tier.cells

    @property
    def chosen_spacing(self) -> ChosenSpacing:
        """The value of the option `spacing` that gives another run the same mesh."""
        tiers = self.scheme.discretisation.tiers
        return ChosenSpacing(spacing_of(tiers.regular_grid), tiers.coarsening)

    def new_outputs(self) -> list[Output]:
        """Return the outputs for one run of this job."""
        return outputs_for(OutputRequest(self.model, self.shot, self.options, self.tiers, self.plan.sample_interval))
