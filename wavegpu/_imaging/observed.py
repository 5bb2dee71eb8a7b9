"""Observed data, made ready to be compared with simulated traces."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from wavegpu._basics.types import Array
from wavegpu._imaging.input import Gather
from wavegpu._numerics.low_pass import low_passed_traces

# A channel with no sensor on it records a little electronic noise. It counts as dead below the share FAINT of the
# median amplitude of the NEIGHBOURS channels around it.
FAINT = 0.01
NEIGHBOURS = 9

DeadTraces = Callable[[Array], Array]  # from (receiver, time) to whether each receiver's trace is dead


def constant_traces(traces: Array) -> Array:
    """Return for each trace of a (receiver, time) array, whether it holds one value throughout, as zeros do."""
    return np.asarray(traces.min(axis=1) == traces.max(axis=1))


def constant_or_faint_traces(traces: Array) -> Array:
    """Return for each trace of a (receiver, time) array, whether it is constant or far weaker than those around it."""
    dead = constant_traces(traces)
    amplitudes = traces[~dead].std(axis=1, dtype=float)
    if len(amplitudes) > 2:
        dead[~dead] = amplitudes < FAINT * median_filter(amplitudes, NEIGHBOURS, mode="mirror")
    return dead


class Observed(Sequence[Gather]):
    """The gathers, with a weight of zero on their dead traces, and low-passed as the wavelets are.

    Each is made when it is asked for, so that a large survey is never in memory as a whole.

    Args:
        gathers: as the user gave them.
        interval: between their samples, in seconds.
        max_frequency: that of the run, in Hz. Gathers that were simulated with it are not filtered a second time.
        find_dead: None keeps every trace. So do data without any live trace: they stand for no data at all.
    """

    def __init__(
        self, gathers: Sequence[Gather], interval: float, max_frequency: float | None, find_dead: DeadTraces | None
    ) -> None:
        self.gathers = gathers
        self.interval = interval
        self.max_frequency = max_frequency
        arrays = (traces for gather in gathers for traces in gather.data.values())
        if find_dead and all(find_dead(traces).all() for traces in arrays):
            find_dead = None
        self.find_dead = find_dead

    def __len__(self) -> int:
        return len(self.gathers)

    def __getitem__(self, number: Any) -> Any:
        gather = self.gathers[range(len(self))[number]]  # the range raises the IndexError that ends an iteration
        data = dict(gather.data)
        weights = dict(gather.weights)
        for name, dead in self._dead(gather).items():
            live = ~dead[:, None]
            data[name] = data[name] * live
            weights[name] = weights[name] * live
        if self.max_frequency and self.max_frequency != gather.max_frequency:
            data = {name: low_passed_traces(traces, self.interval, self.max_frequency) for name, traces in data.items()}
        return replace(gather, data=data, weights=weights)

    def _dead(self, gather: Gather) -> dict[str, Array]:
        """Return which traces are dead, for the components that have any."""
        if not self.find_dead:
            return {}
        masks = {name: self.find_dead(traces) for name, traces in gather.data.items()}
        return {name: dead for name, dead in masks.items() if dead.any()}

    def dead_traces(self) -> list[tuple[int, str, int]]:
        """Return the shot, the component and the receiver of each trace that is left out."""
        return [
            (number, name, int(receiver))
            for number in range(len(self))
            for name, dead in self._dead(self.gathers[number]).items()
            for receiver in np.flatnonzero(dead)
        ]
