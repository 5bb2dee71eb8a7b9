// What follows a pass at a few cells only: sources, the coupling across interfaces, and the ghost cells at walls.
// cpu/sparse.h and cuda/tile.cuh have the loops.
#pragma once
#include "physics/program.h"

// Returns what the sources add in one step to the cell of an injection's row. They are summed in a fixed order.
WG_INLINE Real source_term(const Injection& injection, int row, Offset step) {
  const Real* amplitudes = injection.amplitudes + step * injection.signal_count;
  Real sum = 0;
  for (int entry = injection.starts[row]; entry < injection.starts[row + 1]; ++entry)
    sum += injection.weights[entry] * amplitudes[injection.signals[entry]];
  return sum;
}

// The indices, along a wall's axis, of a ghost cell and of the cell that it copies.
struct GhostCopy {
  int ghost, source;
};

// Returns the k-th ghost cell beyond a wall, for k = 1, 2, ..., on an axis of `size` cells.
WG_INLINE GhostCopy ghost_copy(const Wall& wall, int size, int k) {
  if (wall.periodic)
    return wall.high ? GhostCopy{size - 1 + k, (k - 1) % size} : GhostCopy{-k, size - 1 - (k - 1) % size};
  if (wall.high) return {size - 1 + k - wall.half, size - 1 - k};
  return {-k, k - wall.half};
}

// Sets an interface's two cells in one column to their weighted mean. `upper` is the offset of the upper cell in the
// field, and `column` its offset within its row.
WG_INLINE void couple(const Interface& interface, Offset upper, Offset column, Offset row_stride) {
  Real* const cell = interface.field + upper;
  const Value above = load(cell);
  const Value mean = above + load(interface.share + column) * (load(cell + row_stride) - above);
  store(cell, mean);
  store(cell + row_stride, mean);
}
