"""Time integrators, as tables of substeps. They know no physics.

The system is v' = P s + f and s' = Q v + g, and its two halves are the velocities v and the stresses s.

Stability and accuracy follow from a harmonic oscillator of angular frequency omega. Throughout, an "angle" is
omega dt: the phase, in radians, by which that oscillator advances in one step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array

VELOCITIES = 0
STRESSES = 1
_COPIES = 3  # of the state that any integrator needs, at most


@dataclass(frozen=True)
class Substep:
    """One update of one half of the system. Copy 0 is the state itself, and other copies hold Runge-Kutta stages.

    copy `write` of this half = its copy 0 + `length` dt (the rate from copy `read` of the other half + the source)
    """

    half: int  # VELOCITIES or STRESSES
    length: float  # in steps
    source_times: tuple[tuple[float, float], ...]  # the source is a sum over these pairs of (time in steps, weight)
    read: int = 0
    write: int = 0


@dataclass(frozen=True)
class Integrator:
    """A one-step scheme, and the limits within which it is stable and accurate."""

    name: str
    substeps: tuple[Substep, ...]
    velocity_time: float = 0.0  # the time of the stored velocities, in steps after that of the stresses
    max_angle: float = 1.2  # a dt that is chosen automatically keeps the angle of the highest frequency below this
    max_damping: float = np.inf  # the largest rate of decay, times dt, with which it is stable
    # Artificial dissipation may damp the velocities at a rate, times dt, of this times 1 - (angle / stability_limit)^2.
    max_dissipation: float = 2.0

    @property
    def in_place(self) -> bool:
        """Whether it needs no copies of the wavefield."""
        return all(substep.write == 0 for substep in self.substeps)

    @property
    def stages(self) -> int:
        """How many times a step updates each half."""
        return len(self.substeps) // 2

    def _trace_and_determinant(self, angle: Array, decay: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the trace and the determinant of the 2 x 2 amplification matrix of one step, for each angle.

        In a step, the exact oscillator advances by `angle`, and its amplitude falls by the factor exp(-decay).
        """
        identity = np.eye(2)[:, :, None] * np.ones(len(angle))
        copies = [identity.copy() for _ in range(_COPIES)]
        for substep in self.substeps:
            state = copies[substep.read]
            sign = 1 if substep.half == STRESSES else -1
            rate = sign * angle * state[1 - substep.half] - decay * state[substep.half]
            copies[substep.write][substep.half] = copies[0][substep.half] + substep.length * rate
        (a, b), (c, d) = copies[0]
        return a + d, a * d - b * c

    @cached_property
    def stability_limit(self) -> float:
        """The largest angle at which the oscillator does not grow. It is 2 for leapfrog."""
        low, high = 1.0, 4.0
        for _ in range(3):  # each search narrows the interval a thousandfold
            angle = np.linspace(low, high, 1001)
            trace, determinant = self._trace_and_determinant(angle)
            grows = (determinant > 1 + 1e-12) | (np.abs(trace) > 1 + determinant)
            first = int(np.argmax(grows))
            low, high = angle[first - 1], angle[first]
        return float(low)

    def damping_at(self, angle: float) -> float:
        """Return the largest stable damping rate of a PML, times dt, if the grid's fastest mode has this angle.

        Runge-Kutta stages integrate the decay together with the oscillation, so they have little room for it near the
        stability limit.
        """
        if self.in_place:
            return self.max_damping
        decays = np.linspace(0, self.max_damping, 41)[1:]
        _, determinant = self._trace_and_determinant(np.full(len(decays), angle), decays)
        return float(decays[determinant <= 1].max(initial=decays[0]))

    def numerical_angle(self, angle: Array) -> Array:
        """Return the phase by which a step advances an oscillator of this angle: 2 asin(angle / 2) for leapfrog."""
        trace, determinant = self._trace_and_determinant(angle)
        numerical = np.arccos(np.clip(trace / (2 * np.sqrt(determinant)), -1, 1))
        return np.where(angle < 1e-4, angle, numerical)  # the arc cosine has no digits left near 0

    def gain(self, angle: Array) -> Array:
        """Return the factor by which a step multiplies the amplitude of an oscillator of this angle."""
        _, determinant = self._trace_and_determinant(angle)
        return np.sqrt(determinant)

    def true_angle(self, numerical: Array) -> Array:
        """Return the angle whose `numerical_angle` is `numerical`, or the stability limit if there is none."""
        true_table = self.stability_limit * np.sin(np.linspace(0, np.pi / 2, 2001))
        numerical_table = np.maximum.accumulate(self.numerical_angle(true_table))
        estimate = np.interp(numerical, numerical_table, true_table)
        angle = estimate
        for _ in range(2):  # the error of the interpolation is smooth, so it cancels in this difference
            angle = angle + estimate - np.interp(self.numerical_angle(angle), numerical_table, true_table)
        return np.clip(angle, 0, self.stability_limit)


def splitting(
    name: str, kicks: list[float], drifts: list[float], velocity_time: float = 0.0, **limits: float
) -> Integrator:
    """Return a symplectic scheme that advances the velocities (a kick) and the stresses (a drift) in turn.

    `kicks` and `drifts` are the lengths of those substeps, in steps. A source acts at the time that the other half has
    reached.
    """
    substeps = []
    stress_clock = 0.0
    velocity_clock = velocity_time
    for kick, drift in zip(kicks, drifts, strict=True):
        substeps.append(Substep(VELOCITIES, kick, source_times=((stress_clock, 1.0),)))
        velocity_clock += kick
        substeps.append(Substep(STRESSES, drift, source_times=((velocity_clock, 1.0),)))
        stress_clock += drift
    return Integrator(name, tuple(substeps), velocity_time, **limits)


def _runge_kutta_stage(
    length: float, source_times: tuple[tuple[float, float], ...], read: int, write: int
) -> tuple[Substep, ...]:
    """Return the two substeps of a stage.

    The stresses go first, because their pass works out the artificial dissipation that the velocities' pass applies.
    """
    return tuple(Substep(half, length, source_times, read, write) for half in (STRESSES, VELOCITIES))


LEAPFROG = splitting("leapfrog", kicks=[1.0], drifts=[1.0], velocity_time=-0.5)

# Li et al. (2012). It is third order only if each kick comes before its drift.
SYMPLECTIC3 = splitting(
    "symplectic3",
    kicks=[(np.sqrt(209 / 2) - 7) / 12, 11 / 12, (8 - np.sqrt(209 / 2)) / 12],
    drifts=[2 / 9 * (1 + np.sqrt(38 / 11)), 2 / 9 * (1 - np.sqrt(38 / 11)), 5 / 9],
    max_angle=0.8,
    max_damping=2.0,
    max_dissipation=1.1,
)

# The classical Runge-Kutta scheme, nested by Horner's rule. For a linear system that is the same, with one copy fewer.
RK4 = Integrator(
    "rk4",
    (
        *_runge_kutta_stage(1 / 4, ((0.0, 1.0),), read=0, write=1),
        *_runge_kutta_stage(1 / 3, ((0.0, 1 / 2), (0.5, 1 / 2)), read=1, write=2),
        *_runge_kutta_stage(1 / 2, ((0.0, 1 / 3), (0.5, 2 / 3)), read=2, write=1),
        *_runge_kutta_stage(1.0, ((0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6)), read=1, write=0),
    ),
    max_angle=0.8,
    max_damping=2.0,
    max_dissipation=2.7,
)

INTEGRATORS = {integrator.name: integrator for integrator in (LEAPFROG, SYMPLECTIC3, RK4)}
