"""The library that a program runs on: one for any grid, or one that is specialised for its grid."""

import ctypes
from collections.abc import Callable

from wavegpu._backends.cpu import build
from wavegpu._backends.cpu.store import pitch_of
from wavegpu._backends.layout import Layout
from wavegpu._backends.sources import KernelVariant
from wavegpu._backends.tuning import AS_IF_LARGE
from wavegpu._scheme.program import Program

# A run of more cell updates times fields than this, by dimension, gets kernels that are specialised for its grid. They
# take seconds to build, once, and have no address arithmetic and no code for boundaries that are not there.
SPECIALISED_WORK = {2: 5e9, 3: 1e10}


def pays_to_specialise(program: Program) -> bool:
    """Return whether a program is long enough to be worth kernels for its grid alone."""
    work = program.updates * len(program.scheme.schedule.fields)
    return work > SPECIALISED_WORK[program.scheme.ndim] or AS_IF_LARGE.get()


def source(layout: Layout, vector_bytes: int, *, specialised: bool) -> str:
    """Return the C++ text of a scheme's solver."""
    macros = _grid_macros(layout) if specialised else {}
    return KernelVariant.of(layout.scheme, wide=True).source("cpu/solver.cpp", VECTOR_BYTES=vector_bytes, **macros)


def library(layout: Layout, vector_bytes: int, *, specialised: bool) -> ctypes.CDLL:
    return build.library(build.compiler(), source(layout, vector_bytes, specialised=specialised))


def _grid_macros(layout: Layout) -> dict[str, int]:
    """Return what the kernels can be told of one grid: its strides, and which axes have which boundaries."""
    scheme = layout.scheme

    def mask(holds_for: Callable[[int], bool]) -> int:
        return sum(1 << axis for axis in range(scheme.ndim) if holds_for(axis))

    def has_taper(axis: int) -> bool:
        has_partial_vector = layout.extent[axis] > scheme.shape[axis]  # whose tail the taper keeps zero
        if has_partial_vector or scheme.equation.is_tilted:
            return True
        return any((scheme.absorbers.taper(name, axis, 1.0) != 1).any() for name in scheme.schedule.fields)

    return {
        "STRIDE_Z": layout.strides[0],
        "STRIDE_Y": layout.strides[1],
        "PITCH": pitch_of(layout.count, scheme.dtype),
        "TABLE_STRIDE": layout.table_stride,
        "PML_AXES": mask(lambda axis: scheme.absorbers.range_without_pml(axis) != (0, scheme.shape[axis])),
        "SUPER_GRID_AXES": mask(
            lambda axis: scheme.absorbers.range_without_super_grid(axis) != (0, scheme.shape[axis])
        ),
        "TAPER_AXES": mask(has_taper),
        "IN_PLACE": int(scheme.schedule.copies == 1),
    }
