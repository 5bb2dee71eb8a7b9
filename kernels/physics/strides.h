// From a cell's indices to its place in memory.
#pragma once
#include "physics/program.h"

// The host may define WG_STRIDE_Z and WG_STRIDE_Y. Every tap is then a constant offset from one pointer.
WG_INLINE Near stride_of(const Grid& grid, int axis) {
#ifdef WG_STRIDE_Z
  return axis == X ? 1 : axis == Z ? WG_STRIDE_Z : WG_STRIDE_Y;
#else
  return axis == X ? 1 : grid.stride[axis];
#endif
}

WG_INLINE Near offset_of(const Grid& grid, int z, int y, int x) {
  return z * stride_of(grid, Z) + (kDims == 3 ? y * stride_of(grid, Y) : 0) + x;
}
