"""Which runs have the near field of their sources added to the traces."""

from wavegpu._equations.equation import Equation
from wavegpu._problem.effective_model import EffectiveModel

COINCIDENT = 0.01  # of a cell: a receiver this near to a source is at it, where the true field is infinite
MOST_SOURCES = 100  # in a shot. More stand for an extended source, such as a fault, which has no such near field


def has_near_field(equation: Equation, effective: EffectiveModel) -> bool:
    """Return whether the near field is added. That needs a staggered grid without air or a stand-in for it."""
    holds_air = effective.cover is not None and not (effective.is_conforming or effective.is_flat)
    return equation.derivative_kind != "regular" and not holds_air
