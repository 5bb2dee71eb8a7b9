// The CPU's inner loops, which run one pass in a box of cells, one vector along x at a time.
#pragma once
#include "cpu/vector.h"
#include "physics/equations.h"

WG_INLINE bool is_empty(const Box& box) {
  bool empty = false;
  for (int axis = 0; axis < kDims; ++axis) empty |= box.range[axis].begin >= box.range[axis].end;
  return empty;
}

// Calls visit(z, y, offset of the row's cell 0) for each row of a box.
template <class Visit>
WG_INLINE void for_rows(const Grid& grid, const Box& box, Visit visit) {
  const Range ys = kDims == 3 ? box.range[Y] : Range{0, 1};
  for (int z = box.range[Z].begin; z < box.range[Z].end; ++z)
    for (int y = ys.begin; y < ys.end; ++y) visit(z, y, offset_of(grid, z, y, 0));
}

// The Taps of physics/point.h, read straight from the arrays.
struct VectorTaps {
  const Grid& grid;
  const Stage& stage;
  Offset offset;

  WG_INLINE Value at(int input, int axis, int k) const {
    const Real* centre = nth(stage.inputs, input) + offset;
    return axis == X ? load_shifted(centre, k) : load(centre + k * stride_of(grid, axis));
  }

  WG_INLINE Value old(int output) const { return load(nth(stage.base, output) + offset); }
};

// The Taps for two rows at once, in a pass with one input. The rows share their neighbours along z, which are loaded
// once.
struct PairTaps {
  VectorTaps direct;
  int row = 0;  // 0 for the upper row, and 1 for the lower
  Value column[2 * kWideRadius + 2];

  WG_INLINE explicit PairTaps(const VectorTaps& upper) : direct(upper) {
    WG_UNROLL
    for (int k = 0; k < 2 * kWideRadius + 2; ++k) column[k] = direct.at(0, Z, k - kWideRadius);
  }

  WG_INLINE Value at(int, int axis, int k) const {
    return axis == Z ? column[kWideRadius + row + k] : direct.at(0, axis, k);
  }

  WG_INLINE Value old(int output) const { return direct.old(output); }
};

// Prefetches what the cell below this one will be the first to read. The processor's own prefetcher cannot follow so
// many short rows.
template <class Physics>
WG_INLINE void prefetch(const Grid& grid, const Stage& stage, Offset offset) {
  const Offset stride_z = stride_of(grid, Z);
  const Offset halo_y = kRadius * stride_of(grid, Y);
  offset += stride_z;
  WG_UNROLL
  for (int i = 0; i < Physics::kInputs; ++i) {
    const Real* const cell = nth(stage.inputs, i) + offset;
    __builtin_prefetch(cell + Physics::differentiates(i, Z) * kRadius * stride_z, 0, 2);
    if (kDims == 3 && Physics::differentiates(i, Y)) {
      __builtin_prefetch(cell - halo_y, 0, 2);
      __builtin_prefetch(cell + halo_y, 0, 2);
    }
  }
  WG_UNROLL
  for (int i = 0; i < Physics::kOutputs; ++i) __builtin_prefetch(nth(stage.base, i) + offset, 0, 2);
  WG_UNROLL
  for (int i = 0; i < Physics::kMaterials; ++i)
    __builtin_prefetch(nth(stage.material, i) + offset + kStaggered * stride_z, 0, 2);
}

// Updates the vector of cells that starts at (z, y, x). `first_x` is where the box starts along x.
template <class Physics, Zone zone, int kAbsorbing, class Taps>
WG_INLINE void update_vector(const Grid& grid, const Weights& weights, const Stage& stage, const Taps& taps, int z,
                             int y, int x, int first_x) {
  constexpr Rows kRows = zone == Zone::kQuiet ? Rows::kPlain : Rows::kAny;
  Point<Taps, zone, kAbsorbing, kRows> point{grid, weights, stage, taps, {z, y}, offset_of(grid, z, y, x), 0, first_x};
  point.index[X] = x;
  Physics::update(point);
}

// Updates a box whose cells all lie in one zone, and in kQuiet on plain rows. Along x it starts and ends on whole
// vectors.
template <class Physics, Zone zone, int kAbsorbing = 0>
__attribute__((noinline, flatten)) void update_cells(const Grid& __restrict grid, const Weights& __restrict weights,
                                                     const Stage& __restrict stage, Box box) {
  const Range xs = box.range[X];
  // Prefetches once in each cache line of 64 bytes. If grid.prefetch is 0, the remainder would have to be 1, which it
  // never is. So one comparison tests both.
  const auto prefetch_below = [&](Offset offset, int x) WG_INLINED {
    if constexpr (kRadius && kEndsAHalf<Physics>)
      if (x * sizeof(Real) % 64 == !grid.prefetch) prefetch<Physics>(grid, stage, offset + x);
  };
#ifdef WG_STRIDE_Z
  // Rows are taken in pairs, and removed from the box as they are done. Without constant strides, a pair would need
  // more pointers than there are registers.
  if constexpr (kEndsAHalf<Physics> && Physics::kInputs == 1 && zone < Zone::kSlab) {
    Box upper = box;
    const Offset stride_z = stride_of(grid, Z);
    for (int& z = box.range[Z].begin; z + 2 <= box.range[Z].end; z += 2) {
      upper.range[Z] = {z, z + 1};
      for_rows(grid, upper, [&](int, int y, Offset row) WG_INLINED {
        for (int x = xs.begin; x < xs.end; x += kLanes) {
          prefetch_below(row + stride_z, x);
          prefetch_below(row + 2 * stride_z, x);
          PairTaps taps({grid, stage, row + x});
          update_vector<Physics, zone, 0>(grid, weights, stage, taps, z, y, x, xs.begin);
          taps.row = 1;
          taps.direct.offset += stride_z;
          update_vector<Physics, zone, 0>(grid, weights, stage, taps, z + 1, y, x, xs.begin);
        }
      });
    }
  }
#endif
  for_rows(grid, box, [&](int z, int y, Offset row) WG_INLINED {
    for (int x = xs.begin; x < xs.end; x += kLanes) {
      prefetch_below(row, x);
      update_vector<Physics, zone, kAbsorbing>(grid, weights, stage, VectorTaps{grid, stage, row + x}, z, y, x,
                                               xs.begin);
    }
  });
}
