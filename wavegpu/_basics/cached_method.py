"""A decorator that caches a method's most recently used results in the object that it is called on."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from cachetools import LRUCache

Method = TypeVar("Method", bound=Callable[..., Any])

# One lock guards all the caches, since an object that held a lock could not be pickled. It is never held while a
# method runs, so cached methods may call each other from any thread. It is re-entrant because dropping an old result
# can run a finaliser.
_LOCK = threading.RLock()


def cached_method(count: int) -> Callable[[Method], Method]:
    """Cache a method's results for the `count` most recently used sets of arguments, separately in each object.

    The arguments must be hashable. Two threads that ask for the same missing result may both compute it.

    Unlike `functools.lru_cache`, this keeps no reference to the object, so large results are freed as soon as the
    object is. The cache is an attribute but not a field: it works on a frozen dataclass, it is pickled with the
    object, and `dataclasses.replace` starts an empty one.
    """

    def decorate(method: Method) -> Method:
        attribute = f"_cache_of_{method.__qualname__}"

        @wraps(method)
        def cached(self: Any, *arguments: Any, **keywords: Any) -> Any:
            key = (arguments, *keywords.items())
            with _LOCK:
                cache = getattr(self, attribute, None)
                if cache is None:
                    cache = LRUCache(count)
                    object.__setattr__(self, attribute, cache)
                try:  # quicker than `get`, which hashes the arguments once more
                    return cache[key]
                except KeyError:
                    pass
            result = method(self, *arguments, **keywords)
            with _LOCK:
                cache[key] = result
            return result

        return cast(Method, cached)

    return decorate
