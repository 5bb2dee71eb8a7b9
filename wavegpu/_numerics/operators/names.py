"""Turning a name such as "taylor-8" into an operator."""

import re
from collections.abc import Callable

from wavegpu._basics import checks
from wavegpu._numerics.operators.convolutional import CGOPD, DSC
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.operators.operator import Operator
from wavegpu._numerics.operators.recursive import Fourier, Recursive

# Each family, by an example of its names. The numbers in a name are the first arguments of the class.
FAMILIES: dict[str, Callable[..., Operator]] = {
    "taylor-8": Taylor,
    "minimax-13": Minimax,
    "cgopd-9": CGOPD,
    "dsc-9": DSC,
    "recursive-3-1": Recursive,
    "fourier": Fourier,
}


def as_operator(operator: str | Operator) -> Operator:
    """Return the operator that a name stands for. An `Operator` is returned as it is."""
    if isinstance(operator, Operator):
        return operator
    for example, family in FAMILIES.items():
        pattern = re.sub(r"\d+", r"(\\d{1,6})", example)
        match = re.fullmatch(pattern, operator) if isinstance(operator, str) else None
        if match:
            try:
                return family(*map(int, match.groups()))
            except ValueError as error:
                raise ValueError(f"operator={operator!r}: {error}") from None
    raise ValueError(
        f"operator={checks.brief(operator)} is unknown. Use 'auto', an object from wg.operators, or a name "
        f"like {', '.join(map(repr, FAMILIES))}.{checks.suggestion(str(operator), FAMILIES)}"
    )
