// Cutting a box into zones, each of which has code without the boundaries that are not there.
#pragma once
#include "cpu/update.h"

// Along an axis, from `index` up to `end`: whether an absorber acts, or else whether any other boundary does.
struct Span {
  int end;
  bool absorbs, tapers;
};

WG_INLINE bool is_plain(const Grid& grid, const Layering& layering, int row) {
  if (!kFitted || !layering.bands) return true;
  int closures = layering.blocks[row] >= 0;
  for (int matrix = 0; matrix < (kInterpolates ? 6 : kCurved ? 4 : 2); ++matrix)
    closures += layering.bands[matrix * grid.size[Z] + row].count;
  return !closures;
}

WG_INLINE Span span_from(const Grid& grid, const Stage& stage, int axis, int index, int end) {
  const Range clear = grid.unstretched[axis], quiet = grid.quiet[axis];
  for (const int edge : {clear.begin, clear.end, quiet.begin, quiet.end})
    if (edge > index) end = min(end, edge);
  const bool plain = axis != Z || is_plain(grid, stage.layering, index);
  for (int row = index + 1; kFitted && axis == Z && row < end; ++row)
    if (is_plain(grid, stage.layering, row) != plain) end = row;
  const bool absorbs = index < clear.begin || index >= clear.end;
  return {end, absorbs, !absorbs && (!plain || index < quiet.begin || index >= quiet.end)};
}

// Each slab takes time to compile. So where absorbers meet, and in 3-D at all, only a grid's own build has them.
template <class Physics>
constexpr bool has_slab(int mask) {
  if (!kRadius || std::is_same_v<Physics, Drift>) return false;
#ifdef WG_PML_AXES
  return !(mask & ~(kPmlAxes | kLayerAxes));
#else
  return kDims == 2 && mask < 3;
#endif
}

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

// The masks are of the axes before kAxis.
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
    update_slab<Physics>(grid, weights, stage, box, tapering >> kFitted ? 0 : absorbing);
  } else if (tapering) {
    update_cells<Physics, Zone::kTapered>(grid, weights, stage, box);
  } else {
    update_cells<Physics, kFitted ? Zone::kPlain : Zone::kQuiet>(grid, weights, stage, box);
  }
}

template <class Physics>
void update_box(const Grid& grid, const Weights& weights, const Stage& stage, Box box) {
  update_zones<Physics>(grid, weights, stage, box, 0, 0);
}
