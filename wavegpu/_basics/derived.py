"""Values that are worked out from an immutable description once, and last as long as it does."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

Description = TypeVar("Description", bound="KeepsDerived")
Value = TypeVar("Value")


class KeepsDerived:
    """A description that keeps what higher layers derive from it. A copy or a pickle of it starts without that."""

    @cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}


def derived(function: Callable[[Description], Value]) -> Callable[[Description], Value]:
    """Cache a function of one description in that description. The value must not refer back to it."""

    @wraps(function)
    def cached(description: Description) -> Value:
        if function not in description._derived:
            description._derived[function] = function(description)
        return description._derived[function]

    return cached
