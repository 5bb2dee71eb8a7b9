// The stencils of cells beside a void or a free side. wavegpu/_grid/wall_stencils.py makes them.
//
// Each run of kWallRun cells along x either takes the regular stencil, or has weights of its own for every cell. They
// hold all that a regular stencil multiplies its samples by, such as the Jacobian. In a void they are zero.
#pragma once
#include "physics/strides.h"

// Returns the stencil along an axis of the array whose value at this cell is `centre[0]`. That is regular(), unless
// the cell at `offset` has weights of its own in `stencils`.
template <class Regular>
WG_INLINE Value apply_stencil(const Grid& grid, const WallStencils& stencils, int slot, CellOffset offset,
                              const Real* centre, int axis, Regular regular) {
  if constexpr (kHasWallStencils) {
    if (const int number = fetch_entry(stencils.numbers[slot] + offset / kWallRun)) {
      const Band* const band = stencils.bands + number;
      const Real* weight = stencils.weights + (Offset(fetch_entry(&band->start)) * kWallRun + offset % kWallRun);
      const Real* sample = centre + fetch_entry(&band->first) * stride_of(grid, axis);
      Value sum = splat(0);
      for (int k = fetch_entry(&band->count); k; --k, weight += kWallRun, sample += stride_of(grid, axis))
        sum = mad(fetch(weight), axis == X ? load_unaligned(sample) : fetch(sample), sum);
      return sum;
    }
  }
  return regular();
}
