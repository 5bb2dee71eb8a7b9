"""The array type and the names of the axes, which every layer shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def axis_names(ndim: int) -> str:
    """Return the coordinate that each array axis stands for: "zx" in 2-D, and "zyx" in 3-D."""
    return "zx" if ndim == 2 else "zyx"
