// The kernel `update`, which runs any pass on the GPU: stencil, absorbers, time step, sources and ghost cells, fused.
//
// A block owns a tile (tile.cuh), and a thread marches down one column of it. Neighbours are read through the cache, so
// device memory sees each array about once: the words for a cell that the passes of kernels/physics count.
#pragma once
#include "cuda/tile.cuh"
#include "physics/drift.h"

// The values that a cell's outputs start from. They are loaded first, since a load cannot pass an output's store.
template <class Physics>
struct OldValues {
  Real values[Physics::kOutputs + 1];  // one spare, as an array cannot be empty

  WG_INLINE void load_old(const Stage& stage, CellOffset offset) {
    WG_UNROLL
    for (int i = 0; i < Physics::kOutputs; ++i) values[i] = load(stage.base[i] + offset);
  }

  WG_INLINE Value old(int output) const { return values[output]; }
};

// The Taps of physics/point.h, read through the read-only cache. That is safe because no pass writes its own inputs.
template <class Physics>
struct CachedTaps : OldValues<Physics> {
  const Grid& grid;
  const Stage& stage;
  CellOffset offset;

  WG_INLINE Value at(int input, int axis, int k) const {
    return fetch(stage.inputs[input] + (axis == X ? offset : offset + k * stride_of(grid, axis)) + (axis == X) * k);
  }
};

// Updates the cell (z, y, x), whose offset leaves out the shot's start.
template <class Physics, bool kOpening, Zone zone, int kAbsorbing = 0, class Taps>
WG_INLINE void update_cell(const Grid& grid, const Stage& stage, const Taps& taps, int z, int y, int x,
                           CellOffset offset) {
  Point<Taps, zone, kAbsorbing, kOpening> point{grid, device_weights, stage, taps, {z, y}, offset, int(blockIdx.y), x};
  point.index[X] = x;
  Physics::update(point);
}

// Updates the column at (y, x) in a range of rows. In 2-D, blockDim.y threads take a column's cells in turn.
template <class Physics, bool kOpening, Zone zone, int kAbsorbing = 0>
WG_INLINE void march_column(const Grid& grid, const Stage& stage, Range rows, int y, int x) {
  WG_NO_UNROLL
  for (int z = rows.begin + (kDims == 2) * threadIdx.y; z < rows.end; z += kDims == 2 ? blockDim.y : 1) {
    const int column = unhoisted(x), row = kDims == 3 ? unhoisted(y) : 0;
    const CellOffset offset = offset_of(grid, z, row, column);
    CachedTaps<Physics> taps{{}, grid, stage, offset + shot_start(grid)};
    taps.load_old(stage, taps.offset);
    update_cell<Physics, kOpening, zone, kAbsorbing>(grid, stage, taps, z, row, column, offset);
  }
}

WG_INLINE bool contains(const Range& range, int begin, int end) { return range.begin <= begin && end <= range.end; }

// Whether a pass has loops of its own for the absorbing slabs. Each takes time to compile, and gains nothing in a pass
// without a stencil. `march` also leaves them out with kOpening, which is only one step of a sample.
template <class Physics>
constexpr bool kHasSlabs = kRadius > 0;
template <>
constexpr bool kHasSlabs<Drift> = false;

constexpr int kGeneral = -1;

// Returns the mask of the axes along which a column is in a CPML or a super-grid layer, or kGeneral if any other
// boundary acts on it. Where two absorbers meet, the whole warp gets kGeneral, or it would run two loops in turn.
WG_INLINE int absorbing_axes(const Grid& grid, const Tile& tile, int y, int x) {
  if (tile.rows == kAnyRows) return kGeneral;
  int axes = (tile.rows == kAbsorbingRows) << Z;
  if (kDims == 3 && !contains(grid.quiet[Y], y, y + 1)) {
    if (contains(grid.unstretched[Y], y, y + 1)) return kGeneral;
    axes |= 1 << Y;
  }
  const int warp_begin = x - threadIdx.x % kWarp;
  const Range quiet = grid.quiet[X], unstretched = grid.unstretched[X];
  if (contains(quiet, warp_begin, warp_begin + kWarp)) return axes;
  if (axes || quiet.begin != unstretched.begin || quiet.end != unstretched.end) return kGeneral;
  return !contains(unstretched, x, x + 1) << X;
}

// Updates this thread's column of a tile. A branch around a load makes the thread wait once more for memory, so inner
// columns, and those in each side's absorber, have loops without such branches.
template <class Physics, bool kOpening>
WG_INLINE void march(const Grid& grid, const Stage& stage, const Tile& tile) {
  const Box& box = tile.box;
  const int x = box.range[X].begin + threadIdx.x, y = kDims == 3 ? box.range[Y].begin + threadIdx.y : 0;
  if (x >= box.range[X].end || (kDims == 3 && y >= box.range[Y].end)) return;
  const int axes = absorbing_axes(grid, tile, y, x);
  const Range rows = box.range[Z];
  constexpr Zone kInner = kConforming ? Zone::kPlain : Zone::kQuiet;
  constexpr Zone kSlab = Zone::kPlainSlab;
  if (axes == 0) return march_column<Physics, kOpening, kInner>(grid, stage, rows, y, x);
  if constexpr (kHasSlabs<Physics> && !kOpening) {
    if (axes == 1 << X) return march_column<Physics, kOpening, kSlab, 1 << X>(grid, stage, rows, y, x);
    if (axes == 1 << Z) return march_column<Physics, kOpening, kSlab, 1 << Z>(grid, stage, rows, y, x);
    if constexpr (kDims == 3)
      if (axes == 1 << Y) return march_column<Physics, kOpening, kSlab, 1 << Y>(grid, stage, rows, y, x);
  }
  march_column<Physics, kOpening, Zone::kAny>(grid, stage, rows, y, x);
}

constexpr int kMultiprocessorRegisters = 65536;

// Returns how many blocks fit on a multiprocessor if a thread has so many registers. As a launch bound, that sets the
// kernel's budget. Left to itself, ptxas takes many more registers than it needs, or fewer and spills. float64 kernels
// get the most that a thread can have.
WG_INLINE constexpr int resident_blocks(int registers) {
  return sizeof(Real) == 8 ? 1 : kMultiprocessorRegisters / (kBlock * registers);
}

// Returns whether any Born hook is active in a kernel. Between two saved wavefields a forward run has none, and so uses
// the kernels of a plain run.
WG_INLINE constexpr bool has_active_hooks(bool opening) {
  return opening || kIntegratedHooks || kFilteredHooks || kImposedStrains;
}

// Returns a budget of registers, raised if offsets have 64 bits, since each of those takes two registers.
WG_INLINE constexpr int with_wide_offsets(int registers) {
  return sizeof(CellOffset) == 4 ? registers : registers < 128 && !kLossy ? 128 : 255;
}

// Returns the budget of registers for a thread of `update`. tests/backends/test_nvrtc.py checks that none spills.
WG_INLINE constexpr int marching_registers(bool opening) {
  if (!kHasSuperGrid) return has_active_hooks(opening) || kLoadsConstants ? 80 : 64;
  if (kAnisotropic && kMechanisms > 3 && kMotions > kDims) return 255;
  if (kDims == 2) return has_active_hooks(opening) || kMechanisms > 3 ? 128 : kWideRadius > 6 ? 80 : 64;
  if (kWideRadius > (kIntegratedHooks && kLossy ? 5 : 6)) return 255;
  return with_wide_offsets(has_active_hooks(opening) || kCurved || kRadius > 4 || kMechanisms > 3 ? 128 : 80);
}

// Runs one pass. It serves grids that stay in cache, conforming grids, anisotropic media, and derivatives that were
// computed along lines. kOpening is for the first step of a sample in a linearised run.
template <class Physics, bool kOpening = false>
__global__ void __launch_bounds__(kBlock, resident_blocks(marching_registers(kOpening)))
    update(const Grid grid, const Stage stage, const TileWork work) {
  march<Physics, kOpening>(grid, stage, active_tile(work));
  finish_tile(grid, work);
}
