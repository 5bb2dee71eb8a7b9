"""Noticing a field that grows after its sources have ended."""

from collections.abc import Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._scheme.program import Program

QUIET = 1e-4  # a source has ended once it stays below this share of its peak
BEATS = 10  # the factor by which the kinetic energy's peaks may come and go
FLOOR = 1e-9  # of the largest magnitude: what stays below this is rounding, and shows in no trace

# The time after the sources is cut into windows of at least three measurements each.
MEASUREMENTS_PER_WINDOW = 3
MOST_WINDOWS = 8


class GrowthMonitor:
    """Follows the magnitude of a run's field: the sum of the squared velocities, or of a squared scalar field."""

    def __init__(self, programs: Sequence[Program]) -> None:
        self.tiers = [program.scheme for program in programs]
        ends = [_last_active_step(each.amplitudes) for program in programs for each in program.injections if each]
        self.sources_end = max(ends, default=programs[0].steps)  # in steps
        self.largest = 0.0
        # The measurements since the sources ended.
        self.steps: list[int] = []
        self.magnitudes: list[float] = []

    def record(self, step: int, magnitude: float) -> None:
        self.largest = max(self.largest, magnitude)
        if step > self.sources_end:
            self.steps.append(step)
            self.magnitudes.append(magnitude)

    def warning(self) -> str | None:
        """Return a warning if the field has grown since the sources ended.

        Standing waves beat, so it is the peaks of whole windows of the record that are compared.
        """
        count = min(MOST_WINDOWS, len(self.steps) // MEASUREMENTS_PER_WINDOW)
        if count < 2:
            return None
        peaks = [max(window.max(), FLOOR * self.largest) for window in np.array_split(self.magnitudes, count)]
        quietest = int(np.argmin(peaks))
        allowed = BEATS * peaks[quietest]
        if peaks[-1] <= allowed or peaks[-1] <= allowed * self._range_of_energy_weights():
            return None
        clock = self.tiers[0].clock
        ended = clock.start + self.sources_end * clock.dt
        since = clock.start + np.array_split(self.steps, count)[quietest][0] * clock.dt
        factor = (peaks[-1] / peaks[quietest]) ** 0.5
        return (
            f"The field grows after the sources end at {ended:.3g} s: by {factor:.3g} "
            f"times since {since:.3g} s. Between rigid walls, a wavelet with a mean does that. Otherwise the run is "
            "unstable, and even its first arrivals may be wrong: use a smaller dt, or a sponge in place of the PML."
        )

    def _range_of_energy_weights(self) -> float:
        """Return the factor by which the magnitude may rise at constant energy, which weighs each of its squares."""
        scheme = self.tiers[0]
        is_scalar = scheme.equation.is_second_order
        media = [tier.medium for tier in self.tiers]
        ranges = np.array(
            [each.range_of(each.on_nodes.vp if is_scalar else each.on_nodes.rho) for each in media], float
        )
        of_medium = (ranges.max() / ranges.min()) ** (2 if is_scalar else 1)
        tiers = scheme.discretisation.tiers
        heights = tiers.row_spacings() if tiers.coarsening else np.ones(1)
        return float(of_medium * heights.max() / heights.min())


def _last_active_step(amplitudes: Array) -> int:
    """Return the last step at which any of the signals in a (step, signal) array is not quiet."""
    sizes = np.abs(amplitudes)
    is_active = (sizes > QUIET * sizes.max(axis=0)).any(axis=1)
    return int(np.flatnonzero(is_active).max(initial=0))
