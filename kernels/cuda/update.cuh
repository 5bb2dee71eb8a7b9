// The fused pass: stencil, PML, update and sponge. blockIdx.y is the shot of a batch.
//
// Blocks are numbered along x alone, because the other two dimensions of a launch stop at 65535.
#pragma once
#include "cuda/value.cuh"
#include "physics/point.h"

// The cells that a step needs to update, looked up on the device so that a graph can be replayed.
struct Active {
  const Box* regions;  // by sample; null for the whole grid
  const Offset* clock;
  int ahead, stride;
};

__device__ __forceinline__ Box region_of(const Grid& grid, const Active& active) {
  if (active.regions) return active.regions[unsigned(*active.clock + active.ahead) / active.stride];
  return {{{0, grid.size[0]}, {0, grid.size[1]}, {0, grid.size[2]}}};
}

__device__ __forceinline__ bool overlaps(const Range& range, int begin, int count) {
  return begin < range.end && begin + count > range.begin;
}

template <class Physics, class Taps>
__device__ __forceinline__ void update_cell(const Grid& grid, const Stage& stage, const Taps& taps, int z, int y,
                                            int x) {
  Point<Taps, Zone::kAny> point{grid, device_weights, stage, taps, {z, y}, offset_of(grid, z, y, x), int(blockIdx.y)};
  point.index[X] = x;
  Physics::update(point);
}

// No pass writes what it reads as input, so neighbours come through the read-only cache.
struct GlobalTaps {
  const Grid& grid;
  const Stage& stage;
  Offset offset;

  __device__ __forceinline__ Value at(int input, int axis, int k) const {
    return __ldg(stage.inputs[input] + offset + k * stride_of(grid, axis));
  }
};

// In 3-D an elastic kernel gets 128 registers, and one with one input 64. Left to itself, ptxas takes fewer and spills.
template <class Physics>
constexpr int kLeastFlatBlocks = kDims == 2 ? 0
                                 : kLayers  ? 2
                                            : 4 * (Physics::kInputs == 1);

// For grids too small to fill the device with columns. A thread owns one cell, and a block a patch of blockDim.y
// rows. Such a grid's neighbours are in cache, so device memory sees each array about once.
template <class Physics>
__global__ void __launch_bounds__(kBlock, kLeastFlatBlocks<Physics>)
    update(const Grid grid, const Stage stage, const Active active) {
  const unsigned across = (grid.size[X] + blockDim.x - 1) / blockDim.x;
  const int x = blockIdx.x % across * blockDim.x + threadIdx.x;
  const unsigned row = blockIdx.x / across * blockDim.y + threadIdx.y;
  const int z = kDims == 3 ? row / grid.size[Y] : row, y = kDims == 3 ? row % grid.size[Y] : 0;
  const Box region = region_of(grid, active);
  if (x >= grid.size[X] || !overlaps(region.range[X], x, 1) || !overlaps(region.range[Z], z, 1)) return;
  if (kDims == 3 && !overlaps(region.range[Y], y, 1)) return;
  const GlobalTaps taps{grid, stage, offset_of(grid, z, y, x) + blockIdx.y * grid.shot_stride};
  update_cell<Physics>(grid, stage, taps, z, y, x);
}
