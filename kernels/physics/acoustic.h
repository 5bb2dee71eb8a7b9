// Variable-density acoustics: rho v' = -grad(p) and p' = -K div(v).
#pragma once
#include "physics/point.h"

// 1 / rho where velocity component `axis` lies, from material 0.
template <class P>
WG_INLINE Value buoyancy(const P& point, int axis) {
  return quotient(2, point.material(0) + point.material(0, axis));
}

// Input p; outputs v in the order of the axes; material rho.
struct AcousticVelocity {
  static constexpr int kReach = kWideRadius, kInputs = 1, kOutputs = kDims, kMaterials = 1;
  static WG_INLINE constexpr int input_for(int a, int b) { return a == b ? 0 : -1; }
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a)
      point.advance(a, point.less_dissipation(a, -buoyancy(point, a) * point.force(a, point.pull(0, a, a), a != Z)));
  }
};

// Inputs v; output p; materials K and any loss.
struct AcousticPressure {
  static constexpr int kInputs = kDims, kOutputs = 1, kMaterials = 1 + kLossy;
  static WG_INLINE constexpr bool differentiates(int input, int axis) { return input == axis; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.measure_dissipation(a);

    Value divergence = point.strain(0, 0);
    WG_UNROLL
    for (int a = 1; a < kDims; ++a) divergence += point.strain(a, a);
    point.advance(0, point.injected(kStrain, -point.material(0) * point.relaxed(divergence)));
  }
};
