// The fused pass for large grids. Inner tiles stream along z, and the others march as in update.cuh.
//
// A thread owns one column of its tile. Neighbours along z wait in a queue of registers; those across come from a plane
// in shared memory. Each input is therefore read once, plus the rim of the tile and the two ends of the column.
// A plane waits on memory twice: for the fields, which are asked for ahead of both barriers, and for the materials.
#pragma once
#include "cuda/update.cuh"
#include "physics/equations.h"

// The block's shape in 3-D. In 2-D it is one row, of up to kBlock threads.
constexpr int kTileX = kDims == 3 ? kWarp : kBlock, kTileY = kBlock / kTileX;

template <class Physics>
struct StreamTaps : OldValues<Physics> {
  static constexpr int R = kRadius, kRimY = kDims == 3 ? R : 0;
  static constexpr int kWidth = kTileX + 2 * R, kPlaneCells = kWidth * (kTileY + 2 * kRimY);

  Real queue[Physics::kInputs][2 * R + 1];  // only those that are read take registers
  Real* centre;                             // this thread's cell in the first plane

  static WG_INLINE constexpr bool along_y(int input) { return kDims == 3 && Physics::differentiates(input, Y); }
  static WG_INLINE constexpr bool in_plane(int input) { return Physics::differentiates(input, X) || along_y(input); }

  // Where an input's plane starts: after those of the inputs before it. Written as a loop, it would stay one.
  template <int kCount = Physics::kInputs>
  static WG_INLINE constexpr int plane(int input) {
    if constexpr (kCount > 0) return plane<kCount - 1>(input) + (kCount <= input && in_plane(kCount - 1)) * kPlaneCells;
    return 0;
  }

  WG_INLINE Value at(int input, int axis, int k) const {
    return axis == Z ? queue[input][R + k] : centre[plane(input) + (axis == X ? k : k * kWidth)];
  }
};

template <class Physics, bool kOpening>
WG_INLINE void stream_tile(const Grid& grid, const Stage& stage, const Box& box) {
  using Taps = StreamTaps<Physics>;
  constexpr int R = Taps::R, kInputs = Physics::kInputs, kRounds = (2 * Taps::kRimY + kTileY - 1) / kTileY;
  __shared__ Real planes[Taps::plane(kInputs)];

  const int tx = threadIdx.x, ty = kDims == 3 ? threadIdx.y : 0;
  const Near down = stride_of(grid, Z), across = kDims == 3 ? stride_of(grid, Y) : 0;
  Near own = offset_of(grid, box.range[Z].begin, box.range[Y].begin + ty, box.range[X].begin + tx) + shot_start(grid);
  Taps taps;
  taps.centre = planes + (ty + Taps::kRimY) * Taps::kWidth + tx + R;

  // The rim is R cells on each side. The first 2 R threads along an axis take one each, so many cells from their own.
  const int aside = tx < R ? -R : int(blockDim.x) - R;
  const auto has_row = [&](int round) { return (round + 1) * kTileY <= 2 * R || round * kTileY + ty < 2 * R; };
  const auto ahead = [&](int round) { return round * kTileY + (round * kTileY + ty < R ? -R : kTileY - R); };

  WG_UNROLL
  for (int i = 0; i < kInputs; ++i) {
    WG_UNROLL
    for (int k = -R; k < R; ++k)
      if (Physics::differentiates(i, Z)) taps.queue[i][R + k + 1] = fetch(stage.inputs[i] + (own + k * down));
  }
  WG_NO_UNROLL
  for (int left = box.range[Z].end - box.range[Z].begin; left > 0; --left, own = unhoisted(own + down)) {
    Real middle[kInputs], beside[kInputs], beyond[kInputs][kRounds + 1];
    WG_UNROLL
    for (int i = 0; i < kInputs; ++i) {
      const Real* const input = stage.inputs[i];
      if (Physics::differentiates(i, Z)) {
        WG_UNROLL
        for (int k = 0; k < 2 * R; ++k) taps.queue[i][k] = taps.queue[i][k + 1];
        taps.queue[i][2 * R] = fetch(input + (own + R * down));
      }
      if (Taps::in_plane(i)) middle[i] = Physics::differentiates(i, Z) ? taps.queue[i][R] : fetch(input + own);
      if (Physics::differentiates(i, X) && tx < 2 * R) beside[i] = fetch(input + (own + aside));
      WG_UNROLL
      for (int round = 0; round < kRounds; ++round)
        if (Taps::along_y(i) && has_row(round)) beyond[i][round] = fetch(input + (own + ahead(round) * across));
    }
    taps.request(stage, own);

    __syncthreads();  // the last plane has been read
    WG_UNROLL
    for (int i = 0; i < kInputs; ++i) {
      Real* const cell = taps.centre + Taps::plane(i);
      if (Taps::in_plane(i)) *cell = middle[i];
      if (Physics::differentiates(i, X) && tx < 2 * R) cell[aside] = beside[i];
      WG_UNROLL
      for (int round = 0; round < kRounds; ++round)
        if (Taps::along_y(i) && has_row(round)) cell[ahead(round) * Taps::kWidth] = beyond[i][round];
    }
    __syncthreads();
    update_cell<Physics, kOpening, Zone::kQuiet>(grid, stage, taps, 0, 0, 0, own - shot_start(grid));  // needs no index
  }
}

WG_INLINE constexpr int streaming_registers(bool opening) {
  if (kLayers && kDims == 3 && kRadius > (has_hooks(opening) ? 5 : 6)) return 255;
  if (kLayers) return with_wide_offsets(has_hooks(opening) || kRadius > 4 || kMechanisms > 3 ? 128 : 80);
  if (has_hooks(opening)) return kRadius > 4 ? 128 : 80;
  // In 3-D, 48 would let one more block run, but the absorbers' loops would then spill or wait twice as often.
  return kRadius > 4 || kLossy || kLoadsConstants || sizeof(Near) > 4 ? 80 : kDims == 3 ? 64 : 48;
}

template <class Physics, bool kOpening = false>
__global__ void __launch_bounds__(kBlock, blocks_with(streaming_registers(kOpening)))
    stream(const Grid grid, const Stage stage, const Duties duties) {
  const Tile tile = active_tile(duties);
  if (tile.inner)
    stream_tile<Physics, kOpening>(grid, stage, tile.box);
  else
    march<Physics, kOpening>(grid, stage, tile);
  finish_tile(grid, duties);
}
