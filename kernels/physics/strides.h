// Where a cell or an array lies in memory.
//
// When the host compiles for one grid, it defines the strides as macros. Every tap of a stencil is then at a constant
// offset from one pointer.
#pragma once
#include "physics/program.h"

WG_INLINE CellOffset stride_of(const Grid& grid, int axis) {
#ifdef WG_STRIDE_Z
  return axis == X ? 1 : axis == Z ? WG_STRIDE_Z : WG_STRIDE_Y;
#else
  return axis == X ? 1 : grid.stride[axis];
#endif
}

// Returns the offset of a cell from cell 0. In 2-D, y is ignored.
WG_INLINE CellOffset offset_of(const Grid& grid, int z, int y, int x) {
  return z * stride_of(grid, Z) + (kDims == 3 ? y * stride_of(grid, Y) : 0) + x;
}

// Fetches the Value that lies k cells along an axis from the one at an offset. k must be known when compiling.
WG_INLINE Value fetch_along(const Grid& grid, const Real* array, CellOffset offset, int axis, int k) {
  return axis == X ? fetch(array + offset, k) : fetch(array + (offset + k * stride_of(grid, axis)));
}

// Returns which of a pass's arrays holds a component of the velocity, or of the second system's vector.
WG_INLINE constexpr int velocity_index(int component, int system = 0) {
  return component - kFirstMotion + system * kMotions;
}

// Returns arrays[number]. The host defines WG_PITCH if the arrays of each of a Stage's lists lie that far apart, so
// that one pointer serves the whole list.
template <class T>
WG_INLINE T* nth(T* const* arrays, int number) {
#ifdef WG_PITCH
  return arrays[0] + number * Offset(WG_PITCH);
#else
  return arrays[number];
#endif
}

WG_INLINE CellOffset table_stride(const Grid& grid) {
#ifdef WG_TABLE_STRIDE
  return WG_TABLE_STRIDE;
#else
  return grid.table_stride;
#endif
}
