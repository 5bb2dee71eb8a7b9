"""What a CUDA module is compiled for, beyond what the CPU's library for any grid knows."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from wavegpu._backends.kernel_arguments import mask_of
from wavegpu._backends.sources import DRIFT, SLOPES, KernelVariant
from wavegpu._equations.born_hooks import BornHooks
from wavegpu._equations.equation import Law
from wavegpu._grid.block import RowKind
from wavegpu._grid.subdomain import Subdomain
from wavegpu._numerics.mirrors import PERIODIC
from wavegpu._scheme.scheme import Scheme

# Masks of the axes that can have a PML, and of those that can have a super-grid layer. Bit 0 is z. A kernel that
# knows which kind a side has needs no branch there. These few cover all grids, so that few modules are compiled.
EVERY_AXIS = 0b111
ONLY_PML = (EVERY_AXIS, 0)
ONLY_LAYERS = (0, EVERY_AXIS)
LAYERS_AT_THE_SIDES = (0b001, 0b110)
EITHER_ANYWHERE = (EVERY_AXIS, EVERY_AXIS)


@dataclass(frozen=True)
class CudaVariant(KernelVariant):
    """A variant with its kinds of absorber, its active Born hooks and the width of its vectors fixed too."""

    absorbers: tuple[int, int] = ONLY_PML
    hooks: BornHooks = BornHooks()  # noqa: RUF009 (it is frozen)
    in_place: bool = False  # whether every pass overwrites the values that it starts from
    lanes: int = 1  # the cells along x that a thread updates at once

    @classmethod
    def of(cls, scheme: Scheme, wide: bool = False) -> "CudaVariant":
        hooks = scheme.hooks
        saved, injected, integrated = (tuple(sorted(kind)) for kind in (hooks.saved, hooks.injected, hooks.integrated))
        in_order = BornHooks(saved, injected, integrated, hooks.imposed)
        common = KernelVariant.of(scheme, wide)
        return cls(
            **asdict(common),
            absorbers=_absorbers_of(scheme),
            hooks=in_order,
            in_place=scheme.schedule.copies == 1,
            lanes=_lanes_of(scheme, common),
        )

    def instance(self, kernel: str, opening: bool = False) -> str:
        """Return the name of the GPU function that runs a pass. `opening` is for the first step of a sample."""
        opens_hooks = opening and (self.hooks.saved or self.hooks.injected) and kernel not in (DRIFT, *SLOPES)
        return f"update<{kernel}, true>" if opens_hooks else f"update<{kernel}>"

    def source(self, entry: str, **more: int) -> str:
        hooks = self.hooks
        pml_axes, super_grid_axes = self.absorbers
        return super().source(
            entry,
            PML_AXES=pml_axes,
            SUPER_GRID_AXES=super_grid_axes,
            TAPER_AXES=EVERY_AXIS,
            IN_PLACE=int(self.in_place),
            LANES=self.lanes,
            SAVED=mask_of(hooks.saved),
            INJECTED=mask_of(hooks.injected),
            INTEGRATED=mask_of(hooks.integrated),
            FILTERED=mask_of(hooks.filtered),
            IMPOSED=hooks.imposed,
            **more,
        )


def most_lanes(variant: KernelVariant) -> int:
    """Return how many cells a thread should update at once.

    One instruction loads at most 16 bytes. Solids in 3-D, slopes and anisotropy have registers for only half of that.
    """
    is_demanding = variant.ndim == 3 or variant.rows == RowKind.SLOPING or variant.law != Law.ISOTROPIC
    vector_bytes = 8 if variant.has_super_grid and is_demanding else 16
    return vector_bytes // np.dtype(variant.dtype).itemsize


def _lanes_of(scheme: Scheme, variant: KernelVariant) -> int:
    """Return the lanes for a scheme.

    A vector that runs past the last cell writes over ghost cells, which the same block must then fill. On a periodic
    axis the block at the other end fills them, so there a row must be a whole number of vectors.
    """
    is_periodic = scheme.symmetry(scheme.schedule.fields[0], scheme.ndim - 1).high == PERIODIC
    return math.gcd(most_lanes(variant), scheme.shape[-1]) if is_periodic else most_lanes(variant)


def _absorbers_of(scheme: Scheme) -> tuple[int, int]:
    """Return the masks for a scheme. All subdomains of a grid get the same, and so share a module."""
    if scheme.block.row_kind == RowKind.SLOPING or scheme.equation.law != Law.ISOTROPIC:
        return ONLY_LAYERS  # a CPML is not stable with slopes or anisotropy
    whole = replace(scheme.absorbers, subdomain=Subdomain.whole(scheme.block))
    if not whole.super_grid_axes:
        return ONLY_PML
    if not whole.pml_axes:
        return ONLY_LAYERS
    return LAYERS_AT_THE_SIDES if whole.pml_axes == [0] and 0 not in whole.super_grid_axes else EITHER_ANYWHERE
