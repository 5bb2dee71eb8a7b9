// The fused pass: stencil, PML, update and sponge.
#pragma once
#include "cuda/value.cuh"
#include "physics/point.h"

// No pass writes what it reads as input, so neighbours come through the read-only cache.
struct GlobalTaps {
  const Grid& grid;
  const Stage& stage;
  Offset offset;

  __device__ __forceinline__ Value at(int input, int axis, int k) const {
    return __ldg(stage.in[input] + offset + k * stride_of(grid, axis));
  }
};

// A thread owns one cell, and a block a patch of blockDim.y rows. Blocks are numbered along x alone, because
// the other two dimensions of a launch stop at 65535. Neighbours overlap within the patch and hit the cache,
// so device memory sees each array about once: 16 bytes a cell for Scalar in float32.
template <class Physics>
__global__ void __launch_bounds__(kBlock) update(const Grid grid, const Stage stage) {
  const unsigned across = (grid.size[X] + blockDim.x - 1) / blockDim.x;
  const int x = blockIdx.x % across * blockDim.x + threadIdx.x;
  const unsigned row = blockIdx.x / across * blockDim.y + threadIdx.y;
  const int z = kDims == 3 ? row / grid.size[Y] : row, y = kDims == 3 ? row % grid.size[Y] : 0;
  if (x >= grid.size[X] || z >= grid.size[Z]) return;

  const GlobalTaps taps{grid, stage, z * grid.stride[Z] + y * grid.stride[Y] + x};
  Point<GlobalTaps, true> point{grid, device_weights, stage, taps, {z, y}, taps.offset};
  point.index[X] = x;
  Physics::update(point);
}
