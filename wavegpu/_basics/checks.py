"""Checks of what users pass in. Each error names the argument, the value and the fix."""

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


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's own line."""
    package = Path(__file__).parents[1]
    frame, level = _getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def finite(name: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name}={brief(value)} must be one finite number.")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name}={number:g} must be positive.")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name}={brief(value)} must be a whole number, at least {least}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={brief(value)} must be True or False.")
    return bool(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a wg.{kind.__name__}, not {type(value).__name__}.")
    return value


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    options = list(options)
    if isinstance(value, str) and value in options:
        return str(value)
    listed = ", ".join(map(repr, options))
    raise ValueError(f"{name}={brief(value)} is not one of {listed}.{suggestion(str(value), options)}")


def suggestion(word: str, options: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def per_axis(name: str, value: Any, ndim: int) -> tuple[Any, ...]:
    """One value for every array axis, given one for all or one each."""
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
    """A private, read-only, C-ordered copy in native byte order, with no NaN and by default no infinity.

    Without `dtype`, it is float32 if that holds the input exactly and float64 otherwise. `mend` may change the copy
    before it is checked, and sees masked values as NaN. With `may_map`, a read-only map of a file is not copied.
    """
    if hasattr(value, "__cuda_array_interface__") and hasattr(value, "get"):
        value = value.get(order="A")
    if np.ma.is_masked(value) and not mend:
        raise ValueError(f"{name} has masked values. Fill them first.")
    try:
        given = as_array(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if given.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold real numbers, not {given.dtype} ({brief(value)}).")
    if dtype is None:
        dtype = np.float32 if np.can_cast(given.dtype, np.float32) else np.float64
    array = (
        mapped.adopt(value, bool(mend))
        if may_map and mapped.can_use_in_place(value)
        else given.astype(dtype, order="C")
    )
    if np.ma.is_masked(value):
        array[np.ma.getmask(value)] = np.nan
    if mend:
        mend(array)
    if array.size and not finite and np.isnan(array.min()):
        raise ValueError(f"{first_where(name, array, np.isnan(array))}. Replace every NaN.")
    if array.size and finite and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        raise ValueError(f"{first_where(name, array, ~np.isfinite(array))}. Replace every NaN and infinity.")
    if not is_resident(array):
        array.flags.writeable = False
    return array


def first_where(name: str, array: Array, bad: Array) -> str:
    """Words for the first bad element, such as "vp[3, 4] is nan (1 of 100 values)"."""
    if array.ndim == 0:
        return f"{name} is {array:g}"
    index = np.unravel_index(np.argmax(bad), array.shape)
    where = ", ".join(map(str, index))
    return f"{name}[{where}] is {array[index]:g} ({np.count_nonzero(bad)} of {array.size} values)"


def brief(value: Any) -> str:
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= 60 else text[:57] + "..."
