"""Names shared by every layer."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def axis_names(ndim: int) -> str:
    """The coordinate that each array axis stands for."""
    return "zx" if ndim == 2 else "zyx"
