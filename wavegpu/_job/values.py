"""The inline tables of a job file: ranges such as {start, stop, step}, and objects such as {xz = 1e15}."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from wavegpu._basics import checks, limits
from wavegpu._basics.types import Array


def as_numbers(name: str, value: Any) -> Array:
    """Return the array for a number, a list, or a range {start, stop, step} that includes both of its ends."""
    if not isinstance(value, dict):
        return checks.real_array(name, value, np.float64)
    keys = ("start", "stop", "step")
    if set(value) != set(keys):
        raise ValueError(f"A range for {name} needs start, stop and step, not {', '.join(value)}.")
    start, stop, step = (checks.finite(f"{name}.{key}", value[key]) for key in keys)
    if not step or not 0 <= (stop - start) / step < limits.RECEIVERS:
        raise ValueError(
            f"Steps of {step:g} do not lead {name} from {start:g} to {stop:g} in a sensible number: the limit is "
            f"{limits.RECEIVERS:,}."
        )
    return start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1)


def as_instance(cls: Any, name: str, value: Any) -> Any:
    """Return the instance of a dataclass that an inline table describes. Any other value is returned as it is."""
    if not isinstance(value, dict):
        return value
    field_names = [field.name for field in fields(cls)]
    return cls(**{checks.choice(f"A key of {name}", key, field_names): entry for key, entry in value.items()})
