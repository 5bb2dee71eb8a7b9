"""From an integrator's table and an equation's halves to the passes of a time step."""

from dataclasses import dataclass, replace

from wavegpu._equations.equation import Equation, FieldUpdate, scratch_index
from wavegpu._equations.scalar import Scalar
from wavegpu._numerics.integrators import Integrator


@dataclass(frozen=True)
class Stage:
    """One pass: copy `write` = T (T base + step (rate + source)).

    With `carried`, input + carried (input - T base) takes the place of T base.
    Inputs come from copy `read`. T = exp(-gamma sponge_time) is the sponge. The PML's memory advances by
    `memory_time`, from copies `read` and `memory_base` to copy `write`.
    """

    update: FieldUpdate
    forced: tuple[str, ...]  # the fields whose forcings the outputs take
    read: int
    base: int
    write: int
    step: float
    sponge_time: float
    memory_time: float
    memory_base: int
    centred: bool
    source_times: tuple[tuple[float, float], ...]
    carried: float | None = None
    half: int = 0


@dataclass(frozen=True)
class Schedule:
    """The stages of each step of a cycle. A cycle has two steps where copies swap roles, else one."""

    cycle: tuple[tuple[Stage, ...], ...]
    updates: tuple[FieldUpdate, ...]  # that the stages run, the velocities' first

    @property
    def stages(self) -> list[Stage]:
        return [stage for step in self.cycle for stage in step]

    @property
    def fields(self) -> list[str]:
        return [name for update in self.updates for name in update.outputs]

    @property
    def passed(self) -> list[str]:
        """What passes leave for each other."""
        return [name for update in self.updates for name in update.scratch_outputs]

    @property
    def passed_arrays(self) -> int:
        return len({*map(scratch_index, self.passed)})

    @property
    def copies(self) -> int:
        return 1 + max(stage.write for stage in self.stages)

    def current(self, steps: int) -> int:
        """The copy that holds the fields after so many steps."""
        return self.cycle[(steps - 1) % len(self.cycle)][-1].write


def schedule(equation: Equation, integrator: Integrator, dt: float) -> Schedule:
    if isinstance(equation, Scalar) and integrator.in_place:
        return _merged(equation, integrator, dt)
    stages, halves = list[Stage](), (equation.passes[0], (*equation.passes[1], *equation.displacement_updates))
    for s in integrator.substeps:
        step = s.length * dt
        common = (s.read, 0, s.write, step, step / 2, step, 0, integrator.in_place, s.source_times)
        stages += [Stage(update, update.outputs, *common, half=s.half) for update in halves[s.half]]
    updates = sorted((*halves[0][::-1], *halves[1]), key=lambda update: update.kernel == "Drift")
    return Schedule((tuple(stages),), tuple(updates))


def _merged(equation: Scalar, integrator: Integrator, dt: float) -> Schedule:
    """A kick c and a drift d in one pass: p+ = p + (d / d-) (p - p-) + c d dt^2 rate, written over p-."""
    kicks, drifts = integrator.substeps[0::2], integrator.substeps[1::2]
    stages = []
    for i, (kick, drift) in enumerate(zip(kicks, drifts, strict=True)):
        carried = drift.length / drifts[i - 1].length
        stages.append(
            Stage(
                update=equation.single_pass,
                forced=equation.final_passes[0].outputs,
                read=i % 2,
                base=1 - i % 2,
                write=1 - i % 2,
                step=kick.length * drift.length * dt**2,
                sponge_time=dt / integrator.stages,
                memory_time=kick.length * dt,
                memory_base=i % 2,
                centred=True,
                source_times=kick.source_times,
                carried=carried,
            )
        )
    swapped = [replace(s, read=s.write, base=s.read, write=s.read, memory_base=s.write) for s in stages]
    return Schedule((tuple(stages), tuple(swapped)) if len(stages) % 2 else (tuple(stages),), (equation.single_pass,))
