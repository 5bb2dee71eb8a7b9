"""Time integrators, as tables over the two halves of a system. They know no physics.

A system is v' = P s + f and s' = Q v + g: half 0 holds the velocities, half 1 the stresses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array


@dataclass(frozen=True)
class Substep:
    """One half's copy `write` = its copy 0 + `length` dt (rate from the other half's copy `read` + source)."""

    half: int
    length: float
    source_times: tuple[tuple[float, float], ...]  # (time in steps, weight)
    read: int = 0
    write: int = 0


@dataclass(frozen=True)
class Integrator:
    name: str
    substeps: tuple[Substep, ...]
    velocity_time: float = 0.0  # of the stored velocities, in steps after the stresses
    max_angle: float = 1.2  # the top angular frequency times dt, at most, when dt is chosen
    max_damping: float = np.inf  # the largest rate of decay times dt that it carries
    # Velocities may be damped at a rate, times dt, of this times 1 - (angle / limit)^2.
    max_dissipation: float = 2.0

    @property
    def in_place(self) -> bool:
        return all(substep.write == 0 for substep in self.substeps)

    @property
    def stages(self) -> int:
        return len(self.substeps) // 2

    def _trace_and_determinant(self, angle: Array, decay: Array | float = 0.0) -> tuple[Array, Array]:
        """Of one step's matrix for an oscillator that truly turns by `angle` in that step, and loses exp(-decay)."""
        identity = np.eye(2)[:, :, None] * np.ones(len(angle))
        copies = [identity.copy() for _ in range(3)]
        for s in self.substeps:
            rate = (1 if s.half else -1) * angle * copies[s.read][1 - s.half] - decay * copies[s.read][s.half]
            copies[s.write][s.half] = copies[0][s.half] + s.length * rate
        (a, b), (c, d) = copies[0]
        return a + d, a * d - b * c

    @cached_property
    def stability_limit(self) -> float:
        """The largest angular frequency times dt that does not grow."""
        low, high = 1.0, 4.0
        for _ in range(3):
            angle = np.linspace(low, high, 1001)
            trace, determinant = self._trace_and_determinant(angle)
            first = int(np.argmax((determinant > 1 + 1e-12) | (np.abs(trace) > 1 + determinant)))
            low, high = angle[first - 1], angle[first]
        return float(low)

    def damping_at(self, angle: float) -> float:
        """The largest PML rate times dt, if the grid's fastest mode turns by `angle` in a step.

        Stages on copies take the decay together with the oscillation, and near the limit have little room for it.
        """
        if self.in_place:
            return self.max_damping
        decays = np.linspace(0, self.max_damping, 41)[1:]
        holds = self._trace_and_determinant(np.full(len(decays), angle), decays)[1] <= 1
        return float(decays[holds].max(initial=decays[0]))

    def numerical_angle(self, angle: Array) -> Array:
        """How far one step turns an oscillator that should turn by `angle`; 2 asin(angle / 2) for leapfrog."""
        trace, determinant = self._trace_and_determinant(angle)
        turned = np.arccos(np.clip(trace / (2 * np.sqrt(determinant)), -1, 1))
        return np.where(angle < 1e-4, angle, turned)  # the arc cosine has no digits left near 0

    def gain(self, angle: Array) -> Array:
        """What one step multiplies that oscillator's amplitude by."""
        return np.sqrt(self._trace_and_determinant(angle)[1])

    def true_angle(self, turned: Array) -> Array:
        """The inverse of `numerical_angle`, up to the stability limit."""
        table = self.stability_limit * np.sin(np.linspace(0, np.pi / 2, 2001))
        mapped = np.maximum.accumulate(self.numerical_angle(table))
        angle = np.interp(turned, mapped, table)
        for _ in range(2):  # the table's own error is smooth, so it cancels
            angle = angle + np.interp(turned, mapped, table) - np.interp(self.numerical_angle(angle), mapped, table)
        return np.clip(angle, 0, self.stability_limit)


def splitting(
    name: str, kicks: list[float], drifts: list[float], velocity_time: float = 0.0, **limits: float
) -> Integrator:
    """Kick the velocities, drift the stresses, and so on. A source acts at the time the other half has reached."""
    substeps, times = [], [velocity_time, 0.0]
    for pair in zip(kicks, drifts, strict=True):
        for half, length in enumerate(pair):
            substeps.append(Substep(half, length, ((times[1 - half], 1.0),)))
            times[half] += length
    return Integrator(name, tuple(substeps), velocity_time, **limits)


LEAPFROG = splitting("leapfrog", [1.0], [1.0], velocity_time=-0.5)

# Li et al. (2012). It is third order only if each kick comes before its drift.
SYMPLECTIC3 = splitting(
    "symplectic3",
    kicks=[(np.sqrt(209 / 2) - 7) / 12, 11 / 12, (8 - np.sqrt(209 / 2)) / 12],
    drifts=[2 / 9 * (1 + np.sqrt(38 / 11)), 2 / 9 * (1 - np.sqrt(38 / 11)), 5 / 9],
    max_angle=0.8,
    max_damping=2.0,
    max_dissipation=1.1,
)

# The classical scheme, nested as Horner would: for a linear system it is the same, with one copy fewer.
# Stresses go first, because their pass works out the friction that the velocities' pass applies.
RK4 = Integrator(
    "rk4",
    tuple(
        Substep(half, *stage)
        for stage in (
            (1 / 4, ((0.0, 1.0),), 0, 1),
            (1 / 3, ((0.0, 1 / 2), (0.5, 1 / 2)), 1, 2),
            (1 / 2, ((0.0, 1 / 3), (0.5, 2 / 3)), 2, 1),
            (1.0, ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6)), 1, 0),
        )
        for half in (1, 0)
    ),
    max_angle=0.8,
    max_damping=2.0,
    max_dissipation=2.7,
)

INTEGRATORS = {integrator.name: integrator for integrator in (LEAPFROG, SYMPLECTIC3, RK4)}
