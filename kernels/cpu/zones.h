// Cutting a box into the zones of physics/point.h, so that each part runs code for only the boundaries that act in it.
#pragma once
#include "cpu/update.h"

// A run of indices along one axis, in which the same boundaries act.
struct Span {
  int end;
  bool absorbs;  // a CPML or a super-grid layer acts
  bool tapers;   // neither acts, but another boundary does
};

// Returns whether a row lies in a parallel layer, and is a boundary row of none of the matrices that are in use.
WG_INLINE bool is_plain(const Grid& grid, const Layering& layering, int row) {
  if (!kConforming || !layering.bands) return true;
  int irregularities = layering.layers[row] >= 0;
  for (int matrix = 0; matrix < (kInterpolates ? 6 : kCurved ? 4 : 2); ++matrix)
    irregularities += layering.bands[matrix * grid.size[Z] + row].count;
  return !irregularities;
}

// Returns the span that starts at `index`, and stops at `end` or before.
WG_INLINE Span span_from(const Grid& grid, const Stage& stage, int axis, int index, int end) {
  const Range unstretched = grid.unstretched[axis], quiet = grid.quiet[axis];
  for (const int edge : {unstretched.begin, unstretched.end, quiet.begin, quiet.end})
    if (edge > index) end = min(end, edge);
  const bool plain = axis != Z || is_plain(grid, stage.layering, index);
  for (int row = index + 1; kConforming && axis == Z && row < end; ++row)
    if (is_plain(grid, stage.layering, row) != plain) end = row;
  const bool absorbs = index < unstretched.begin || index >= unstretched.end;
  return {end, absorbs, !absorbs && (!plain || index < quiet.begin || index >= quiet.end)};
}

// Returns whether a pass has code for the slab in which the axes of a mask absorb. Each slab takes time to compile. So
// a build for any grid has slabs only in 2-D, and none where two absorbers meet. A build for one grid has all it needs.
template <class Physics>
constexpr bool has_slab(int mask) {
  if (!kRadius || kIsSame<Physics, Drift>) return false;
#ifdef WG_PML_AXES
  return !(mask & ~(kPmlAxes | kSuperGridAxes));
#else
  return kDims == 2 && mask < 3;
#endif
}

// Updates a box in which the axes of a mask absorb. The recursion turns the mask into a constant. A mask of 0, or one
// without a slab, gets the general code.
template <class Physics, int kMask = (1 << kDims) - 1>
WG_INLINE void update_slab(const Grid& grid, const Weights& weights, const Stage& stage, const Box& box, int mask) {
  if constexpr (kMask == 0) {
    update_cells<Physics, Zone::kAny>(grid, weights, stage, box);
  } else {
    if constexpr (has_slab<Physics>(kMask))
      if (mask == kMask) return update_cells<Physics, Zone::kSlab, kMask>(grid, weights, stage, box);
    update_slab<Physics, kMask - 1>(grid, weights, stage, box, mask);
  }
}

// Cuts a box into spans along kAxis and then along each later axis, and updates the parts. The two masks have the axes
// before kAxis along which the box absorbs, or tapers.
template <class Physics, int kAxis = 0>
void update_zones(const Grid& grid, const Weights& weights, const Stage& stage, Box box, int absorbing, int tapering) {
  if constexpr (kAxis < kDims) {
    Range& range = box.range[kAxis];
    for (const int end = range.end; range.begin < end; range.begin = range.end) {
      Span span = span_from(grid, stage, kAxis, range.begin, end);
      // Where tapers are applied anyway, or in 3-D where rows are short, cutting a row for a sponge does not pay.
      if (kAxis == X && !span.absorbs && (kDims == 3 || tapering) && !absorbing && grid.unstretched[X].end >= end &&
          span.end < end)
        span = {end, false, true};
      range.end = span.end;
      update_zones<Physics, kAxis + 1>(grid, weights, stage, box, absorbing | span.absorbs << kAxis,
                                       tapering | span.tapers << kAxis);
    }
  } else if (absorbing) {
    // A slab allows no taper, except along z on a conforming grid, whose bit the shift drops.
    update_slab<Physics>(grid, weights, stage, box, tapering >> kConforming ? 0 : absorbing);
  } else if (tapering) {
    update_cells<Physics, Zone::kTapered>(grid, weights, stage, box);
  } else {
    update_cells<Physics, Zone::kQuiet>(grid, weights, stage, box);
  }
}

// Runs one pass in any box.
template <class Physics>
void update_box(const Grid& grid, const Weights& weights, const Stage& stage, Box box) {
  update_zones<Physics>(grid, weights, stage, box, 0, 0);
}
