// output' = input: pressure from its rate, displacement from velocity, and the sums that make snapshots.
#pragma once
#include "physics/point.h"

struct Drift {
  static constexpr int kReach = 0, kInputs = 1, kOutputs = 1;

  template <class P>
  static WG_INLINE void update(const P& point) {
    point.advance(0, point.input(0));
  }
};
