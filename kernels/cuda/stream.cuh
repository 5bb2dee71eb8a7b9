// The fused pass for large grids, streaming along z.
//
// A thread owns one column, `depth` cells long, and a block a tile of columns. Neighbours along z wait in a queue
// of registers; those across come from a plane in shared memory. Each input is therefore read once, plus the rim
// of the tile and the two ends of the column. Splitting z as well keeps every multiprocessor busy.
#pragma once
#include "cuda/update.cuh"
#include "physics/equations.h"

constexpr int kTileX = kDims == 3 ? kWarp : kBlock / 2, kTileY = kDims == 3 ? kBlock / kWarp : 1;

template <class Physics>
struct StreamTaps {
  static constexpr int R = WG_FIRST::kReach, kRimY = kDims == 3 ? R : 0;
  static constexpr int kWidth = kTileX + 2 * R, kPlaneCells = kWidth * (kTileY + 2 * kRimY);

  Real queue[Physics::kInputs][2 * R + 1];  // only those that are read take registers
  const Real* centre;                       // this thread's cell in the first plane

  static WG_INLINE constexpr bool in_plane(int input) {
    return Physics::differentiates(input, X) || (kDims == 3 && Physics::differentiates(input, Y));
  }

  // Where an input's plane starts: after those of the inputs before it.
  static WG_INLINE constexpr int plane(int input) {
    int cells = 0;
    for (int i = 0; i < input; ++i) cells += in_plane(i) ? kPlaneCells : 0;
    return cells;
  }

  __device__ __forceinline__ Value at(int input, int axis, int k) const {
    return axis == Z ? queue[input][R + k] : centre[plane(input) + (axis == X ? k : k * kWidth)];
  }
};

// A kernel with one input gets 80 registers, and an elastic one 96 in 2-D and all that it needs in 3-D. Left to itself,
// ptxas takes many more, or fewer and spills.
template <class Physics>
constexpr int kLeastBlocks = (Physics::kInputs == 1 ? 768
                              : !kLayers            ? 0
                              : kDims == 2          ? 640
                                                    : kBlock) /
                             (kTileX * kTileY);

template <class Physics>
__global__ void __launch_bounds__(kTileX* kTileY, kLeastBlocks<Physics>)
    stream(const Grid grid, const Stage stage, const Active active, int depth) {
  using Taps = StreamTaps<Physics>;
  constexpr int R = Taps::R;
  __shared__ Real planes[Taps::plane(Physics::kInputs)];

  const unsigned tiles_x = (grid.size[X] + kTileX - 1) / kTileX,
                 tiles_y = kDims == 3 ? (grid.size[Y] + kTileY - 1) / kTileY : 1;
  const int left = blockIdx.x % tiles_x * kTileX, front = blockIdx.x / tiles_x % tiles_y * kTileY;
  const int top = blockIdx.x / tiles_x / tiles_y * depth, tx = threadIdx.x, ty = threadIdx.y;
  const Box region = region_of(grid, active);
  const int begin = max(top, region.range[Z].begin), end = min(top + depth, region.range[Z].end);
  if (begin >= end || !overlaps(region.range[X], left, kTileX)) return;
  if (kDims == 3 && !overlaps(region.range[Y], front, kTileY)) return;

  // Threads past the grid's edge load ghosts for the others, and never reach beyond the last ghost.
  const int x = left + tx, y = front + ty;
  const bool active_cell =
      x < grid.size[X] && overlaps(region.range[X], x, 1) && (kDims == 2 || overlaps(region.range[Y], y, 1));
  const auto column = [&](int dy, int dx) {
    const int row = kDims == 3 ? min(y + dy, grid.size[Y] + R - 1) : 0;
    return offset_of(grid, 0, row, min(x + dx, grid.size[X] + R - 1)) + blockIdx.y * grid.shot_stride;
  };
  Real* const centre = planes + (ty + Taps::kRimY) * Taps::kWidth + tx + R;
  Taps taps;
  taps.centre = centre;

  WG_UNROLL
  for (int i = 0; i < Physics::kInputs; ++i) {
    WG_UNROLL
    for (int k = -R; k < R; ++k)
      if (Physics::differentiates(i, Z))
        taps.queue[i][R + k + 1] = __ldg(stage.inputs[i] + column(0, 0) + (begin + k) * grid.stride[Z]);
  }
  for (int z = begin; z < end; ++z) {
    __syncthreads();  // the last plane has been read
    WG_UNROLL
    for (int i = 0; i < Physics::kInputs; ++i) {
      const Real* const level = stage.inputs[i] + z * grid.stride[Z];
      if (Physics::differentiates(i, Z)) {
        WG_UNROLL
        for (int k = 0; k < 2 * R; ++k) taps.queue[i][k] = taps.queue[i][k + 1];
        taps.queue[i][2 * R] = __ldg(level + column(0, 0) + R * grid.stride[Z]);
      }
      if (!Taps::in_plane(i)) continue;
      Real* const own = centre + Taps::plane(i);
      *own = Physics::differentiates(i, Z) ? taps.queue[i][R] : __ldg(level + column(0, 0));
      if (Physics::differentiates(i, X) && tx < R) {
        own[-R] = __ldg(level + column(0, -R));
        own[kTileX] = __ldg(level + column(0, kTileX));
      }
      if (kDims == 3 && Physics::differentiates(i, Y) && ty < R) {
        own[-R * Taps::kWidth] = __ldg(level + column(-R, 0));
        own[kTileY * Taps::kWidth] = __ldg(level + column(kTileY, 0));
      }
    }
    __syncthreads();
    if (active_cell) update_cell<Physics>(grid, stage, taps, z, y, x);
  }
}
