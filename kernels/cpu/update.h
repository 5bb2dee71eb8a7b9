// The update of a box of cells, one vector at a time.
#pragma once
#include "cpu/vector.h"
#include "physics/point.h"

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

struct VectorTaps {
  const Grid& grid;
  const Stage& stage;
  Offset offset;

  WG_INLINE Value at(int input, int axis, int k) const {
    const Real* centre = stage.inputs[input] + offset;
    return axis == X ? load_shifted(centre, k) : load(centre + k * stride_of(grid, axis));
  }

  WG_INLINE Value old(int output) const { return load(stage.base[output] + offset); }
};

// For one input and two rows at once, which share their neighbours along z.
struct PairTaps {
  VectorTaps direct;
  int row = 0;
  Value column[2 * kRadius + 2];

  WG_INLINE explicit PairTaps(const VectorTaps& upper) : direct(upper) {
    WG_UNROLL
    for (int k = 0; k < 2 * kRadius + 2; ++k) column[k] = direct.at(0, Z, k - kRadius);
  }

  WG_INLINE Value at(int, int axis, int k) const {
    return axis == Z ? column[kRadius + row + k] : direct.at(0, axis, k);
  }

  WG_INLINE Value old(int output) const { return direct.old(output); }
};

template <class Physics, Zone zone, class Taps>
WG_INLINE void update_vector(const Grid& grid, const Weights& weights, const Stage& stage, const Taps& taps, int z,
                             int y, int x) {
  Point<Taps, zone> point{grid, weights, stage, taps, {z, y}, offset_of(grid, z, y, x), 0};
  point.index[X] = x;
  Physics::update(point);
}

template <class Physics, Zone zone>
__attribute__((noinline, flatten)) void update_cells(const Grid& __restrict grid, const Weights& __restrict weights,
                                                     const Stage& __restrict stage, Box box) {
#ifdef WG_STRIDE_Z  // without constant strides, a pair of rows runs out of pointers
  if constexpr (Physics::kInputs == 1 && zone != Zone::kAny) {
    Box upper = box;
    for (int& z = box.range[Z].begin; z + 2 <= box.range[Z].end; z += 2) {
      upper.range[Z] = {z, z + 1};
      for_rows(grid, upper, [&](int, int y, Offset row) __attribute__((always_inline)) {
        for (int x = upper.range[X].begin; x < upper.range[X].end; x += kLanes) {
          PairTaps taps({grid, stage, row + x});
          update_vector<Physics, zone>(grid, weights, stage, taps, z, y, x);
          taps.row = 1;
          taps.direct.offset += stride_of(grid, Z);
          update_vector<Physics, zone>(grid, weights, stage, taps, z + 1, y, x);
        }
      });
    }
  }
#endif
  for_rows(grid, box, [&](int z, int y, Offset row) __attribute__((always_inline)) {
    for (int x = box.range[X].begin; x < box.range[X].end; x += kLanes)
      update_vector<Physics, zone>(grid, weights, stage, VectorTaps{grid, stage, row + x}, z, y, x);
  });
}

// Calls outer(part) for the parts of a box that lie beyond `ranges`, and inner(part) for the rest, in memory order.
template <class Outer, class Inner>
WG_INLINE void peel(Box box, const Range* ranges, Outer outer, Inner inner) {
  Box after[kDims];
  for (int axis = 0; axis < kDims; ++axis) {
    Range& range = box.range[axis];
    Box before = after[axis] = box;
    before.range[axis].end = min(range.end, ranges[axis].begin);
    after[axis].range[axis].begin = max(range.begin, ranges[axis].end);
    range = {max(range.begin, ranges[axis].begin), min(range.end, ranges[axis].end)};
    if (!is_empty(before)) outer(before);
  }
  if (!is_empty(box)) inner(box);
  for (int axis = kDims - 1; axis >= 0; --axis)
    if (!is_empty(after[axis])) outer(after[axis]);
}

WG_INLINE bool is_plain(const Grid& grid, const Layering& layering, int row) {
  if (!layering.bands) return true;
  int closures = layering.blocks[row] >= 0;
  for (int matrix = 0; matrix < (kCurved ? 4 : 2); ++matrix)
    closures += layering.bands[matrix * grid.size[Z] + row].count;
  return !closures;
}

// Peels the boundary's cells off the box, so that the rest pays nothing for them. In 3-D rows are short, and
// cutting them for a sponge costs more than it saves.
template <class Physics>
void update_box(const Grid& grid, const Weights& weights, const Stage& stage, Box box) {
  const auto any = [&](const Box& part) { update_cells<Physics, Zone::kAny>(grid, weights, stage, part); };
  const auto tapered = [&](const Box& part) { update_cells<Physics, Zone::kTapered>(grid, weights, stage, part); };
  const auto quiet = [&](Box part) {
    if constexpr (kFitted) {
      for (const Range rows = part.range[Z]; (part.range[Z].end = part.range[Z].begin + 1) <= rows.end;
           ++part.range[Z].begin)
        if (is_plain(grid, stage.layering, part.range[Z].begin))
          update_cells<Physics, Zone::kPlain>(grid, weights, stage, part);
        else
          tapered(part);
    } else {
      update_cells<Physics, Zone::kQuiet>(grid, weights, stage, part);
    }
  };
  peel(box, grid.unstretched, any, [&](const Box& part) {
    const Range xs = part.range[X], calm = grid.quiet[X];
    if (kDims == 3 && (xs.begin < calm.begin || xs.end > calm.end))
      tapered(part);
    else
      peel(part, grid.quiet, tapered, quiet);
  });
}
