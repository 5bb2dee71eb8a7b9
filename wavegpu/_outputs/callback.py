"""Calling the user's callback."""

from collections.abc import Iterator, Mapping

import numpy as np

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._outputs.views import FieldView
from wavegpu._problem.options import Callback


class Served(Mapping[str, Array]):
    """A field is made by all ranks together, but the callback of any one may ask for it. So all serve each request."""

    def __init__(self, view: FieldView, communicator: Communicator) -> None:
        self.view, self.communicator = view, communicator

    def __getitem__(self, component: str) -> Array:
        if component not in self.view.readings:
            raise KeyError(component)
        return self._served(component)[component]

    def __iter__(self) -> Iterator[str]:
        return iter(self.view)

    def __len__(self) -> int:
        return len(self.view)

    def _served(self, component: str | None) -> dict[str, Array]:
        return {
            name: self.view[name]
            for name in dict.fromkeys(self.communicator.allgather("a callback", component))
            if name
        }

    def says_stop(self, callback: Callback, time: float) -> bool:
        """Whether it does on any rank."""
        try:
            answer = callback(time, self)
        except StopIteration:
            answer = True
        while self._served(None):
            pass
        return any(
            self.communicator.allgather("a callback's answer", isinstance(answer, bool | np.bool_) and bool(answer))
        )
