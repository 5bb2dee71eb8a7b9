// The order in which cells are updated: several passes at a time, while the cells are in cache.
//
// A tile is a run of consecutive passes. Each pass trails the one before it by the stencil's reach, which is
// all that a pass needs of the others, so every cell sees exactly the values that whole sweeps would give it.
//
// Along z the grid is cut into two segments per thread. The even ones narrow from pass to pass, so they need
// nothing from their neighbours and run first. The odd ones widen into the gaps after a barrier.
//
//     pass 2    ___   _________   ___   ______
//     pass 1    ____   _______   _____   _____
//     pass 0    _____   _____   _______   ____      z ->
//                 0       1        2       3
//
// A segment is swept strip by strip along the next axis, and each strip by a front that moves down.
#pragma once
#include "cpu/shares.h"
#include "cpu/update.h"

struct Tiling {
  int passes;  // at most, in a tile
  int rows;    // that the front moves at a time
  int strip;   // width in cells, along x in 2-D and y in 3-D
  int reach;
};

// How many passes a tile can hold before a segment would narrow to nothing.
inline int tile_depth(const Tiling& tiling, const Box& region, int threads) {
  const int rows = region.range[Z].end - region.range[Z].begin;
  return threads == 1 ? tiling.passes
                      : min(tiling.passes, 1 + max(0, int(Shares::kLeast * rows) / (2 * threads) - 1) / tiling.reach);
}

// Calls visit(pass, box) for the boxes of one segment of a tile with `depth` passes.
template <class Visit>
void sweep_segment(const Tiling& tiling, const Box& region, const Shares& shares, int depth, int segment, Visit visit) {
  const Range zs = region.range[Z], across = region.range[1];
  const auto cut = [&](int i, int pass) {
    if (i == 0 || i == shares.segments()) return i ? zs.end : zs.begin;
    const int slant = pass * tiling.reach - (depth - 1) * tiling.reach / 2;
    const int level = zs.begin + int((zs.end - zs.begin) * shares.cut(i));
    return max(zs.begin, min(zs.end, i % 2 ? level - slant : level + slant));
  };
  const int skew = kDims == 2 ? (tiling.reach + kLanes - 1) / kLanes * kLanes : tiling.reach;
  const int last_front = cut(segment + 1, depth - 1) + (depth - 1) * tiling.reach;

  for (int strip = across.begin; strip < across.end; strip += tiling.strip)
    for (int front = cut(segment, 0); front < last_front; front += tiling.rows)
      for (int pass = 0; pass < depth; ++pass) {
        Box box = region;
        const int top = front - pass * tiling.reach, left = strip - pass * skew;
        box.range[Z] = {max(top, cut(segment, pass)), min(top + tiling.rows, cut(segment + 1, pass))};
        box.range[1] = {max(left, across.begin), strip + tiling.strip < across.end ? left + tiling.strip : across.end};
        if (!is_empty(box)) visit(pass, box);
      }
}

// With line derivatives a tile has one pass, and its boxes are the same whatever the shares: where a line is
// cut shows in the last bit. A segment is then a run of boxes.
template <class Visit>
void sweep_boxes(const Tiling& tiling, const Box& region, const Shares& shares, int segment, Visit visit) {
  const Range zs = region.range[Z], across = region.range[1];
  const int strips = (across.end - across.begin - 1) / tiling.strip + 1;
  const int count = strips * ((zs.end - zs.begin - 1) / tiling.rows + 1);
  const auto cut = [&](int i) { return i == shares.segments() ? count : int(count * shares.cut(i) + 0.5f); };
  for (int number = cut(segment); number < cut(segment + 1); ++number) {
    const int top = zs.begin + number / strips * tiling.rows, left = across.begin + number % strips * tiling.strip;
    Box box = region;
    box.range[Z] = {top, min(top + tiling.rows, zs.end)};
    box.range[1] = {left, min(left + tiling.strip, across.end)};
    visit(0, box);
  }
}
