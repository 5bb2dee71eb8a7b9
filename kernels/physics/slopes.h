// The two passes that prepare the slope terms on curved rows, for whichever equation WG_FIRST belongs to.
//
// Each stores one array for each velocity in Layering::slopes, which the next pass reads. physics/curvilinear.h has
// the formulas and their symbols. For a 3-D solid they add 20 words a cell to a step, those reads included.
#pragma once
#include "physics/point.h"

// Returns whether velocity a has a slope term, which it does if a stress drives it along a horizontal axis.
// The vertical velocity of a fluid has none.
WG_INLINE constexpr bool has_slope_term(int a) { return a != Z || WG_FIRST::input_for(Z, X) >= 0; }

// Stores C v, before the stresses are updated. The inputs are the velocities.
struct SlopesOfVelocities {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int n = 0; n < kSystems * kMotions; ++n) {
      const int a = kFirstMotion + n % kMotions;
      if (has_slope_term(a)) point.store_velocity_dz(a, /*system=*/n / kMotions);
    }
  }
};

// Stores the sum of Tb (s stress) over the horizontal axes b, before the velocities are updated.
// The inputs are the stresses.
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
        if (WG_FIRST::input_for(a, b) >= 0) sum += point.slope_times_stress(WG_FIRST::input_for(a, b) + system, a, b);
      if (has_slope_term(a)) point.store_for_slope_term(a, system, sum);
    }
  }
};
