// The time integral of a field: output' = input.
#pragma once
#include "physics/point.h"

// Advances a pressure from its rate, a displacement from its velocity, or one of the sums that make snapshots.
// It reads no neighbours, and moves 3 words a cell.
struct Drift {
  static constexpr int kHaloWidth = 0;
  static constexpr int kInputs = 1, kOutputs = 1;

  template <class P>
  static WG_INLINE void update(const P& point) {
    point.advance(0, point.input(0));
  }
};
