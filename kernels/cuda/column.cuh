// One thread's loop down its column of a tile.
//
// In 3-D, the neighbours along z wait in a queue of registers, and what the next rows will need is prefetched. All
// other neighbours are read through the cache, where those of a tile meet. So device memory sees each array about once:
// the words for a cell that the passes of kernels/physics count.
#pragma once
#include "cuda/tile.cuh"
#include "physics/equations.h"

// The Taps of physics/point.h. Inputs are read through the read-only cache, since no pass writes its own.
template <class Physics, bool kHasQueue>
struct ColumnTaps {
  static constexpr int R = WG_FIRST::kHaloWidth;

  const Grid& grid;
  const Stage& stage;
  CellOffset offset;
  Value queue[Physics::kInputs][2 * R + 1];  // the column around this cell; only what is read takes registers
  Value olds[Physics::kOutputs + 1];         // one spare, as an array cannot be empty

  static WG_INLINE constexpr bool is_queued(int input) {
    if constexpr (kHasQueue) return Physics::differentiates(input, Z);
    return false;
  }

  // Fills the queues with all but their last value, one place further on than the row at `first` needs them.
  WG_INLINE void start_at(CellOffset first) {
    offset = first;
    WG_UNROLL
    for (int i = 0; i < Physics::kInputs; ++i) {
      WG_UNROLL
      for (int k = -R; k < R; ++k)
        if (is_queued(i)) queue[i][R + k + 1] = read(i, Z, k);
    }
  }

  // Moves on to the next row. The old values are loaded now, since a load cannot pass an output's store.
  WG_INLINE void move_to(CellOffset next) {
    offset = next;
    WG_UNROLL
    for (int i = 0; i < Physics::kInputs; ++i) {
      if (!is_queued(i)) continue;
      WG_UNROLL
      for (int k = 0; k < 2 * R; ++k) queue[i][k] = queue[i][k + 1];
      queue[i][2 * R] = read(i, Z, R);
    }
    WG_UNROLL
    for (int i = 0; i < Physics::kOutputs; ++i) olds[i] = load_once(stage.base[i] + offset);
  }

  WG_INLINE Value at(int input, int axis, int k) const {
    if (!is_queued(input)) return read(input, axis, k);
    if (axis == X) return shifted(k, [&](int start) { return start ? read(input, X, start) : queue[input][R]; });
    return axis == Z || k == 0 ? queue[input][R + k] : read(input, axis, k);
  }

  WG_INLINE Value old(int output) const { return olds[output]; }

 private:
  WG_INLINE Value read(int input, int axis, int k) const {
    return fetch_along(grid, stage.inputs[input], offset, axis, k);
  }
};

// Prefetches what the row at `offset` will be the first to read. The offset leaves out the shot's start.
template <class Physics>
WG_INLINE void prefetch_row(const Grid& grid, const Stage& stage, CellOffset offset) {
  constexpr bool kIsFirstHalf = kIsSame<Physics, WG_FIRST>;
  const CellOffset stride_z = stride_of(grid, Z), cell = offset + shot_start(grid);
  WG_UNROLL
  for (int i = 0; i < Physics::kInputs; ++i)
    prefetch(stage.inputs[i] + (cell + Physics::differentiates(i, Z) * kRadius * stride_z));
  WG_UNROLL
  for (int i = 0; i < Physics::kOutputs; ++i) prefetch(stage.base[i] + cell);
  WG_UNROLL
  for (int i = 0; i < Physics::kMaterials; ++i)
    prefetch(stage.material[i] + (offset + (kStaggered && kIsFirstHalf) * stride_z));
  WG_UNROLL
  for (int i = 0; i < kCurved * kMotions; ++i)
    prefetch(stage.layering.slopes[i] + (cell + kIsFirstHalf * kSbpRadius * stride_z));
  if (kIsFirstHalf && !kSecondOrder) return;

  // Each stress has a strain, and that may have memory variables, an integral and an imposed source.
  WG_UNROLL
  for (int slot = 0; slot < Physics::kOutputs; ++slot) {
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m) prefetch(memory_of(stage.relaxation.in, stage.relaxation, slot, m) + cell);
    if (kIntegratedHooks >> (kStrain + slot) & 1)
      prefetch(fetch_entry(stage.hooks.arrays) + stage.hooks.places[kStrain + slot] + cell);
    if (slot < kImposedStrains) prefetch(stage.hooks.imposed[slot] + cell);
  }
}

// How many rows ahead a thread prefetches. Further ahead, the cache would drop the values before they are used.
constexpr int kRowsAhead = kSecondOrder ? 2 : 1;

template <class Physics, bool kOpening>
struct ColumnLoop {
  // Updates a column in one kind of rows, with the boundaries of the axes in the mask kAbsorbing.
  template <Rows kRows, int kAbsorbing>
  static WG_INLINE void run(const Grid& grid, const Stage& stage, const Column& column) {
    constexpr bool kLooksAhead = kDims == 3 && kRadius && kEndsAHalf<Physics> && kRows != Rows::kAny;
    using Taps = ColumnTaps<Physics, kLooksAhead>;
    Taps taps{grid, stage};
    const auto prefetch_ahead = [&](int z, CellOffset offset, int rows) {
      if constexpr (kLooksAhead)
        if (z + rows < column.rows.end) prefetch_row<Physics>(grid, stage, offset + rows * stride_of(grid, Z));
    };
    const CellOffset top = offset_of(grid, column.rows.begin, column.y, column.x);
    taps.start_at(top + shot_start(grid));
    WG_UNROLL
    for (int rows = 1; rows < kRowsAhead; ++rows) prefetch_ahead(column.rows.begin, top, rows);
    WG_NO_UNROLL
    for (int z = column.rows.begin; z < column.rows.end; z += Column::row_step()) {
      const int x = unhoisted(column.x), y = kDims == 3 ? unhoisted(column.y) : 0;
      const CellOffset offset = offset_of(grid, z, y, x);
      taps.move_to(unhoisted(offset + shot_start(grid)));
      Point<Taps, Zone::kMasked, kAbsorbing, kRows, kOpening> point{grid,   device_weights, stage,           taps,
                                                                    {z, y}, offset,         int(blockIdx.y), x};
      point.index[X] = x;
      if constexpr (kMayHaveCpml<Physics>) point.template load_cpml_memories<Physics>();
      prefetch_ahead(z, offset, kRowsAhead);
      Physics::update(point);
    }
  }
};
