// The passes that prepare the slope terms of a curved grid, for whichever equation WG_FIRST belongs to.
#pragma once
#include "physics/acoustic.h"
#include "physics/elastic.h"

// Whether a stress acts on velocity a along a horizontal axis. A pressure does not act so on the vertical one.
WG_INLINE constexpr bool leans(int a) { return a != Z || WG_FIRST::input_for(Z, X) >= 0; }

// Before the stresses are updated. Inputs v.
struct SlopesOfVelocities {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a)
      if (leans(a)) point.prepare_strains(a);
  }
};

// Before the velocities are updated. Inputs are the stresses.
struct SlopesOfStresses {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) {
      Value sum = splat(0);
      WG_UNROLL
      for (int b = 1; b < kDims; ++b)
        if (WG_FIRST::input_for(a, b) >= 0) sum += point.leaning(WG_FIRST::input_for(a, b), a, b);
      if (leans(a)) point.leave(a, sum);
    }
  }
};
