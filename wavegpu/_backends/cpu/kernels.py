"""The library that a program runs on: one for any grid, or one that is built for its own."""

import ctypes
from collections.abc import Callable

from wavegpu._backends.cpu import build
from wavegpu._backends.cpu.store import pitch_of
from wavegpu._backends.layout import Layout
from wavegpu._backends.sources import KernelVariant
from wavegpu._backends.tuning import AS_IF_LARGE
from wavegpu._scheme.program import Program

# A run of more cell updates times fields than this, by dimension, gets kernels for its own grid. They take seconds to
# build, once, and have no address arithmetic and no code for boundaries that are not there.
OWN_BUILD_WORK = {2: 5e9, 3: 1e10}


def deserves_its_own(program: Program) -> bool:
    work = program.updates * len(program.scheme.schedule.fields)
    return work > OWN_BUILD_WORK[program.scheme.ndim] or AS_IF_LARGE.get()


def source(layout: Layout, own: bool, vector_bytes: int) -> str:
    macros = _macros(layout) if own else {}
    return KernelVariant.of(layout.scheme, wide=True).source("cpu/solver.cpp", VECTOR_BYTES=vector_bytes, **macros)


def library(layout: Layout, own: bool, vector_bytes: int) -> ctypes.CDLL:
    return build.library(build.compiler(), source(layout, own, vector_bytes))


def _macros(layout: Layout) -> dict[str, int]:
    """What the kernels can be told of one grid."""
    scheme = layout.scheme

    def axes(slab: Callable[[int], tuple[int, int]]) -> int:
        return sum((slab(axis) != (0, size)) << axis for axis, size in enumerate(scheme.shape))

    sizes = {"PITCH": pitch_of(layout.count, scheme.dtype), "TABLE_STRIDE": layout.table_stride}
    absorbers = {
        "PML_AXES": axes(scheme.absorbers.range_without_pml),
        "SUPER_GRID_AXES": axes(scheme.absorbers.range_without_super_grid),
    }
    tapers = (
        layout.extent[axis] > size
        or scheme.equation.is_tilted
        or any((scheme.absorbers.taper(name, axis, 1.0) != 1).any() for name in scheme.schedule.fields)
        for axis, size in enumerate(scheme.shape)
    )
    absorbers |= {
        "TAPER_AXES": sum(own << axis for axis, own in enumerate(tapers)),
        "IN_PLACE": int(scheme.schedule.copies == 1),
    }
    return dict(zip(("STRIDE_Z", "STRIDE_Y"), layout.strides, strict=False)) | sizes | absorbers
