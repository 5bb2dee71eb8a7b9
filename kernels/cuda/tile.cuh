// A block's tile of cells, and what the block does there after the update: it adds the sources, couples the interfaces
// and fills the ghost cells at walls.
//
// blockIdx.x picks the tile and blockIdx.y the shot of a batch. wavegpu/_backends/cuda/tiles.py cuts the grid so that
// an interface's two rows, and the last two cells of any line, share a tile. No block then touches what another writes.
#pragma once
#include "cuda/value.cuh"
#include "physics/sparse.h"
#include "physics/strides.h"

// The values of Tile::rows, which say what acts along z in all the rows of a tile.
constexpr int kPlainRows = 0;      // nothing
constexpr int kAbsorbingRows = 1;  // a CPML or a super-grid layer, and nothing else
constexpr int kAnyRows = 2;        // anything

struct Tile {
  Box box;
  int rows;
  int inner;  // whether it is as wide as a block, and has no boundary, SBP boundary row or interface
};

// The tiles of a launch, and the work that follows the update in them. What changes from shot to shot, or from step to
// step, is looked up in device memory, so that a CUDA graph can be replayed.
struct TileWork {
  const Tile* tiles;
  const Box* regions;   // [sample]: the cells to update; null for all cells
  const Offset* clock;  // the number of the step is *clock + ahead
  const Injection* injection;
  const int* owned;      // [shot][tile]: where the tile's rows start in Injection::order; null without sources
  Real* const* outputs;  // the fields that Injection::outputs counts
  const Interface* interfaces;
  const Wall* walls;
  int ahead;
  int stride;  // the steps in a sample
  int interface_count, wall_count;
};

// Returns the part of the block's tile that this step updates. It counts as inner only if it keeps its whole width.
WG_INLINE Tile active_tile(const TileWork& work) {
  Tile tile = work.tiles[blockIdx.x];
  if (!work.regions) return tile;
  const Box region = work.regions[unsigned(*work.clock + work.ahead) / work.stride];
  WG_UNROLL
  for (int axis = 0; axis < kDims; ++axis) {
    Range& range = tile.box.range[axis];
    const Range active = region.range[axis];
    if (axis != Z && (active.begin > range.begin || active.end < range.end)) tile.inner = false;
    range = {max(range.begin, active.begin), min(range.end, active.end)};
  }
  return tile;
}

// Returns the offset of the block's shot in a field.
WG_INLINE CellOffset shot_start(const Grid& grid) { return int(blockIdx.y) * CellOffset(grid.shot_stride); }

WG_INLINE int rank_in_block() { return threadIdx.y * blockDim.x + threadIdx.x; }

// Calls visit(offset) for each cell of a box's projection onto index 0 of an axis. The block's threads share out the
// cells. The offsets leave out the shot's start.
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

// Fills the ghost cells beyond a wall that copy cells of a box. A thread owns one line across the wall at a time.
// All threads of the block have to call this.
WG_INLINE void fill_ghosts(const Grid& grid, const Wall& wall, const Box& box) {
  WG_UNROLL
  for (int axis = 0; axis < kDims; ++axis) {
    const Range range = box.range[axis];
    // The cells to copy lie at the wall's own end of the axis, or at the other end if it is periodic.
    if (axis != wall.axis ||
        (wall.high != wall.periodic ? grid.size[axis] - range.end : range.begin) > WG_FIRST::kHaloWidth)
      continue;
    __syncthreads();
    for_face(grid, box, axis, [&](Offset offset) {
      Real* const line = wall.field + blockIdx.y * grid.shot_stride + offset;
      for (int k = 1; k <= WG_FIRST::kHaloWidth; ++k) {
        const GhostCopy copy = ghost_copy(wall, grid.size[axis], k);
        if (range.begin <= copy.source && copy.source < range.end)
          line[copy.ghost * stride_of(grid, axis)] = wall.sign * line[copy.source * stride_of(grid, axis)];
      }
    });
  }
}

// Adds the sources, couples the interfaces and fills the ghost cells of the block's tile. All its threads have to call
// this. A thread owns a source's cell and sums its terms in order. There are no atomics, so a run repeats bit for bit.
WG_INLINE void finish_tile(const Grid& grid, const TileWork& work) {
  if (work.owned) {
    const int* const starts = work.owned + blockIdx.y * gridDim.x + blockIdx.x;
    if (const int first = starts[0], end = starts[1]; first < end) {
      const Injection& injection = *work.injection;
      __syncthreads();
      for (int i = first + rank_in_block(); i < end; i += blockDim.x * blockDim.y) {
        const int row = injection.order[i];
        work.outputs[injection.outputs[row]][injection.cells[row]] +=
            source_term(injection, row, *work.clock + work.ahead);
      }
    }
  }
  if (work.interface_count + work.wall_count == 0) return;
  const Box box = work.tiles[blockIdx.x].box;
  for (int i = 0; kConforming && i < work.interface_count; ++i) {
    const Interface interface = work.interfaces[i];
    if (interface.row < box.range[Z].begin || interface.row >= box.range[Z].end) continue;
    const Offset stride_z = stride_of(grid, Z);
    const Offset row = blockIdx.y * grid.shot_stride + interface.row * stride_z;
    __syncthreads();
    for_face(grid, box, Z, [&](Offset column) { couple(interface, row + column, column, stride_z); });
  }
  for (int i = 0; i < work.wall_count; ++i) fill_ghosts(grid, work.walls[i], box);
}
