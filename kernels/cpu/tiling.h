// Temporal blocking: the order in which the CPU updates cells, several passes at a time while they are in cache.
//
// A tile is a run of consecutive passes. Each pass trails the one before it by the halo width, which is as far
// as a pass reads, so every cell sees exactly the values that whole sweeps would give it.
//
// Along z the grid is cut into segments, of which each thread owns two. The even ones narrow from pass to pass, so
// they need nothing from their neighbours and run first. The odd ones widen into the gaps after a barrier.
//
//     pass 2    ___   _________   ___   ______
//     pass 1    ____   _______   _____   _____
//     pass 0    _____   _____   _______   ____      z ->
//                 0       1        2       3
//
// A segment is swept strip by strip along the next axis, and each strip by a front that moves down.
#pragma once
#include "cpu/load_balance.h"
#include "cpu/update.h"

// The sizes of a tile, which wavegpu/_backends/cpu/tiling.py chooses.
struct Tiling {
  int passes;      // the most passes in a tile
  int rows;        // how many rows the front moves at a time
  int strip;       // a strip's width in cells, along x in 2-D and along y in 3-D
  int halo_width;  // how many cells each pass trails the one before it
};

// Returns how many passes a tile can hold before a segment would narrow to nothing.
inline int max_tile_depth(const Tiling& tiling, const Box& region, int threads) {
  const int rows = region.range[Z].end - region.range[Z].begin;
  return threads == 1
             ? tiling.passes
             : min(tiling.passes, 1 + max(0, int(RowShares::kLeast * rows) / (2 * threads) - 1) / tiling.halo_width);
}

// Returns the passes of the tile that starts at the pass `next`. Those that remain of its sample, up to `last`, are
// divided evenly among as few tiles as can hold them.
inline int tile_depth(Offset next, Offset last, Offset passes_per_sample, int max_depth) {
  const Offset remaining = min(last - next, passes_per_sample - next % passes_per_sample);
  const Offset tiles = (remaining + max_depth - 1) / max_depth;
  return (remaining + tiles - 1) / tiles;
}

// Calls sweep(segment) for this thread's two segments of a tile of `depth` passes. It writes the time that each took
// into `seconds`, which all threads share, and then rebalances the segments.
template <class Sweep>
void run_tile(Team& team, int rank, RowShares& shares, float* seconds, int depth, Sweep sweep) {
  for (int segment = 2 * rank; segment < min(2 * rank + 2, shares.segments()); ++segment) {
    const double start = monotonic_seconds();
    sweep(segment);
    seconds[segment] = monotonic_seconds() - start;
    // In a tile of one pass, the odd segments need not wait for the even ones.
    if (depth > 1 || segment % 2) team.barrier();
  }
  if (team.size() > 1) shares.rebalance(seconds);
}

// Calls visit(pass, box) for the boxes of one of so many segments of a tile with `depth` passes. Midway through the
// tile, segment i starts at the row middle_row(i).
template <class MiddleRow, class Visit>
void sweep_segment(const Tiling& tiling, const Box& region, MiddleRow middle_row, int segments, int depth, int segment,
                   Visit visit) {
  const int middles[] = {middle_row(segment), middle_row(segment + 1)};
  const Range zs = region.range[Z], across = region.range[1];
  // Returns the first row of segment i in a pass. The cuts between segments slant about their middle.
  const auto first_row = [&](int i, int pass) {
    if (i == 0 || i == segments) return i ? zs.end : zs.begin;
    const int slant = pass * tiling.halo_width - (depth - 1) * tiling.halo_width / 2;
    const int middle = middles[i - segment];
    return max(zs.begin, min(zs.end, i % 2 ? middle - slant : middle + slant));
  };
  // The passes trail each other across the strips too. Along x, boxes have to start on a whole vector.
  const int skew = kDims == 2 ? (tiling.halo_width + kLanes - 1) / kLanes * kLanes : tiling.halo_width;
  const int last_front = first_row(segment + 1, depth - 1) + (depth - 1) * tiling.halo_width;

  for (int strip = across.begin; strip < across.end; strip += tiling.strip)
    for (int front = first_row(segment, 0); front < last_front; front += tiling.rows)
      for (int pass = 0; pass < depth; ++pass) {
        Box box = region;
        const int top = front - pass * tiling.halo_width, left = strip - pass * skew;
        box.range[Z] = {max(top, first_row(segment, pass)), min(top + tiling.rows, first_row(segment + 1, pass))};
        box.range[1] = {max(left, across.begin), strip + tiling.strip < across.end ? left + tiling.strip : across.end};
        if (!is_empty(box)) visit(pass, box);
      }
}

// Calls visit(0, box) for the boxes of one segment, if derivatives are computed along lines. A tile then has one pass.
// Where a line is cut shows in the last bit of the result, so the boxes do not depend on the shares, and a segment is a
// run of whole boxes.
template <class Visit>
void sweep_boxes(const Tiling& tiling, const Box& region, const RowShares& shares, int segment, Visit visit) {
  const Range zs = region.range[Z], across = region.range[1];
  const int strips = (across.end - across.begin - 1) / tiling.strip + 1;
  const int count = strips * ((zs.end - zs.begin - 1) / tiling.rows + 1);
  const auto first_box = [&](int i) { return i == shares.segments() ? count : int(count * shares.start(i) + 0.5f); };
  for (int number = first_box(segment); number < first_box(segment + 1); ++number) {
    const int top = zs.begin + number / strips * tiling.rows;
    const int left = across.begin + number % strips * tiling.strip;
    Box box = region;
    box.range[Z] = {top, min(top + tiling.rows, zs.end)};
    box.range[1] = {left, min(left + tiling.strip, across.end)};
    visit(0, box);
  }
}
