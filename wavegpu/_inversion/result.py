"""What an inversion returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Inversion:
    """The result of `wavegpu.invert`: the final model, the history of the misfit, and notes on what was done."""

    model: Model
    history: Array  # the misfit at the start of each band, and after each of its iterations
    bands: Array  # for each of those, the band's corner in Hz; inf for the whole band
    start: Model
    parameters: tuple[str, ...]
    # What was done unasked, in whole sentences, by topic: "dead traces", "water", "source" and "steps". A topic of
    # which there is nothing to say is absent.
    notes: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        misfits = f"misfit {self.history[0]:.3g} at first and {self.history[-1]:.3g} at last"
        return "\n".join([f"Inversion({', '.join(self.parameters)}; {misfits})", *self.notes.values()])

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each parameter before and after, and the misfit's history. With a `path`, the figure is saved there."""
        from wavegpu._plots.inversion import plot_inversion

        return plot_inversion(self.start, self.model, self.parameters, self.history, self.bands, path)
