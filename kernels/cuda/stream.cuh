// The kernel `stream`, for a pass on a large grid. Inner tiles stream along z, and the others march (update.cuh).
//
// A thread owns one column of its tile. Neighbours along z wait in a queue of registers; those across come from a plane
// in shared memory. Each input is therefore read once, plus the halo around the tile and at the column's two ends. So a
// cell moves little more than the words that the passes of kernels/physics count: 16 bytes for scalar waves in float32.
// A plane waits on memory twice: for the fields, which are loaded ahead of both barriers, and for the materials.
#pragma once
#include "cuda/update.cuh"
#include "physics/equations.h"

// The block's shape in 3-D. In 2-D it is one row, of up to kBlock threads.
constexpr int kTileX = kDims == 3 ? kWarp : kBlock, kTileY = kBlock / kTileX;

// The Taps of physics/point.h, read from the queue along z and from the shared planes along y and x.
template <class Physics>
struct StreamTaps : OldValues<Physics> {
  static constexpr int R = kRadius, kHaloY = kDims == 3 ? R : 0;
  static constexpr int kWidth = kTileX + 2 * R, kPlaneCells = kWidth * (kTileY + 2 * kHaloY);

  Real queue[Physics::kInputs][2 * R + 1];  // the column around this cell; only what is read takes registers
  Real* centre;                             // this thread's cell in the first plane

  static WG_INLINE constexpr bool reads_along_y(int input) { return kDims == 3 && Physics::differentiates(input, Y); }
  static WG_INLINE constexpr bool has_plane(int input) {
    return Physics::differentiates(input, X) || reads_along_y(input);
  }

  // Returns where an input's plane starts, which is after those of the inputs before it. This is a recursion because
  // the compiler would not fold a loop into a constant.
  template <int kCount = Physics::kInputs>
  static WG_INLINE constexpr int plane_start(int input) {
    if constexpr (kCount > 0)
      return plane_start<kCount - 1>(input) + (kCount <= input && has_plane(kCount - 1)) * kPlaneCells;
    return 0;
  }

  WG_INLINE Value at(int input, int axis, int k) const {
    return axis == Z ? queue[input][R + k] : centre[plane_start(input) + (axis == X ? k : k * kWidth)];
  }
};

// Updates an inner tile, plane by plane from the top. All threads of the block have to call this.
template <class Physics, bool kOpening>
WG_INLINE void stream_tile(const Grid& grid, const Stage& stage, const Box& box) {
  using Taps = StreamTaps<Physics>;
  constexpr int R = Taps::R, kInputs = Physics::kInputs;
  constexpr int kRounds = (2 * Taps::kHaloY + kTileY - 1) / kTileY;  // the rounds that the halo along y takes
  __shared__ Real planes[Taps::plane_start(kInputs)];

  const int tx = threadIdx.x, ty = kDims == 3 ? threadIdx.y : 0;
  const CellOffset stride_z = stride_of(grid, Z), stride_y = kDims == 3 ? stride_of(grid, Y) : 0;
  CellOffset offset =
      offset_of(grid, box.range[Z].begin, box.range[Y].begin + ty, box.range[X].begin + tx) + shot_start(grid);
  Taps taps;
  taps.centre = planes + (ty + Taps::kHaloY) * Taps::kWidth + tx + R;

  // The halo has R cells on each side. The first 2 R threads along x load one of them each, and so do the first 2 R
  // along y, in several rounds if the block has fewer rows. The shifts lead from a thread's cell to its halo cell.
  const int halo_shift_x = tx < R ? -R : int(blockDim.x) - R;
  const auto loads_halo_row = [&](int round) { return (round + 1) * kTileY <= 2 * R || round * kTileY + ty < 2 * R; };
  const auto halo_shift_y = [&](int round) { return round * kTileY + (round * kTileY + ty < R ? -R : kTileY - R); };

  // Fill the queues with all but their last value, one place further on than the first plane needs them.
  WG_UNROLL
  for (int i = 0; i < kInputs; ++i) {
    WG_UNROLL
    for (int k = -R; k < R; ++k)
      if (Physics::differentiates(i, Z)) taps.queue[i][R + k + 1] = fetch(stage.inputs[i] + (offset + k * stride_z));
  }
  WG_NO_UNROLL
  for (int remaining = box.range[Z].end - box.range[Z].begin; remaining > 0;
       --remaining, offset = unhoisted(offset + stride_z)) {
    // Move the queues on, and load this thread's cells of the plane into registers.
    Real centre[kInputs], halo_x[kInputs], halo_y[kInputs][kRounds + 1];
    WG_UNROLL
    for (int i = 0; i < kInputs; ++i) {
      const Real* const input = stage.inputs[i];
      if (Physics::differentiates(i, Z)) {
        WG_UNROLL
        for (int k = 0; k < 2 * R; ++k) taps.queue[i][k] = taps.queue[i][k + 1];
        taps.queue[i][2 * R] = fetch(input + (offset + R * stride_z));
      }
      if (Taps::has_plane(i)) centre[i] = Physics::differentiates(i, Z) ? taps.queue[i][R] : fetch(input + offset);
      if (Physics::differentiates(i, X) && tx < 2 * R) halo_x[i] = fetch(input + (offset + halo_shift_x));
      WG_UNROLL
      for (int round = 0; round < kRounds; ++round)
        if (Taps::reads_along_y(i) && loads_halo_row(round))
          halo_y[i][round] = fetch(input + (offset + halo_shift_y(round) * stride_y));
    }
    taps.load_old(stage, offset);

    __syncthreads();  // all threads have finished reading the last plane
    WG_UNROLL
    for (int i = 0; i < kInputs; ++i) {
      Real* const cell = taps.centre + Taps::plane_start(i);
      if (Taps::has_plane(i)) *cell = centre[i];
      if (Physics::differentiates(i, X) && tx < 2 * R) cell[halo_shift_x] = halo_x[i];
      WG_UNROLL
      for (int round = 0; round < kRounds; ++round)
        if (Taps::reads_along_y(i) && loads_halo_row(round))
          cell[halo_shift_y(round) * Taps::kWidth] = halo_y[i][round];
    }
    __syncthreads();
    // No boundary acts here, so the update does not use the cell's indices.
    update_cell<Physics, kOpening, Zone::kQuiet>(grid, stage, taps, 0, 0, 0, offset - shot_start(grid));
  }
}

// Returns the budget of registers for a thread of `stream`. tests/backends/test_nvrtc.py checks that none spills.
WG_INLINE constexpr int streaming_registers(bool opening) {
  if (kHasSuperGrid && kDims == 3 && kRadius > (has_active_hooks(opening) ? 5 : 6)) return 255;
  if (kHasSuperGrid) return with_wide_offsets(has_active_hooks(opening) || kRadius > 4 || kMechanisms > 3 ? 128 : 80);
  if (has_active_hooks(opening)) return kRadius > 4 ? 128 : 80;
  // In 3-D, 48 would let one more block run, but the absorbers' loops would then spill or wait twice as often.
  return kRadius > 4 || kLossy || kLoadsConstants || sizeof(CellOffset) > 4 ? 80 : kDims == 3 ? 64 : 48;
}

// Runs one pass that reads neighbours, for an isotropic medium on a rectangular grid.
// kOpening is for the first step of a sample in a linearised run.
template <class Physics, bool kOpening = false>
__global__ void __launch_bounds__(kBlock, resident_blocks(streaming_registers(kOpening)))
    stream(const Grid grid, const Stage stage, const TileWork work) {
  const Tile tile = active_tile(work);
  if (tile.inner)
    stream_tile<Physics, kOpening>(grid, stage, tile.box);
  else
    march<Physics, kOpening>(grid, stage, tile);
  finish_tile(grid, work);
}
