// The uniform fluid in a solid's flooded cavities. wavegpu/_equations/flood.py explains the method.
//
// The fluid has a pressure and velocities of its own, since it slips along the walls of the cells that it shares with
// the solid. Its rows are level, and it has no Born hooks. The two passes add 12 words a cell to a step in 3-D.
#pragma once
#include "physics/point.h"

// Advances the fluid's velocities, in the order of the axes. The input is its pressure.
struct FloodVelocity {
  static constexpr int kInputs = 1, kOutputs = kDims;
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a)
      point.advance(a, point.less_dissipation(a, -point.stage.flood.buoyancy * point.stress_derivative(0, a, a)));
  }
};

// Advances the fluid's pressure. The inputs are its velocities, and it takes those of the solid.
struct FloodPressure {
  static constexpr int kInputs = kDims, kOutputs = 1;
  static WG_INLINE constexpr bool differentiates(int input, int axis) { return input == axis; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value swelling = splat(0);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      point.measure_dissipation(a);
      swelling += point.strain(a, a) + point.across_flooded_wall(a, a);
    }
    if constexpr (kLossy)
      swelling = point.relax(0, swelling).add_to(point.stage.relaxation, splat(point.stage.flood.loss), swelling);
    point.advance(0, -point.stage.flood.modulus * swelling);
  }
};
