// The kernel `update`, which runs any pass on the GPU: stencil, absorbers, time step, sources and ghost cells, fused.
//
// A block owns a tile (tile.cuh), and a thread marches down one column of it, which is a Value wide (column.cuh).
// Threads do not wait for each other until the tile is finished.
#pragma once
#include "cuda/column.cuh"
#include "cuda/tile.cuh"

constexpr int kEveryAxis = (1 << kDims) - 1;

// Returns the mask of the axes along which a boundary acts on any cell of this thread's warp. The whole warp gets the
// same mask, or it would run several loops in turn. A block's width in threads is a power of two.
WG_INLINE int bounded_axes(const Grid& grid, const Box& box) {
  const int width = min(int(blockDim.x), kWarp);
  const int x = box.range[X].begin + kLanes * (threadIdx.x & -width);
  int axes = !contains(grid.quiet[Z], box.range[Z].begin, box.range[Z].end) << Z;
  axes |= !contains(grid.quiet[X], x, min(x + kLanes * width, box.range[X].end)) << X;
  if (kDims == 3) {
    const int height = kWarp >> (__ffs(width) - 1), y = box.range[Y].begin + (threadIdx.y & -height);
    axes |= !contains(grid.quiet[Y], y, min(y + height, box.range[Y].end)) << Y;
  }
  return axes;
}

// Whether a pass has more loops than the general one. Each takes time to compile, and gains nothing without a stencil.
template <class Physics>
constexpr bool kHasFastLoops = kRadius > 0 && !kIsSame<Physics, Drift>;

// Updates this thread's column of a tile, with the shortest of the pass's loops that has all the code that it needs.
template <class Physics, bool kOpening>
WG_INLINE void march(const Grid& grid, const Stage& stage, const Tile& tile) {
  const Column column = column_in(tile.box);
  if (is_empty(column.rows)) return;
  using Loop = ColumnLoop<Physics, kOpening>;
  if constexpr (kHasFastLoops<Physics>) {
    const int axes = bounded_axes(grid, tile.box);
    if (!kConforming || tile.rows == int(Rows::kPlain)) {
      if (!axes) return Loop::template run<Rows::kPlain, 0>(grid, stage, column);
      // The scalar equation's CPML costs more than its stencil, so it pays to leave out that of the other axes.
      if constexpr (kSecondOrder && !kOpening) {
        if (axes == 1 << X) return Loop::template run<Rows::kPlain, 1 << X>(grid, stage, column);
        if (axes == 1 << Z) return Loop::template run<Rows::kPlain, 1 << Z>(grid, stage, column);
        if (kDims == 3 && axes == 1 << Y) return Loop::template run<Rows::kPlain, 1 << Y>(grid, stage, column);
      }
      return Loop::template run<Rows::kPlain, kEveryAxis>(grid, stage, column);
    }
    if constexpr (kCurved && !kOpening)
      if (tile.rows == int(Rows::kUneven)) return Loop::template run<Rows::kUneven, kEveryAxis>(grid, stage, column);
  }
  Loop::template run<Rows::kAny, kEveryAxis>(grid, stage, column);
}

constexpr int kMultiprocessorRegisters = 65536;

// From sm_100 on, an instruction cannot take its operand from constant memory, so the same code needs more registers.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 1000
constexpr bool kLoadsConstants = true;
#else
constexpr bool kLoadsConstants = false;
#endif

// Returns the budget of registers for a thread. Left to itself, ptxas takes many more than it needs, or fewer and
// spills. Few threads with many loads under way beat many that wait in turn, so the budgets are generous.
// tests/backends/test_nvrtc.py checks that no float32 kernel spills.
template <class Physics>
WG_INLINE constexpr int register_budget(bool opening) {
  const bool has_memories = Physics::kOutputs && (kLossy || kIntegratedHooks || kFilteredHooks);
  if (sizeof(Real) == 8 || sizeof(CellOffset) == 8 || kRadius > 4 || has_memories || opening) return 255;
  if (kHasSuperGrid && kEndsAHalf<Physics>) return kDims == 3 ? 255 : 168;
  return kLoadsConstants ? 168 : 128;
}

// Runs one pass. kOpening is for the first step of a sample in a linearised run.
template <class Physics, bool kOpening = false>
__global__ void __launch_bounds__(kTileThreads,
                                  kMultiprocessorRegisters / (kTileThreads * register_budget<Physics>(kOpening)))
    update(const Grid grid, const Stage stage, const TileWork work) {
  march<Physics, kOpening>(grid, stage, active_tile(work));
  inject_sources(work);
  close_seams(grid, work);
}
