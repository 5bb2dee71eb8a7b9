// The fused pass: stencil, absorbers, update, sources and images.
#pragma once
#include "cuda/tile.cuh"
#include "physics/drift.h"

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

template <class Physics, bool kOpening, Zone zone, int kAbsorbing = 0, class Taps>
WG_INLINE void update_cell(const Grid& grid, const Stage& stage, const Taps& taps, int z, int y, int x, Near offset) {
  Point<Taps, zone, kAbsorbing, kOpening> point{grid, device_weights, stage, taps, {z, y}, offset, int(blockIdx.y), x};
  point.index[X] = x;
  Physics::update(point);
}

// Updates the column at (y, x) in some rows; in 2-D, every blockDim.y-th cell of it.
template <class Physics, bool kOpening, Zone zone, int kAbsorbing = 0>
WG_INLINE void march_column(const Grid& grid, const Stage& stage, Range rows, int y, int x) {
  WG_NO_UNROLL
  for (int z = rows.begin + (kDims == 2) * threadIdx.y; z < rows.end; z += kDims == 2 ? blockDim.y : 1) {
    const int column = unhoisted(x), row = kDims == 3 ? unhoisted(y) : 0;
    const Near offset = offset_of(grid, z, row, column);
    CachedTaps<Physics> taps{{}, grid, stage, offset + shot_start(grid)};
    taps.request(stage, taps.offset);
    update_cell<Physics, kOpening, zone, kAbsorbing>(grid, stage, taps, z, row, column, offset);
  }
}

WG_INLINE bool holds(const Range& range, int begin, int end) { return range.begin <= begin && end <= range.end; }

// Each slab takes time to compile. It gains nothing without a stencil, and little in one step of a sample.
template <class Physics>
constexpr bool kHasSlabs = kRadius > 0;
template <>
constexpr bool kHasSlabs<Drift> = false;

constexpr int kGeneral = -1;

// The mask of the axes along which a column is in a PML or a stable layer, or kGeneral if any other boundary acts on
// it. Where two absorbers meet it is kGeneral for the whole warp, which would otherwise run both loops in turn.
WG_INLINE int absorbing_axes(const Grid& grid, const Tile& tile, int y, int x) {
  if (tile.rows == kAnyRows) return kGeneral;
  int axes = (tile.rows == kAbsorbingRows) << Z;
  if (kDims == 3 && !holds(grid.quiet[Y], y, y + 1)) {
    if (holds(grid.unstretched[Y], y, y + 1)) return kGeneral;
    axes |= 1 << Y;
  }
  const int warp_begin = x - threadIdx.x % kWarp;
  const Range quiet = grid.quiet[X], clear = grid.unstretched[X];
  if (holds(quiet, warp_begin, warp_begin + kWarp)) return axes;
  if (axes || quiet.begin != clear.begin || quiet.end != clear.end) return kGeneral;
  return !holds(clear, x, x + 1) << X;
}

// A thread owns a column of the tile. A branch around a load makes the thread wait once more for memory, so inner
// columns and those of each side's absorber have loops without any.
template <class Physics, bool kOpening>
WG_INLINE void march(const Grid& grid, const Stage& stage, const Tile& tile) {
  const Box& box = tile.box;
  const int x = box.range[X].begin + threadIdx.x, y = kDims == 3 ? box.range[Y].begin + threadIdx.y : 0;
  if (x >= box.range[X].end || (kDims == 3 && y >= box.range[Y].end)) return;
  const int axes = absorbing_axes(grid, tile, y, x);
  const Range rows = box.range[Z];
  constexpr Zone kInner = kFitted ? Zone::kPlain : Zone::kQuiet, kSlab = Zone::kPlainSlab;
  if (axes == 0) return march_column<Physics, kOpening, kInner>(grid, stage, rows, y, x);
  if constexpr (kHasSlabs<Physics> && !kOpening) {
    if (axes == 1 << X) return march_column<Physics, kOpening, kSlab, 1 << X>(grid, stage, rows, y, x);
    if (axes == 1 << Z) return march_column<Physics, kOpening, kSlab, 1 << Z>(grid, stage, rows, y, x);
    if constexpr (kDims == 3)
      if (axes == 1 << Y) return march_column<Physics, kOpening, kSlab, 1 << Y>(grid, stage, rows, y, x);
  }
  march_column<Physics, kOpening, Zone::kAny>(grid, stage, rows, y, x);
}

// Left to itself, ptxas takes many more registers than it needs, or fewer and spills.
WG_INLINE constexpr int blocks_with(int registers) { return sizeof(Real) == 8 ? 1 : 65536 / (kBlock * registers); }

// Whether a kernel has any port open. Between two frames, a forward run's are those of a plain run.
WG_INLINE constexpr bool has_hooks(bool opening) { return opening || kIntegrated || kFiltered || kImposed; }

// Offsets of 64 bits take two registers each, so the larger kernels then get more.
WG_INLINE constexpr int with_wide_offsets(int registers) {
  return sizeof(Near) == 4 ? registers : registers < 128 && !kLossy ? 128 : 255;
}

WG_INLINE constexpr int marching_registers(bool opening) {
  if (!kLayers) return has_hooks(opening) || kLoadsConstants ? 80 : 64;
  if (kAnisotropic && kMechanisms > 3 && kMotions > kDims) return 255;
  if (kDims == 2) return has_hooks(opening) || kMechanisms > 3 ? 128 : kWideRadius > 6 ? 80 : 64;
  if (kWideRadius > (kIntegrated && kLossy ? 5 : 6)) return 255;
  return with_wide_offsets(has_hooks(opening) || kCurved || kRadius > 4 || kMechanisms > 3 ? 128 : 80);
}

// For grids that stay in cache, for rows that follow surfaces, and for derivatives that were computed before.
// Device memory sees each array about once. `kOpening` is for the first step of a sample of a linearised run.
template <class Physics, bool kOpening = false>
__global__ void __launch_bounds__(kBlock, blocks_with(marching_registers(kOpening)))
    update(const Grid grid, const Stage stage, const Duties duties) {
  march<Physics, kOpening>(grid, stage, active_tile(duties));
  finish_tile(grid, duties);
}
