"""Checks of what users pass in.

A check takes the argument's name and its value, and returns the value as a plain Python or NumPy object. It raises a
ValueError that names the argument, the value and the fix.
"""

import difflib
import math
import numbers
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from sys import _getframe
from typing import Any, TypeVar

import numpy as np

from wavegpu._basics import mapped
from wavegpu._basics.resident import as_array, is_resident
from wavegpu._basics.types import Array

T = TypeVar("T")

_LONGEST_QUOTE = 60  # characters of a value that a message shows


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the line of the user's program that called this package."""
    package = Path(__file__).parents[1]
    frame = _getframe()
    level = 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def finite(name: str, value: Any) -> float:
    """Return one finite real number as a float. An array without axes counts as a number, and a bool does not."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name}={brief(value)} must be one finite number.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return one finite number above zero as a float."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name}={number:g} must be positive.")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return an integer that is at least `least`. Floats and bools are refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name}={brief(value)} must be a whole number, at least {least}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False. Other values are refused, even 0 and 1."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={brief(value)} must be True or False.")
    return bool(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    """Return an instance of `kind`, which is one of the package's public classes."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a wg.{kind.__name__}, not {type(value).__name__}.")
    return value


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return a string that is one of the `options`."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return str(value)
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name}={brief(value)} is not one of {listed}.{suggestion(str(value), options)}")


def suggestion(word: str, options: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the option that is closest to a misspelt word, or "" if none is close."""
    close = difflib.get_close_matches(word.lower(), list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def per_axis(name: str, value: Any, ndim: int) -> tuple[Any, ...]:
    """Return a value for each array axis, from either one value for all axes or a sequence with one for each."""
    values = (value,) * ndim if np.ndim(value) == 0 else tuple(value)
    if len(values) != ndim:
        raise ValueError(f"{name}={brief(value)} must be one number, or {ndim}: one per array axis, z first.")
    return values


def real_array(
    name: str,
    value: Any,
    dtype: type | None = None,
    mend: Callable[[Array], None] | None = None,
    finite: bool = True,
    may_map: bool = False,
) -> Array:
    """Return a private, read-only, C-ordered copy of an array of real numbers, in native byte order and without NaN.

    Args:
        name: what messages call the array.
        value: anything that NumPy can convert, a CuPy array, or a resident array, which stays on its GPU.
        dtype: the copy's type. By default it is float32 if that holds the input exactly, and float64 otherwise.
        mend: a function that may change the copy in place before it is checked. It sees masked values as NaN.
            Without it, masked values are refused.
        finite: whether infinities are refused too.
        may_map: whether a read-only map of a file is used in place, without a copy.
    """
    is_cupy_array = hasattr(value, "__cuda_array_interface__") and hasattr(value, "get")
    if is_cupy_array:
        value = value.get(order="A")
    if np.ma.is_masked(value) and not mend:
        raise ValueError(f"{name} has masked values. Fill them first.")
    original = _as_real_array(name, value)
    if dtype is None:
        dtype = np.float32 if np.can_cast(original.dtype, np.float32) else np.float64

    if may_map and mapped.can_use_in_place(value):
        array = mapped.adopt(value, writable=mend is not None)
    else:
        array = original.astype(dtype, order="C")
    if np.ma.is_masked(value):
        array[np.ma.getmask(value)] = np.nan
    if mend:
        mend(array)

    # The extremes show a NaN or an infinity without a temporary of the array's size.
    if array.size and not finite and np.isnan(array.min()):
        raise ValueError(f"{first_where(name, array, np.isnan(array))}. Replace every NaN.")
    if array.size and finite and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        raise ValueError(f"{first_where(name, array, ~np.isfinite(array))}. Replace every NaN and infinity.")
    if not is_resident(array):
        array.flags.writeable = False
    return array


def _as_real_array(name: str, value: Any) -> Array:
    """Return the value as an array of integers or floats, without a copy if it is one already."""
    try:
        array = as_array(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype} ({brief(value)}).")
    return array


def first_where(name: str, array: Array, bad: Array) -> str:
    """Describe the first element for which the mask `bad` is true, as in "vp[3, 4] is nan (1 of 100 values)"."""
    if array.ndim == 0:
        return f"{name} is {array:g}"
    index = np.unravel_index(np.argmax(bad), array.shape)
    subscript = ", ".join(map(str, index))
    return f"{name}[{subscript}] is {array[index]:g} ({np.count_nonzero(bad)} of {array.size} values)"


def brief(value: Any) -> str:
    """Return a value's `repr` on one line, cut short enough to be quoted in a message."""
    if isinstance(value, np.generic):
        value = value.item()
    text = " ".join(repr(value).split())
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."
