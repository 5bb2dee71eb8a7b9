// A block's tile of cells, and what the block does there after the update: it adds the sources, couples the interfaces
// and fills the ghost cells at walls.
//
// blockIdx.x picks the tile and blockIdx.y the shot of a batch. wavegpu/_backends/cuda/tiles.py cuts the grid so that
// an interface's two rows share a tile, and so do the last cells of any line. No block then touches what another
// writes.
#pragma once
#include "cuda/value.cuh"
#include "physics/sparse.h"
#include "physics/strides.h"

// The threads of a block. A multiprocessor then holds at least two blocks, so that one works while the other starts.
constexpr int kTileThreads = 128;

struct Tile {
  Box box;       // along x it starts on a whole Value
  int rows;      // the kind of all its rows, as a number of the enum Rows
  int has_seam;  // whether it has an interface, or cells that the ghost cells of a wall may copy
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

WG_INLINE bool is_empty(const Range& range) { return range.begin >= range.end; }
WG_INLINE bool contains(const Range& range, int begin, int end) { return range.begin <= begin && end <= range.end; }

// Returns the part of the block's tile that this step updates.
WG_INLINE Tile active_tile(const TileWork& work) {
  Tile tile = work.tiles[blockIdx.x];
  if (!work.regions) return tile;
  const Box region = work.regions[unsigned(*work.clock + work.ahead) / work.stride];
  WG_UNROLL
  for (int axis = 0; axis < kDims; ++axis) {
    Range& range = tile.box.range[axis];
    range = {max(range.begin, region.range[axis].begin), min(range.end, region.range[axis].end)};
  }
  return tile;
}

// The cells of a box that one thread owns. In 2-D, blockDim.y threads take a column's rows in turn.
struct Column {
  Range rows;
  int y, x;

  static WG_INLINE int row_step() { return kDims == 2 ? blockDim.y : 1; }
};

WG_INLINE Column column_in(const Box& box) {
  const int x = box.range[X].begin + kLanes * threadIdx.x, y = kDims == 3 ? box.range[Y].begin + threadIdx.y : 0;
  if (x >= box.range[X].end || (kDims == 3 && y >= box.range[Y].end)) return {};
  return {{box.range[Z].begin + (kDims == 2) * int(threadIdx.y), box.range[Z].end}, y, x};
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
      const auto is_in_box = [&](const GhostCopy& copy) {
        return range.begin <= copy.source && copy.source < range.end;
      };
      // All are loaded before any is stored, since a load could not pass a store.
      Real values[kMaxRadius];
      WG_UNROLL
      for (int k = 0; k < WG_FIRST::kHaloWidth; ++k)
        if (const GhostCopy copy = ghost_copy(wall, grid.size[axis], k + 1); is_in_box(copy))
          values[k] = line[copy.source * stride_of(grid, axis)];
      WG_UNROLL
      for (int k = 0; k < WG_FIRST::kHaloWidth; ++k)
        if (const GhostCopy copy = ghost_copy(wall, grid.size[axis], k + 1); is_in_box(copy))
          line[copy.ghost * stride_of(grid, axis)] = wall.sign * values[k];
    });
  }
}

// Adds the sources in the block's tile. All its threads have to call this. A thread owns a source's cell and sums its
// terms in order. There are no atomics, so a run repeats bit for bit.
WG_INLINE void inject_sources(const TileWork& work) {
  if (!work.owned) return;
  const int* const starts = work.owned + blockIdx.y * gridDim.x + blockIdx.x;
  const Range sources = {starts[0], starts[1]};
  if (is_empty(sources)) return;
  const Injection& injection = *work.injection;
  __syncthreads();
  for (int i = sources.begin + rank_in_block(); i < sources.end; i += blockDim.x * blockDim.y) {
    const int row = injection.order[i];
    work.outputs[injection.outputs[row]][injection.cells[row]] += source_term(injection, row, *work.clock + work.ahead);
  }
}

// Couples the interfaces and fills the ghost cells of the block's tile. All its threads have to call this.
WG_INLINE void close_seams(const Grid& grid, const TileWork& work) {
  if (work.interface_count + work.wall_count == 0 || !work.tiles[blockIdx.x].has_seam) return;
  const Box box = work.tiles[blockIdx.x].box;
  for (int i = 0; kConforming && i < work.interface_count; ++i) {
    const Interface interface = work.interfaces[i];
    if (interface.row < box.range[Z].begin || interface.row >= box.range[Z].end) continue;
    const Offset stride_z = stride_of(grid, Z);
    const Offset row = blockIdx.y * grid.shot_stride + interface.row * stride_z;
    __syncthreads();
    for_face(grid, box, Z, [&](Offset column) {
      if (column % kLanes == 0) couple(interface, row + column, column, stride_z);
    });
  }
  for (int i = 0; i < work.wall_count; ++i) fill_ghosts(grid, work.walls[i], box);
}
