// The fused pass: stencil, absorbers, update, sources and images.
#pragma once
#include "cuda/tile.cuh"
#include "physics/point.h"

// The outputs' old values. They are asked for first, since a load could not pass another output's store.
template <class Physics>
struct OldValues {
  Real values[Physics::kOutputs + 1];

  WG_INLINE void request(const Stage& stage, Near offset) {
    WG_UNROLL
    for (int i = 0; i < Physics::kOutputs; ++i) values[i] = load(stage.base[i] + offset);
  }

  WG_INLINE Value old(int output) const { return values[output]; }
};

// No pass writes what it reads as input, so neighbours come through the read-only cache.
template <class Physics>
struct CachedTaps : OldValues<Physics> {
  const Grid& grid;
  const Stage& stage;
  Near offset;

  WG_INLINE Value at(int input, int axis, int k) const {
    return fetch(stage.inputs[input] + (axis == X ? offset : offset + k * stride_of(grid, axis)) + (axis == X) * k);
  }
};

template <class Physics, Zone zone, class Taps>
WG_INLINE void update_cell(const Grid& grid, const Stage& stage, const Taps& taps, int z, int y, int x, Near offset) {
  Point<Taps, zone> point{grid, device_weights, stage, taps, {z, y}, offset, int(blockIdx.y), x};
  point.index[X] = x;
  Physics::update(point);
}

// A thread owns a column of the box; in 2-D, every blockDim.y-th cell of one.
template <class Physics, Zone zone>
WG_INLINE void march(const Grid& grid, const Stage& stage, const Box& box) {
  const int x = box.range[X].begin + threadIdx.x, y = kDims == 3 ? box.range[Y].begin + threadIdx.y : 0;
  if (zone == Zone::kAny && (x >= box.range[X].end || (kDims == 3 && y >= box.range[Y].end))) return;
  WG_NO_UNROLL
  for (int z = box.range[Z].begin + (kDims == 2) * threadIdx.y; z < box.range[Z].end;
       z += kDims == 2 ? blockDim.y : 1) {
    const int column = unhoisted(x), row = kDims == 3 ? unhoisted(y) : 0;
    const Near offset = offset_of(grid, z, row, column);
    CachedTaps<Physics> taps{{}, grid, stage, offset + shot_start(grid)};
    taps.request(stage, taps.offset);
    update_cell<Physics, zone>(grid, stage, taps, z, row, column, offset);
  }
}

// Left to itself, ptxas takes many more registers than it needs, or fewer and spills.
WG_INLINE constexpr int blocks_with(int registers) { return sizeof(Real) == 8 ? 1 : 65536 / (kBlock * registers); }

WG_INLINE constexpr int marching_registers() {
  if (kPorted && kLayers) return kDims == 2 ? 128 : 255;
  if (!kLayers) return kPorted ? 80 : 64;
  if (kDims == 2) return kWideRadius > 6 || kMechanisms > 3 ? 80 : 64;
  return kWideRadius > 6 ? 255 : kCurved || kRadius > 4 || kMechanisms > 3 ? 128 : 80;
}

// For grids that stay in cache, for rows that follow surfaces, and for derivatives that were computed before.
// Device memory sees each array about once.
template <class Physics>
__global__ void __launch_bounds__(kBlock, blocks_with(marching_registers()))
    update(const Grid grid, const Stage stage, const Duties duties) {
  const Tile tile = active_tile(duties);
  if (tile.inner)
    march<Physics, kFitted ? Zone::kPlain : Zone::kQuiet>(grid, stage, tile.box);
  else
    march<Physics, Zone::kAny>(grid, stage, tile.box);
  finish_tile(grid, duties);
}
