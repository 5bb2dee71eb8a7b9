// The CPU's loops over few cells: sources, the ghost cells at walls, and receivers.
#pragma once
#include "cpu/update.h"
#include "physics/sparse.h"

// Returns the first row of an injection whose cell is at or after `cell`, by bisection.
inline int first_at_or_after(const Injection& injection, Offset cell) {
  int low = 0, high = injection.count;
  while (low < high) {
    const int middle = low + (high - low) / 2;
    if (injection.cells[middle] < cell)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

// Adds one step's sources to those of a stage's output cells that lie in a box.
inline void inject_sources(const Grid& grid, const Stage& stage, const Injection& injection, const Box& box,
                           Offset step) {
  if (!injection.count || injection.cells[0] >= box.range[Z].end * grid.stride[Z] ||
      injection.cells[injection.count - 1] < box.range[Z].begin * grid.stride[Z])
    return;
  const Range xs = {box.range[X].begin, min(box.range[X].end, grid.size[X])};
  for_rows(grid, box, [&](int, int, Offset row) {
    for (int i = first_at_or_after(injection, row + xs.begin); i < injection.count && injection.cells[i] < row + xs.end;
         ++i)
      stage.out[injection.outputs[i]][injection.cells[i]] += source_term(injection, i, step);
  });
}

// Fills the ghost cells beyond a wall that copy cells of a box. The last half point is a ghost that the update has just
// cleared, so it is also filled when the box holds only the ghost.
inline void fill_ghosts(const Grid& grid, const Wall& wall, const Box& box, int halo_width) {
  const Range& range = box.range[wall.axis];
  for (int k = 1; k <= halo_width; ++k) {
    const GhostCopy copy = ghost_copy(wall, grid.size[wall.axis], k);
    const auto holds = [&](int index) { return range.begin <= index && index < range.end; };
    if (!holds(copy.source) && !holds(copy.ghost)) continue;
    Box sources = box;
    sources.range[wall.axis] = {copy.source, copy.source + 1};
    const Offset shift = (copy.ghost - copy.source) * grid.stride[wall.axis];
    const Range xs = sources.range[X];
    const Real sign = wall.sign;
    for_rows(grid, sources, [&](int, int, Offset row) {
      Real* source = wall.field + row;
      if (wall.axis == X)
        source[xs.begin + shift] = sign * source[xs.begin];
      else
        for (int x = xs.begin; x < xs.end; x += kLanes) store(source + x + shift, sign * load(source + x));
    });
  }
}

// Interpolates a field at some receivers, and stores one sample of their traces. The filter's rows are summed as
// vectors, and the lanes of that sum are then weighed along x.
inline void record(const Grid& grid, const Recording& recording, Range receivers, Offset sample) {
  const int* width = recording.width;
  for (Offset r = receivers.begin; r < receivers.end; ++r) {
    const Box filter_rows = {{{0, width[Z]}, {0, width[Y]}}};
    Real sum = 0;
    for (int x = 0; x < width[X]; x += kLanes) {
      Value column_sums = {};
      for_rows(grid, filter_rows, [&](int z, int y, Offset row) {
        Real weight = recording.weights[Z][r * width[Z] + z];
        if (kDims == 3) weight *= recording.weights[Y][r * width[Y] + y];
        column_sums = mad(weight, load(recording.field + recording.corners[r] + row + x), column_sums);
      });
      for (int lane = 0; lane < min(kLanes, width[X] - x); ++lane)
        sum += recording.weights[X][r * width[X] + x + lane] * column_sums[lane];
    }
    recording.traces[sample * recording.count + r] = sum;
  }
}
