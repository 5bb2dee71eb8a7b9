"""The errors that a run is predicted to have, their sum, and the rule for warning of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from wavegpu import causes
from wavegpu._problem.options import Options
from wavegpu.causes import Cause

# The cause of the model's doubt. That is what its samples leave undecided, and no error of the solver.
DOUBT = causes.StaircaseWarning
DOUBT_LIMIT = 2.0  # times the tolerance, above which it warns
# The steps of a staircase leave an error in layered cells that falls very slowly with the spacing. Where the doubt is
# so many times that error, it may be so many times the tolerance.
DWARFING, DWARFED_LEEWAY = 4.0, 1.4

# The causes of error that no finer grid removes, so that `verify` cannot measure them.
UNMEASURABLE = (
    causes.RoughGroundWarning,
    causes.DippingSeaFloorWarning,
    causes.UnfollowedSurfaceWarning,
    causes.SilentSourceWarning,
    causes.DeafReceiverWarning,
)

UNCORRELATED_MISFIT = math.sqrt(2)  # of two unrelated signals of equal energy; no prediction is larger
SMALLEST_LISTED = 5e-5  # a smaller misfit would print as 0.00%


@dataclass(frozen=True)
class PredictedError:
    """The error that one cause is predicted to leave in the traces."""

    cause: Cause
    misfit: float | None  # relative L2, or None if it cannot be estimated
    message: str  # of its warning: the cause, the numbers and the way out
    always_warns: bool = False  # whatever its misfit
    label: str = ""  # its name in the plan, where that says more than the cause's label
    leans_high: bool = False  # whether it is about twice the true error, so that it warns above twice the tolerance


@dataclass(frozen=True)
class Estimate:
    """All the predicted errors of one shot on one grid. It prints as the plan's row "misfit"."""

    errors: tuple[PredictedError, ...]
    hints: Mapping[Cause, str] = field(default_factory=dict)  # warnings of input that is probably not what was meant

    @property
    def by_cause(self) -> dict[Cause, float]:
        """The misfit of each cause that has an estimate."""
        return {
            error.cause: error.misfit for error in self.errors if error.misfit is not None and error.cause is not DOUBT
        }

    @property
    def doubt(self) -> float:
        """The misfit between the medium that the samples define and the ground that they were taken from."""
        return min(math.hypot(*(error.misfit or 0 for error in self.errors if error.cause is DOUBT)), 1.0)

    @property
    def is_of_layered_cells(self) -> bool:
        """Whether the error at interfaces is mainly that of layered cells."""
        return any(error.cause is causes.InterfacesWarning and not error.leans_high for error in self.errors)

    @property
    def has_walls(self) -> bool:
        return causes.WallsWarning in self.by_cause

    @property
    def counted(self) -> dict[Cause, float]:
        """What each cause takes of the tolerance."""
        misfits = self.by_cause
        if self.is_of_layered_cells and self.doubt > DWARFING * misfits[causes.InterfacesWarning]:
            misfits[causes.InterfacesWarning] /= DWARFED_LEEWAY
        return misfits

    @property
    def misfit(self) -> float:
        """The predicted misfit of the traces. The causes are taken as independent, and add in quadrature."""
        return min(math.hypot(*self.by_cause.values()), UNCORRELATED_MISFIT)

    @property
    def left_out(self) -> str:
        """The plan's row that names the errors which have no estimate."""
        labels = [error.label or error.cause.label for error in self.errors if error.misfit is None]
        return ", ".join([*labels, "what lies between the samples"]) + "; wg.verify measures the misfit"

    def __str__(self) -> str:
        largest_first = sorted(self.by_cause.items(), key=lambda entry: -entry[1])
        return ", ".join(f"{cause.label} {misfit:.2%}" for cause, misfit in largest_first if misfit >= SMALLEST_LISTED)

    def warnings(self, options: Options) -> dict[Cause, str]:
        """Return the message of each warning that the run gives."""
        too_large = self._too_large(options)
        preamble = f"spacing='auto' cannot meet tolerance={options.tolerance:g}. " if options.chooses_spacing else ""
        messages = {}
        for error in self.errors:
            if error.cause in too_large:
                messages[error.cause] = preamble + error.message
            elif error.always_warns:
                messages[error.cause] = error.message
        if self.doubt > DOUBT_LIMIT * options.tolerance:
            doubts = (error for error in self.errors if error.cause is DOUBT)
            messages[DOUBT] = max(doubts, key=lambda error: error.misfit or 0).message
        return messages | dict(self.hints)

    def _too_large(self, options: Options) -> list[Cause]:
        """Return the largest cause and any that is over the limit by itself, or none if the sum is within the limit."""
        misfits = self.counted
        if options.chooses_spacing:
            limit = options.tolerance
            too_high = [error.cause for error in self.errors if error.leans_high]
            misfits = {cause: misfit / 2 if cause in too_high else misfit for cause, misfit in misfits.items()}
        else:
            limit = 2 * options.tolerance
        if min(math.hypot(*misfits.values()), self.misfit) > limit:
            threshold = min(limit, max(misfits.values()))
            return [cause for cause, misfit in misfits.items() if misfit >= threshold]
        return []


def format_misfit(misfit: float) -> str:
    """Return a misfit as a message quotes it, such as "about 2.5%"."""
    if misfit >= 1:
        return "100% or more"
    if misfit >= 0.1:
        return f"about {misfit:.0%}"
    return f"about {misfit:.1%}" if misfit >= 0.001 else f"about {misfit:.2%}"
