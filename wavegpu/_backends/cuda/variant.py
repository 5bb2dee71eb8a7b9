"""What a CUDA module is compiled for, beyond what the CPU's library for any grid knows."""

from dataclasses import asdict, dataclass, replace

from wavegpu._backends.kernel_arguments import mask_of
from wavegpu._backends.sources import DRIFT, SLOPES, KernelVariant
from wavegpu._equations.born_hooks import BornHooks
from wavegpu._equations.equation import Law
from wavegpu._grid.block import RowKind
from wavegpu._grid.subdomain import Subdomain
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
    """A variant with its kinds of absorber and its active Born hooks fixed too."""

    absorbers: tuple[int, int] = ONLY_PML
    hooks: BornHooks = BornHooks()  # noqa: RUF009 (it is frozen)

    @classmethod
    def of(cls, scheme: Scheme, wide: bool = False) -> "CudaVariant":
        hooks = scheme.hooks
        saved, injected, integrated = (tuple(sorted(kind)) for kind in (hooks.saved, hooks.injected, hooks.integrated))
        in_order = BornHooks(saved, injected, integrated, hooks.imposed)
        return cls(**asdict(KernelVariant.of(scheme, wide)), absorbers=_absorbers_of(scheme), hooks=in_order)

    def instance(self, family: str, kernel: str, opening: bool = False) -> str:
        """Return the name of the GPU function that runs a pass.

        `family` is "update" or "stream", and `opening` says whether the step is the first of a sample.
        """
        opens_hooks = opening and (self.hooks.saved or self.hooks.injected) and kernel not in (DRIFT, *SLOPES)
        template = family if self.streams(kernel) else "update"
        return f"{template}<{kernel}, true>" if opens_hooks else f"{template}<{kernel}>"

    def source(self, entry: str, **more: int) -> str:
        hooks = self.hooks
        pml_axes, super_grid_axes = self.absorbers
        return super().source(
            entry,
            PML_AXES=pml_axes,
            SUPER_GRID_AXES=super_grid_axes,
            TAPER_AXES=EVERY_AXIS,
            IN_PLACE=0,
            SAVED=mask_of(hooks.saved),
            INJECTED=mask_of(hooks.injected),
            INTEGRATED=mask_of(hooks.integrated),
            FILTERED=mask_of(hooks.filtered),
            IMPOSED=hooks.imposed,
            **more,
        )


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
