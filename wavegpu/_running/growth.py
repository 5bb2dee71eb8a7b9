"""Noticing a field that grows after its sources have ended."""

import numpy as np

from wavegpu._scheme.program import Program

QUIET = 1e-4  # of a source's peak
BEATS = 10  # the factor by which the kinetic energy's peaks may come and go
FLOOR = 1e-9  # of the largest magnitude: what stays below this is rounding, and shows in no trace


class Growth:
    """Is given the sum of the squared velocities, or of a scalar field, from time to time."""

    def __init__(self, program: Program) -> None:
        self.scheme, self.clock = program.scheme, program.scheme.clock
        sizes = [np.abs(injection.amplitudes) for injection in program.injections if injection is not None]
        ends = (np.max((size > QUIET * size.max(axis=0)).any(axis=1) * np.arange(len(size))) for size in sizes)
        self.quiet_from = max(ends, default=program.steps)
        self.largest = 0.0
        self.history: list[tuple[int, float]] = []

    def note(self, step: int, magnitude: float) -> None:
        self.largest = max(self.largest, magnitude)
        if step > self.quiet_from:
            self.history.append((step, magnitude))

    def _range_of_weights(self) -> float:
        """The energy weighs each square, so the plain sum may rise by this much as waves move."""
        medium, second = self.scheme.medium, self.scheme.equation.is_second_order
        least, largest = medium.range_of(medium.on_nodes.vp if second else medium.on_nodes.rho)
        return float(largest / least) ** (1 + second)

    def doubt(self) -> str | None:
        """Standing waves beat, so it is the peaks of whole stretches of the record that are compared."""
        if len(self.history) < 6:
            return None
        parts = np.array_split(np.array(self.history), min(8, len(self.history) // 3))
        peaks = [max(part[:, 1].max(), FLOOR * self.largest) for part in parts]
        lowest = int(np.argmin(peaks))
        least = BEATS * peaks[lowest]
        if peaks[-1] <= least or peaks[-1] <= least * self._range_of_weights():
            return None
        ended, since = (self.clock.start + step * self.clock.dt for step in (self.quiet_from, parts[lowest][0, 0]))
        return (
            f"The field grows after the sources end at {ended:.3g} s: by {(peaks[-1] / peaks[lowest]) ** 0.5:.3g} "
            f"times since {since:.3g} s. Between rigid walls, a wavelet with a mean does that. Otherwise the run is "
            "unstable, and even its first arrivals may be wrong: use a smaller dt, or a sponge in place of the PML."
        )
