"""The units in which the axes of a figure show lengths and times."""

from typing import NamedTuple


class AxisUnit(NamedTuple):
    size: float  # in metres or seconds
    symbol: str


_LENGTHS = (AxisUnit(1e3, "km"), AxisUnit(1.0, "m"), AxisUnit(1e-3, "mm"), AxisUnit(1e-6, "µm"))
_TIMES = (AxisUnit(1.0, "s"), AxisUnit(1e-3, "ms"), AxisUnit(1e-6, "µs"))


def length_unit(metres: float) -> AxisUnit:
    """Return the largest unit in which a length is at least 2."""
    return next((unit for unit in _LENGTHS if metres >= 2 * unit.size), _LENGTHS[-1])


def time_unit(seconds: float) -> AxisUnit:
    """Return the largest unit in which a time is at least 0.5."""
    return next((unit for unit in _TIMES if seconds >= 0.5 * unit.size), _TIMES[-1])


def time_label(seconds: float) -> str:
    """Return a time to three digits, such as "250 ms"."""
    unit = time_unit(seconds) if seconds else _TIMES[0]
    return f"{seconds / unit.size:.3g} {unit.symbol}"
