"""What a CUDA module is compiled for, beyond what the CPU's library for any grid knows."""

from dataclasses import dataclass, replace

from wavegpu._backends.kernel_arguments import mask_of
from wavegpu._backends.sources import SLOPES, KernelVariant
from wavegpu._equations.born_hooks import BornHooks
from wavegpu._grid.block import RowKind
from wavegpu._grid.subdomain import Subdomain
from wavegpu._scheme.scheme import Scheme

# Masks of the axes that can have a PML, and of those that can have a stable layer. Bit 0 is z. A kernel that knows
# which kind a side has needs no branch there. These few cover all grids, so that few modules are compiled.
ONLY_PML, ONLY_LAYERS, LAYERS_AT_THE_SIDES, EITHER_ANYWHERE = (7, 0), (0, 7), (1, 6), (7, 7)


@dataclass(frozen=True)
class CudaVariant(KernelVariant):
    """A variant with its kinds of absorber and its open ports fixed too."""

    absorbers: tuple[int, int] = ONLY_PML
    hooks: BornHooks = BornHooks()  # noqa: RUF009 (it is frozen)

    @classmethod
    def of(cls, scheme: Scheme, wide: bool = False) -> "CudaVariant":
        hooks = scheme.hooks
        saved, injected, integrated = (tuple(sorted(kind)) for kind in (hooks.saved, hooks.injected, hooks.integrated))
        in_order = BornHooks(saved, injected, integrated, hooks.imposed)
        return cls(**vars(KernelVariant.of(scheme, wide)), absorbers=_absorbers_of(scheme), hooks=in_order)

    def instance(self, family: str, kernel: str, opening: bool = False) -> str:
        """Return the name of the GPU function that runs a pass.

        `family` is "update" or "stream", and `opening` says whether the step is the first of a sample.
        """
        opens_hooks = opening and (self.hooks.saved or self.hooks.injected) and kernel not in ("Drift", *SLOPES)
        return f"{family if self.streams(kernel) else 'update'}<{kernel}{', true' if opens_hooks else ''}>"

    def source(self, entry: str, **more: int) -> str:
        hooks, (pml_axes, layer_axes) = self.hooks, self.absorbers
        masks = {
            name.upper(): mask_of(getattr(hooks, name)) for name in ("saved", "injected", "integrated", "filtered")
        }
        boundaries = {"PML_AXES": pml_axes, "SUPER_GRID_AXES": layer_axes, "TAPER_AXES": 7, "IN_PLACE": 0}
        return super().source(entry, **boundaries, **masks, IMPOSED=hooks.imposed, **more)


def _absorbers_of(scheme: Scheme) -> tuple[int, int]:
    """All pieces of a grid get the same answer, and so share a module."""
    if scheme.block.row_kind == RowKind.SLOPING or scheme.equation.law:  # a PML is not stable with slopes or anisotropy
        return ONLY_LAYERS
    whole = replace(scheme.absorbers, subdomain=Subdomain.whole(scheme.block))
    if not whole.super_grid_axes:
        return ONLY_PML
    if not whole.pml_axes:
        return ONLY_LAYERS
    return LAYERS_AT_THE_SIDES if whole.pml_axes == [0] and 0 not in whole.super_grid_axes else EITHER_ANYWHERE
