"""What was chosen for a run, and why."""

import math
from dataclasses import dataclass, field

from wavegpu._basics.amounts import format_bytes, format_duration
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.stretch import Stretch

# The notes that are the whole text of a row. Any other is the reason for a row, and is printed in brackets after it.
_WHOLE_ROWS = ("ground", "surfaces", "edges", "band", "attenuation", "doubt", "left out", "pieces", "gradient")


@dataclass(frozen=True)
class Tier:
    """A run of the grid's rows that has a horizontal spacing of its own. Lengths are in metres."""

    shape: tuple[int, ...]  # absorbers included
    z: tuple[float, ...]  # the mean z of its first row and of its last, within the model
    row_spacing: tuple[float, ...]  # the least and the largest
    spacing: tuple[float, ...]  # along x, or along y and x

    def __str__(self) -> str:
        rows = " to ".join(dict.fromkeys(f"{spacing:.3g}" for spacing in self.row_spacing))
        columns = " x ".join(f"{spacing:.4g}" for spacing in self.spacing)
        top, bottom = self.z
        shape = " x ".join(map(str, self.shape))
        return f"z = {top:.4g} to {bottom:.4g} m: {shape} cells, {columns} m wide and {rows} m high"


@dataclass(frozen=True, repr=False)
class Plan:
    """The decisions for one run. It prints as a table."""

    equation: str
    shape: tuple[int, ...]  # of the solver's grid, absorbers included. With tiers: all rows, and the most columns
    spacing: tuple[float, ...]  # of that grid, in metres. With tiers it is the finest
    operator: str
    integrator: str
    boundary: Boundary
    stretch: Stretch | None
    staggered: bool
    top_frequency: float  # Hz; 2.5 times a Ricker wavelet's peak
    points_per_wavelength: float  # of the slowest wave at the top frequency
    predicted_misfit: float  # of the traces; the row "misfit" has its parts, and "left out" what it lacks
    dt: float
    stability_limit: float  # the largest stable dt
    dispersion_correction: bool
    steps: int
    duration: float
    sample_interval: float
    dtype: str
    backend: str
    memory_bytes: int  # on the device for "cuda"; of a run in subdomains, that of the largest
    notes: dict[str, str] = field(compare=False)  # the reasons, by row of the table, and the rows that have no field
    updates: int = 0  # cells times steps
    seconds: float | None = field(default=None, compare=False)  # the expected run time; a stored plan may have none
    tiers: tuple[Tier, ...] = ()  # from the top down, if the spacing varies with depth

    def __post_init__(self) -> None:
        if not self.updates:
            object.__setattr__(self, "updates", math.prod(self.shape) * self.steps)

    def __repr__(self) -> str:
        lines = []
        for row, text in _table(self).items():
            if not text:
                continue
            reason = f" ({self.notes[row]})" if row in self.notes and row not in _WHOLE_ROWS else ""
            lines.append(f"{row:<11} {text}{reason}")
        return "\n".join(lines)


def _table(plan: Plan) -> dict[str, str | None]:
    """Return the text of each row of a plan's table, without its reason. A row that does not apply has none."""
    notes = plan.notes
    staggered = ", staggered" if plan.staggered else ""
    shape = " x ".join(map(str, plan.shape))
    spacing = " x ".join(f"{step:.4g}" for step in plan.spacing)
    dispersion = "removed" if plan.dispersion_correction else "left in"
    run_time = f", about {format_duration(plan.seconds)}" if plan.seconds else ""
    return {
        "equation": f"{len(plan.shape)}-D {plan.equation}{staggered}, {plan.dtype}",
        "grid": f"{plan.updates // plan.steps:,} cells of {spacing} m or more"
        if plan.tiers
        else f"{shape} cells of {spacing} m",
        "tiers": f"\n{'':<12}".join(map(str, plan.tiers)),
        "ground": notes.get("ground"),
        "surfaces": notes.get("surfaces"),
        "boundary": notes.get("edges", str(plan.boundary)),
        "stretch": f"{plan.stretch.points} points, factor {plan.stretch.factor:g}" if plan.stretch else None,
        "band": notes.get("band"),
        "attenuation": notes.get("attenuation"),
        "sampling": f"{plan.points_per_wavelength:.2f} points per wavelength at {plan.top_frequency:g} Hz",
        "operator": plan.operator,
        "integrator": f"{plan.integrator}, time dispersion {dispersion}",
        "dt": f"{plan.dt:.4g} s, {plan.dt / plan.stability_limit:.0%} of the stability limit",
        "steps": f"{plan.steps} for {plan.duration:g} s sampled every {plan.sample_interval:g} s",
        "work": f"{plan.updates:.2g} cell updates{run_time}",
        "misfit": f"{plan.predicted_misfit:.2%} predicted",
        "doubt": notes.get("doubt"),
        "left out": notes.get("left out"),
        "pieces": notes.get("pieces"),
        "memory": format_bytes(plan.memory_bytes),
        "gradient": notes.get("gradient"),
        "back end": plan.backend,
    }
