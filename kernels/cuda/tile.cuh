// A block's tile of cells, and what the block does for it after the update: sources, seams and mirror images.
//
// blockIdx.x picks the tile and blockIdx.y the shot of a batch. wavegpu/_backends/cuda/tiles.py cuts the grid so that
// a seam's two rows, and the last two cells of any line, share a tile. No block then touches what another writes.
#pragma once
#include "cuda/value.cuh"
#include "physics/sparse.h"
#include "physics/strides.h"

// What acts along z in all the rows of a tile: nothing; a PML or a stable layer alone; or anything.
constexpr int kPlainRows = 0, kAbsorbingRows = 1, kAnyRows = 2;

struct Tile {
  Box box;
  int rows;
  int inner;  // whether it is as wide as a block, and no boundary, closure or seam acts in it
};

// What changes from shot to shot, or from step to step, is looked up on the device, so that a graph can be replayed.
struct Duties {
  const Tile* tiles;
  const Box* regions;   // the cells that each sample needs; null for all
  const Offset* clock;  // the step is *clock + ahead
  const Injection* injection;
  const int* owned;  // [shot][tile]: where the tile starts in the injection's order; null if there is none
  Real* const* outputs;
  const Interface* interfaces;
  const Wall* walls;
  int ahead, stride, interface_count, wall_count;
};

// The part of the block's tile that this step updates. It counts as inner only if that is its whole width.
WG_INLINE Tile active_tile(const Duties& duties) {
  Tile tile = duties.tiles[blockIdx.x];
  if (!duties.regions) return tile;
  const Box region = duties.regions[unsigned(*duties.clock + duties.ahead) / duties.stride];
  WG_UNROLL
  for (int axis = 0; axis < kDims; ++axis) {
    Range& range = tile.box.range[axis];
    const Range within = region.range[axis];
    if (axis != Z && (within.begin > range.begin || within.end < range.end)) tile.inner = false;
    range = {max(range.begin, within.begin), min(range.end, within.end)};
  }
  return tile;
}

WG_INLINE Near shot_start(const Grid& grid) { return int(blockIdx.y) * Near(grid.shot_stride); }

WG_INLINE int rank_in_block() { return threadIdx.y * blockDim.x + threadIdx.x; }

// Shares out the cells of the box at index 0 of an axis. `visit` is given their offsets, without the shot's.
template <class Visit>
WG_INLINE void for_face(const Grid& grid, const Box& box, int axis, Visit visit) {
  for (int cell = rank_in_block();; cell += blockDim.x * blockDim.y) {
    unsigned rest = cell;
    Offset offset = 0;
    WG_UNROLL
    for (int a = X; a >= 0; --a) {
      if (a == axis) continue;
      const unsigned size = box.range[a].end - box.range[a].begin;
      offset += (box.range[a].begin + rest % size) * stride_of(grid, a);
      rest /= size;
    }
    if (rest) return;
    visit(offset);
  }
}

WG_INLINE void mirror(const Grid& grid, const Wall& wall, const Box& box) {
  WG_UNROLL
  for (int axis = 0; axis < kDims; ++axis) {
    const Range range = box.range[axis];
    if (axis != wall.axis ||
        (wall.high != wall.periodic ? grid.size[axis] - range.end : range.begin) > WG_FIRST::kReach)
      continue;
    __syncthreads();
    for_face(grid, box, axis, [&](Offset offset) {
      Real* const line = wall.field + blockIdx.y * grid.shot_stride + offset;
      for (int k = 1; k <= WG_FIRST::kReach; ++k) {
        const Image image = image_of(wall, grid.size[axis], k);
        if (range.begin <= image.source && image.source < range.end)
          line[image.ghost * stride_of(grid, axis)] = wall.sign * line[image.source * stride_of(grid, axis)];
      }
    });
  }
}

// A thread owns an injected cell and sums its sources in order: no atomics, so a run repeats bit for bit.
WG_INLINE void finish_tile(const Grid& grid, const Duties& duties) {
  if (duties.owned) {
    const int* const owned = duties.owned + blockIdx.y * gridDim.x + blockIdx.x;
    if (const int first = owned[0], end = owned[1]; first < end) {
      const Injection& injection = *duties.injection;
      __syncthreads();
      for (int i = first + rank_in_block(); i < end; i += blockDim.x * blockDim.y) {
        const int row = injection.order[i];
        duties.outputs[injection.outputs[row]][injection.cells[row]] +=
            injected(injection, row, *duties.clock + duties.ahead);
      }
    }
  }
  if (duties.interface_count + duties.wall_count == 0) return;
  const Box box = duties.tiles[blockIdx.x].box;
  for (int i = 0; kFitted && i < duties.interface_count; ++i) {
    const Interface interface = duties.interfaces[i];
    if (interface.row < box.range[Z].begin || interface.row >= box.range[Z].end) continue;
    const Offset down = stride_of(grid, Z), row = blockIdx.y * grid.shot_stride + interface.row * down;
    __syncthreads();
    for_face(grid, box, Z, [&](Offset column) { join(interface, row + column, column, down); });
  }
  for (int i = 0; i < duties.wall_count; ++i) mirror(grid, duties.walls[i], box);
}
