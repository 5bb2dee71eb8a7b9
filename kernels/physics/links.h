// The links between the rows of a layer that thins to a skin. wavegpu/_numerics/column_links.py explains the method.
//
// They act on what a pass and its sources have just added to some stresses. Columns do not depend on each other. Each
// takes four sweeps, in which a stress moves 7 words a cell if the column stays in the cache.
#pragma once
#include "physics/relaxation.h"

// Links the stresses of one column, or of a vector of columns. `Cells` has the type of the values, and reads and writes
// them. `column` is the offset of the column within a row.
template <class Cells, int kCount>
WG_INLINE void link_column(const Grid& grid, const Stage& stage, const Links& links, Offset column, int shot) {
  using V = typename Cells::Type;
  const Offset stride = grid.stride[Z], span = links.rows * stride, in_field = shot * grid.shot_stride + column;
  Real* const before = links.before + shot * kCount * span + column;
  Real* const work = links.work + shot * kCount * span + column;
  const auto table = [&](int number, Offset row)
                         WG_INLINED { return Cells::get(links.tables + number * span + column + row); };
  const auto lower = [&](int i, int j, Offset row) WG_INLINED { return table(4 * kCount + i * (i - 1) / 2 + j, row); };
  const auto stress = [&](int i, Offset row) WG_INLINED { return links.stresses[i] + in_field + row; };
  Offset hook_places[kCount] = {};  // picked by constant indices, or a GPU would copy `stage` to local memory
  WG_UNROLL
  for (int slot = 0; slot < kMaxHooks - kStrain; ++slot) {
    WG_UNROLL
    for (int i = 0; i < kCount; ++i)
      hook_places[i] |= stage.hooks.places[kStrain + slot] & -Offset(slot == links.slots[i]);
  }
  enum { kOwn, kAbove, kBelow, kCompliance };

  // The uncoupled increments q take the stresses' place for the time being, while `work` holds the sweeps' results.
  V carried[kCount] = {}, q[kCount];
  for (Offset row = 0; row < span; row += stride) {
    WG_UNROLL
    for (int i = 0; i < kCount; ++i) {
      q[i] = Cells::get(stress(i, row)) - Cells::get(before + i * span + row);
      WG_UNROLL
      for (int j = 0; j < i; ++j) q[i] -= lower(i, j, row) * q[j];
      Cells::set(stress(i, row), q[i]);
      carried[i] = table(4 * i + kOwn, row) * q[i] + (row ? table(4 * i + kAbove, row) * carried[i] : V{});
      Cells::set(work + i * span + row, carried[i]);
    }
  }
  for (Offset row = span - stride; row >= 0; row -= stride) {
    WG_UNROLL
    for (int i = 0; i < kCount; ++i) {
      carried[i] = Cells::get(work + i * span + row) + table(4 * i + kBelow, row) * carried[i];
      Cells::set(work + i * span + row, Real(2) * Cells::get(stress(i, row)) - carried[i]);
    }
  }
  for (Offset row = 0; row < span; row += stride) {
    WG_UNROLL
    for (int i = 0; i < kCount; ++i) {
      const V own = table(4 * i + kOwn, row) * Cells::get(work + i * span + row);
      carried[i] = own + (row ? table(4 * i + kAbove, row) * carried[i] : V{});
      Cells::set(work + i * span + row, carried[i]);
    }
  }
  for (Offset row = span - stride; row >= 0; row -= stride) {
    V strain[kCount];  // the change in each strain rate that the links amount to
    WG_UNROLL
    for (int i = 0; i < kCount; ++i) {
      carried[i] = Cells::get(work + i * span + row) + table(4 * i + kBelow, row) * carried[i];
      if constexpr (kLossy || kHasBornHooks)
        strain[i] = (carried[i] - Cells::get(stress(i, row))) * table(4 * i + kCompliance, row) * (1 / stage.step);
      V linked = Cells::get(before + i * span + row) + carried[i];
      WG_UNROLL
      for (int j = 0; j < i; ++j) linked += lower(i, j, row) * carried[j];
      Cells::set(stress(i, row), linked);
      Cells::set(before + i * span + row, linked);
    }
    WG_UNROLL
    for (int i = kCount - 1; i >= 0 && (kLossy || kHasBornHooks); --i) {
      WG_UNROLL
      for (int j = i + 1; j < kCount; ++j) strain[i] -= lower(j, i, row) * strain[j];
      const auto add_to = [&](Real* array, Real gain) WG_INLINED {
        Cells::set(array + in_field + row, Cells::get(array + in_field + row) + gain * strain[i]);
      };
      for (int m = 0; m < kMechanisms; ++m)
        add_to(memory_of(stage.relaxation.out, stage.relaxation, links.slots[i], m), links.memory_gains[m]);
      const int hook = kStrain + links.slots[i];
      if (kHasBornHooks && (stage.hooks.saved | stage.hooks.integrated) >> hook & 1)
        add_to(*stage.hooks.arrays + hook_places[i], stage.hooks.saved >> hook & 1 ? 1 : stage.step);
    }
  }
}

// Does the same for any number of stresses.
template <class Cells>
WG_INLINE void link_column(const Grid& grid, const Stage& stage, const Links& links, Offset column, int shot) {
  if (links.count == 1) link_column<Cells, 1>(grid, stage, links, column, shot);
  if (links.count == 2) link_column<Cells, 2>(grid, stage, links, column, shot);
  if (kDims == 3 && links.count == 3) link_column<Cells, kDims>(grid, stage, links, column, shot);
}
