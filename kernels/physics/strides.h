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

// Which of the arrays belongs to a component of the velocity.
WG_INLINE constexpr int motion(int component, int system = 0) { return component - kFirstMotion + system * kMotions; }

// The host may also define WG_PITCH, if the inputs of a stage lie so far apart, and its outputs and materials too.
template <class T>
WG_INLINE T* nth(T* const* arrays, int number) {
#ifdef WG_PITCH
  return arrays[0] + number * Offset(WG_PITCH);
#else
  return arrays[number];
#endif
}

WG_INLINE Near table_stride(const Grid& grid) {
#ifdef WG_TABLE_STRIDE
  return WG_TABLE_STRIDE;
#else
  return grid.table_stride;
#endif
}
