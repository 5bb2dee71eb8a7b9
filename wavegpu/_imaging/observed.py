"""Observed data, made ready to be compared with simulated traces."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from wavegpu._basics.types import Array
from wavegpu._imaging.input import Gather
from wavegpu._numerics.low_pass import low_passed_traces

# A channel with no sensor on it records a little electronic noise. It counts as dead below this share of the median
# amplitude of this many channels around it.
FAINT, NEIGHBOURS = 0.01, 9

DeadTraces = Callable[[Array], Array]  # from (receiver, time) to whether each receiver's trace is dead


def constant_traces(traces: Array) -> Array:
    """For each trace of a (receiver, time) array, whether it holds one value throughout, as zeros do."""
    return np.asarray(traces.min(axis=1) == traces.max(axis=1))


def constant_or_faint_traces(traces: Array) -> Array:
    """For each trace of a (receiver, time) array, whether it is constant or far weaker than those around it."""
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
        self.gathers, self.interval, self.max_frequency = gathers, interval, max_frequency
        arrays = (traces for gather in gathers for traces in gather.data.values())
        self.find_dead = find_dead if find_dead and not all(find_dead(traces).all() for traces in arrays) else None

    def __len__(self) -> int:
        return len(self.gathers)

    def __getitem__(self, number: Any) -> Any:
        gather = self.gathers[range(len(self))[number]]
        data, weights = dict(gather.data), dict(gather.weights)
        for name, dead in self._dead(gather).items():
            data[name], weights[name] = data[name] * ~dead[:, None], weights[name] * ~dead[:, None]
        if self.max_frequency and self.max_frequency != gather.max_frequency:
            data = {name: low_passed_traces(traces, self.interval, self.max_frequency) for name, traces in data.items()}
        return replace(gather, data=data, weights=weights)

    def _dead(self, gather: Gather) -> dict[str, Array]:
        """Which traces are dead, for the components that have any."""
        masks = {name: self.find_dead(traces) for name, traces in gather.data.items() if self.find_dead}
        return {name: dead for name, dead in masks.items() if dead.any()}

    def dead_traces(self) -> list[tuple[int, str, int]]:
        """The shot, the component and the receiver of each trace that is left out."""
        return [
            (number, name, int(receiver))
            for number in range(len(self))
            for name, dead in self._dead(self.gathers[number]).items()
            for receiver in np.flatnonzero(dead)
        ]
