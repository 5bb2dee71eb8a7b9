// The passes that prepare the slope terms of a curved grid, for whichever equation WG_FIRST belongs to.
#pragma once
#include "physics/point.h"

// Whether a stress acts on velocity a along a horizontal axis. A pressure does not act so on the vertical one.
WG_INLINE constexpr bool leans(int a) { return a != Z || WG_FIRST::input_for(Z, X) >= 0; }

// Before the stresses are updated. Inputs v.
struct SlopesOfVelocities {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int n = 0; n < kSystems * kMotions; ++n)
      if (const int a = kFirstMotion + n % kMotions; leans(a)) point.prepare_strains(a, n / kMotions);
  }
};

// Before the velocities are updated. Inputs are the stresses.
struct SlopesOfStresses {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int n = 0; n < kSystems * kMotions; ++n) {
      const int a = kFirstMotion + n % kMotions, system = n / kMotions;
      Value sum = splat(0);
      WG_UNROLL
      for (int b = 1; b < kDims; ++b)
        if (WG_FIRST::input_for(a, b) >= 0) sum += point.leaning(WG_FIRST::input_for(a, b) + system, a, b);
      if (leans(a)) point.leave_slope(a, system, sum);
    }
  }
};
