"""The kernels' source text, and the macros that make it one variant."""

import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from wavegpu._equations.equation import Law
from wavegpu._grid.block import RowKind
from wavegpu._scheme.scheme import Scheme

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the kernels inside the package; a checkout has them beside it.
KERNELS = _PACKAGE / "_kernels" if (_PACKAGE / "_kernels" / "physics").is_dir() else _PACKAGE.parent / "kernels"

# The kernel that adds a rate times the step to a field. It reads no neighbours, and every equation has it.
DRIFT = "Drift"
# On sloping rows, the pass before the velocities' update, and that before the stresses'.
SLOPES = ("SlopesOfStresses", "SlopesOfVelocities")
# The kernels by which a variant knows its equation.
SINGLE_PASS = "Scalar"
SCALAR_KERNELS = (SINGLE_PASS, "ScalarRate")
ELASTIC_STRESS = "ElasticStress"
PSEUDO_PRESSURE = "PseudoPressure"


@dataclass(frozen=True)
class KernelVariant:
    """Everything that is fixed when the kernels are compiled."""

    halves: tuple[str, str]  # the kernels that end the two halves of a step
    ndim: int
    radius: int  # of the stencil that an update applies itself. It is 0 if derivatives are taken line by line
    staggered: bool
    dtype: str
    rows: RowKind = RowKind.REGULAR
    graded: bool = field(default=False, kw_only=True)  # whether its kernels have to allow for graded rows
    wide: bool = False  # whether offsets within an array have 64 bits
    mechanisms: int = 0  # of relaxation
    motions: tuple[int, ...] = ()  # as `Equation.velocity_axes`; by default one along each axis
    law: Law = Law.ISOTROPIC
    layered: bool = field(default=False, kw_only=True)  # as `Equation.layered`
    walls: bool = field(default=False, kw_only=True)  # whether cells beside walls have stencils of their own
    flooded: bool = field(default=False, kw_only=True)  # whether it has the passes of a cavity's fluid
    between: tuple[str, ...] = ()  # the kernels of the passes before each half's last
    hooked: bool = False  # whether it has Born hooks, so that a run can be linearised

    @classmethod
    def of(cls, scheme: Scheme, wide: bool = False) -> "KernelVariant":
        """Return the variant that runs a scheme."""
        equation = scheme.equation
        kernels = list(dict.fromkeys(update.kernel for update in scheme.schedule.updates))
        halves = (kernels[0], equation.final_passes[1].kernel)
        return cls(
            halves=halves,
            ndim=scheme.ndim,
            radius=scheme.block.inline_radius,
            staggered=equation.derivative_kind == "staggered",
            dtype=scheme.dtype.name,
            rows=scheme.block.row_kind,
            # On conforming rows the matrices of the derivatives hold the grading.
            graded=scheme.block.is_graded and (not scheme.rows or equation.is_tilted),
            wide=wide,
            mechanisms=equation.mechanisms,
            motions=equation.velocity_axes,
            law=equation.law,
            layered=equation.layered,
            flooded=equation.flood is not None,
            walls=scheme.block.has_wall_stencils,
            between=tuple(kernel for kernel in kernels if kernel not in (*halves, DRIFT)),
            hooked=bool(scheme.hooks.active),
        )

    @property
    def kernels(self) -> tuple[str, ...]:
        """The names of all its passes, in the order of WG_KERNELS."""
        slopes = SLOPES if self.rows == RowKind.SLOPING else ()
        return (*self.halves, DRIFT, *self.between, *slopes)

    @property
    def is_plain(self) -> bool:
        """Whether its rows are regular and its law is isotropic."""
        return self.rows == RowKind.REGULAR and self.law == Law.ISOTROPIC

    @property
    def is_second_order(self) -> bool:
        """Whether it solves the scalar wave equation, and not a first-order system."""
        return self.halves[0] in SCALAR_KERNELS

    @property
    def has_super_grid(self) -> bool:
        """Whether it has the code of super-grid layers, which absorb where a CPML may be unstable."""
        return ELASTIC_STRESS in self.halves or not self.is_plain

    def source(self, entry: str, **more: int) -> str:
        """Return the text of a file in `KERNELS`, after the WG_ macros of this variant and any `more`."""
        macros = {
            "REAL": real_type(self.dtype),
            "NEAR": "Offset" if self.wide else "int",
            "DIMS": self.ndim,
            "RADIUS": self.radius,
            "STAGGERED": str(self.staggered).lower(),
            "SUPER_GRID": str(self.has_super_grid).lower(),
            "SECOND_ORDER": str(self.is_second_order).lower(),
            "SINGLE_PASS": str(self.halves[0] == SINGLE_PASS).lower(),
            "HOOKED": str(self.hooked).lower(),
            "ROWS": int(self.rows),
            "GRADED": str(self.graded).lower(),
            "MECHANISMS": self.mechanisms,
            "FIRST_MOTION": min(self.motions, default=0),
            "MOTIONS": len(self.motions) or self.ndim,
            "LAW": int(self.law),
            "LAYERED": str(self.layered).lower(),
            "WALLS": str(self.walls).lower(),
            "FLOODED": int(self.flooded),
            "SYSTEMS": 2 if PSEUDO_PRESSURE in self.halves else 1,
            "KERNELS": ", ".join(self.kernels),
            "FIRST": self.halves[0],
            "SECOND": self.halves[1],
            **more,
        }
        return "".join(f"#define WG_{name} {value}\n" for name, value in macros.items()) + joined(entry)


def real_type(dtype: np.dtype | str) -> str:
    """Return the C++ type of a precision."""
    return "float" if dtype == "float32" else "double"


@cache
def joined(entry: str) -> str:
    """Return a file with its includes written out, so that a cache keyed on the text sees every change."""
    seen: set[str] = set()

    def text_of(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda match: text_of(match[1]), text, flags=re.MULTILINE)

    return text_of(entry)
