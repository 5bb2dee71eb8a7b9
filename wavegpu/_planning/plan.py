"""What was chosen for a run, and why."""

import math
from dataclasses import dataclass, field

from wavegpu._basics.amounts import format_bytes, format_duration
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.stretch import Stretch


@dataclass(frozen=True, repr=False)
class Plan:
    """The decisions for one run. It prints as a table."""

    equation: str
    shape: tuple[int, ...]  # of the solver's grid, absorbers included
    spacing: tuple[float, ...]  # of that grid, in metres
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
    memory_bytes: int  # on the device for "cuda"; of a run in pieces, the largest piece's
    notes: dict[str, str] = field(compare=False)  # the reasons, by row of the table, and the rows that have no field
    updates: int = 0  # cells times steps
    seconds: float | None = field(default=None, compare=False)  # the expected run time; a stored plan may have none

    def __post_init__(self) -> None:
        if not self.updates:
            object.__setattr__(self, "updates", math.prod(self.shape) * self.steps)

    def __repr__(self) -> str:
        fieldless = ("ground", "surfaces", "edges", "band", "attenuation", "left out", "pieces", "gradient")
        own = {row: self.notes[row] for row in fieldless if row in self.notes}
        dispersion = "removed" if self.dispersion_correction else "left in"
        rows = {
            "equation": f"{len(self.shape)}-D {self.equation}{', staggered' * self.staggered}, {self.dtype}",
            "grid": f"{' x '.join(map(str, self.shape))} cells of {' x '.join(f'{h:.4g}' for h in self.spacing)} m",
            "ground": own.get("ground"),
            "surfaces": own.get("surfaces"),
            "boundary": own.get("edges", str(self.boundary)),
            **({"stretch": f"{self.stretch.points} points, factor {self.stretch.factor:g}"} if self.stretch else {}),
            "band": own.get("band"),
            "attenuation": own.get("attenuation"),
            "sampling": f"{self.points_per_wavelength:.2f} points per wavelength at {self.top_frequency:g} Hz",
            "operator": self.operator,
            "integrator": f"{self.integrator}, time dispersion {dispersion}",
            "dt": f"{self.dt:.4g} s, {self.dt / self.stability_limit:.0%} of the stability limit",
            "steps": f"{self.steps} for {self.duration:g} s sampled every {self.sample_interval:g} s",
            "work": f"{self.updates:.2g} cell updates"
            + (f", about {format_duration(self.seconds)}" if self.seconds else ""),
            "misfit": f"{self.predicted_misfit:.2%} predicted",
            "left out": own.get("left out"),
            "pieces": own.get("pieces"),
            "memory": format_bytes(self.memory_bytes),
            "gradient": own.get("gradient"),
            "back end": self.backend,
        }
        lines = [
            f"{name:<11} {text}" + (f" ({self.notes[name]})" if name in self.notes.keys() - own else "")
            for name, text in rows.items()
            if text
        ]
        return "\n".join(lines)
