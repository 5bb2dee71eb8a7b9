"""The passes over the grid that make up a time step, from an integrator's substeps and an equation's updates."""

from dataclasses import dataclass, replace

from wavegpu._equations.equation import Equation, FieldUpdate, scratch_index
from wavegpu._equations.scalar import Scalar
from wavegpu._numerics.integrators import STRESSES, VELOCITIES, Integrator


@dataclass(frozen=True)
class Stage:
    """One pass over the grid. A solver keeps one or more numbered copies of each field, and a pass computes

        copy `write` = T (T (copy `base`) + step (rate + source)).

    The rate is made from the inputs' copy `read`, and T = exp(-gamma sponge_time) is the sponge's taper. With
    `carried`, input + carried (input - T base) takes the place of T base. The CPML memory advances by `memory_time`,
    from copies `read` and `memory_base` to copy `write`.
    """

    update: FieldUpdate
    forced: tuple[str, ...]  # the fields whose forcings the outputs take
    read: int
    base: int
    write: int
    step: float  # in seconds, or in seconds squared where one pass steps a second-order equation
    sponge_time: float  # in seconds
    memory_time: float  # in seconds
    memory_base: int
    centred: bool  # whether the rate lies midway through the step, so that memories follow the trapezoidal rule
    source_times: tuple[tuple[float, float], ...]  # the source is a sum over these pairs of (time in steps, weight)
    carried: float | None = None  # the share of the field's last change that it makes again
    half: int = VELOCITIES  # the half of the system that it updates: VELOCITIES or STRESSES


@dataclass(frozen=True)
class Schedule:
    """The stages of each step of a cycle. A cycle has two steps where copies swap roles, and else one."""

    cycle: tuple[tuple[Stage, ...], ...]
    updates: tuple[FieldUpdate, ...]  # those that the stages run, the velocities' first

    @property
    def stages(self) -> list[Stage]:
        """All the stages of a cycle, in order."""
        return [stage for step in self.cycle for stage in step]

    @property
    def fields(self) -> list[str]:
        """The names of the fields that are stepped in time."""
        return [name for update in self.updates for name in update.outputs]

    @property
    def scratch_outputs(self) -> list[str]:
        """The names of the values that passes leave for later passes."""
        return [name for update in self.updates for name in update.scratch_outputs]

    @property
    def scratch_arrays(self) -> int:
        """How many arrays the scratch outputs take. Some of them share one."""
        return len(set(map(scratch_index, self.scratch_outputs)))

    @property
    def copies(self) -> int:
        """How many copies of each field are kept."""
        return 1 + max(stage.write for stage in self.stages)

    def current(self, steps: int) -> int:
        """Return the copy that holds the fields after so many steps."""
        last_step = self.cycle[(steps - 1) % len(self.cycle)]
        return last_step[-1].write


def schedule(equation: Equation, integrator: Integrator, dt: float) -> Schedule:
    """Return the passes with which an integrator takes an equation through steps of `dt` seconds."""
    if isinstance(equation, Scalar) and integrator.in_place:
        return _single_pass_schedule(equation, integrator, dt)
    updates_by_half = {
        VELOCITIES: equation.passes[VELOCITIES],
        STRESSES: (*equation.passes[STRESSES], *equation.displacement_updates),
    }
    stages = []
    for substep in integrator.substeps:
        step = substep.length * dt
        for update in updates_by_half[substep.half]:
            stage = Stage(
                update=update,
                forced=update.outputs,
                read=substep.read,
                base=0,
                write=substep.write,
                step=step,
                sponge_time=step / 2,
                memory_time=step,
                memory_base=0,
                centred=integrator.in_place,
                source_times=substep.source_times,
                half=substep.half,
            )
            stages.append(stage)
    # The last pass of the velocities' half is the one that writes them. Plain integrations in time go to the end.
    updates = (*reversed(updates_by_half[VELOCITIES]), *updates_by_half[STRESSES])
    return Schedule((tuple(stages),), tuple(sorted(updates, key=lambda update: update.kernel == "Drift")))


def _single_pass_schedule(equation: Scalar, integrator: Integrator, dt: float) -> Schedule:
    """Return a schedule for the second-order equation that takes each kick and the drift after it in one pass.

    With a kick c, a drift d and the drift d- before it, p+ = p + (d / d-) (p - p-) + c d dt^2 rate. That is written
    over p-, so the two copies swap roles in every pass.
    """
    kicks = integrator.substeps[0::2]
    drifts = integrator.substeps[1::2]
    stages = []
    for number, (kick, drift) in enumerate(zip(kicks, drifts, strict=True)):
        present = number % 2
        past = 1 - present
        stage = Stage(
            update=equation.single_pass,
            forced=equation.final_passes[VELOCITIES].outputs,
            read=present,
            base=past,
            write=past,
            step=kick.length * drift.length * dt**2,
            sponge_time=dt / integrator.stages,
            memory_time=kick.length * dt,
            memory_base=present,
            centred=True,
            source_times=kick.source_times,
            carried=drift.length / drifts[number - 1].length,
        )
        stages.append(stage)
    cycle = [tuple(stages)]
    if len(stages) % 2:  # the next step begins with the copies swapped
        cycle.append(tuple(map(_with_copies_swapped, stages)))
    return Schedule(tuple(cycle), (equation.single_pass,))


def _with_copies_swapped(stage: Stage) -> Stage:
    return replace(stage, read=stage.write, base=stage.read, write=stage.read, memory_base=stage.write)
