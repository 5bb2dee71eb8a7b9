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
    const Real* centre = stage.in[input] + offset;
    return axis == X ? load_shifted(centre, k) : load(centre + k * stride_of(grid, axis));
  }
};

template <class Physics, Zone zone>
__attribute__((noinline, flatten)) void update_cells(const Grid& __restrict grid, const Weights& __restrict weights,
                                                     const Stage& __restrict stage, const Box box) {
  for_rows(grid, box, [&](int z, int y, Offset row) __attribute__((always_inline)) {
    for (int x = box.range[X].begin; x < box.range[X].end; x += kLanes) {
      const VectorTaps taps{grid, stage, row + x};
      Point<VectorTaps, zone> point{grid, weights, stage, taps, {z, y}, row + x, 0};
      point.index[X] = x;
      Physics::update(point);
    }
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

// Peels the boundary's cells off the box, so that the rest pays nothing for them. In 3-D rows are short, and
// cutting them for a sponge costs more than it saves.
template <class Physics>
void update_box(const Grid& grid, const Weights& weights, const Stage& stage, Box box) {
  const auto any = [&](const Box& part) { update_cells<Physics, Zone::kAny>(grid, weights, stage, part); };
  const auto tapered = [&](const Box& part) { update_cells<Physics, Zone::kTapered>(grid, weights, stage, part); };
  const auto quiet = [&](const Box& part) { update_cells<Physics, Zone::kQuiet>(grid, weights, stage, part); };
  peel(box, grid.unstretched, any, [&](const Box& part) {
    const Range xs = part.range[X], calm = grid.quiet[X];
    if (kDims == 3 && (xs.begin < calm.begin || xs.end > calm.end))
      tapered(part);
    else
      peel(part, grid.quiet, tapered, quiet);
  });
}
