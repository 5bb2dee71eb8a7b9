"""The kernels' source text."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from wavegpu._equations.equation import Law
from wavegpu._grid.block import RowKind
from wavegpu._scheme.scheme import Scheme

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the kernels inside the package; a checkout has them beside it.
KERNELS = _PACKAGE / "_kernels" if (_PACKAGE / "_kernels" / "physics").is_dir() else _PACKAGE.parent / "kernels"

# On sloping rows, the pass before each half's.
SLOPES = ("SlopesOfStresses", "SlopesOfVelocities")


@dataclass(frozen=True)
class KernelVariant:
    """Everything that is fixed when the kernels are compiled."""

    halves: tuple[str, str]
    ndim: int
    radius: int
    staggered: bool
    dtype: str
    rows: RowKind = RowKind.REGULAR
    wide: bool = False  # whether offsets within an array have 64 bits
    mechanisms: int = 0  # of relaxation
    motions: tuple[int, ...] = ()  # as `Equation.velocity_axes`; by default one along each axis
    law: Law = Law.ISOTROPIC
    between: tuple[str, ...] = ()  # the kernels of the passes before each half's last
    hooked: bool = False  # whether a run can be linearised

    @classmethod
    def of(cls, scheme: Scheme, wide: bool = False) -> "KernelVariant":
        equation, kernels = scheme.equation, dict.fromkeys(update.kernel for update in scheme.schedule.updates)
        first, second = next(iter(kernels)), equation.final_passes[1].kernel
        between = tuple(kernel for kernel in kernels if kernel not in (first, second, "Drift"))
        staggered = scheme.equation.derivative_kind == "staggered"
        common = (scheme.ndim, scheme.block.inline_radius, staggered, scheme.dtype.name, scheme.block.row_kind, wide)
        law = (equation.mechanisms, equation.velocity_axes, equation.law)
        return cls((first, second), *common, *law, between, bool(scheme.hooks.active))

    @property
    def kernels(self) -> tuple[str, ...]:
        return (*self.halves, "Drift", *self.between, *(SLOPES if self.rows == RowKind.SLOPING else ()))

    def streams(self, kernel: str) -> bool:
        """Whether a kernel reads neighbours, so that streaming along z can save traffic."""
        return self.radius > 0 and kernel in self.halves and kernel != "Drift" and not (self.rows or self.law)

    def source(self, entry: str, **more: int) -> str:
        macros = {
            "REAL": "float" if self.dtype == "float32" else "double",
            "NEAR": "Offset" if self.wide else "int",
            "DIMS": self.ndim,
            "RADIUS": self.radius,
            "STAGGERED": str(self.staggered).lower(),
            "SUPER_GRID": str("ElasticStress" in self.halves or self.rows + self.law > 0).lower(),
            "SECOND_ORDER": str(self.halves[0].startswith("Scalar")).lower(),
            "HOOKED": str(self.hooked).lower(),
            "ROWS": int(self.rows),
            "MECHANISMS": self.mechanisms,
            "FIRST_MOTION": min(self.motions, default=0),
            "MOTIONS": len(self.motions) or self.ndim,
            "LAW": int(self.law),
            "SYSTEMS": 1 + ("PseudoPressure" in self.halves),
            "KERNELS": ", ".join(self.kernels),
            "FIRST": self.halves[0],
            "SECOND": self.halves[1],
            **more,
        }
        return "".join(f"#define WG_{name} {value}\n" for name, value in macros.items()) + joined(entry)


@cache
def joined(entry: str) -> str:
    """A file with its includes written out, so that a cache keyed on the text sees every change."""
    seen: set[str] = set()

    def text_of(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda match: text_of(match[1]), text, flags=re.MULTILINE)

    return text_of(entry)
