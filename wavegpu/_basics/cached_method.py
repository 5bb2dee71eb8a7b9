"""A method's last few results, kept by its object."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def cached_method(count: int) -> Callable[[Method], Method]:
    """Unlike `lru_cache`, it makes no cycle with the object, so large results are freed as soon as that is."""

    def decorate(method: Method) -> Method:
        @wraps(method)
        def remembering(self: Any, *key: Any) -> Any:
            kept = vars(self).setdefault(f"_recent_{method.__name__}", {})
            found = kept.pop(key, kept)  # no step here can fail because another thread takes one too
            kept[key] = found = method(self, *key) if found is kept else found
            for old in list(kept)[:-count]:
                kept.pop(old, None)
            return found

        return cast(Method, remembering)

    return decorate
