// Variable-density acoustics: rho v' = -grad(p) and p' = -K div(v).
//
// The pressure lies on the nodes. On a staggered grid, each velocity lies half a cell on along its own axis.
#pragma once
#include "physics/point.h"

// The densities are the first materials: one on the nodes, or in layered cells one for each velocity.
constexpr int kDensities = kLayered ? kMotions : 1;

// Returns 1 / rho where the velocity along `axis` lies.
template <class P>
WG_INLINE Value buoyancy(const P& point, int axis) {
  if constexpr (kLayered) return quotient(1, point.local_material(velocity_index(axis)));
  return quotient(2, point.material(0) + point.material(0, axis));
}

// Advances the velocities, in the order of the axes. The input is p, and the material is rho.
// It moves 6 words a cell in 2-D and 8 in 3-D.
struct AcousticVelocity {
  static constexpr int kHaloWidth = kWideRadius;
  static constexpr int kInputs = 1, kOutputs = kDims, kMaterials = kDensities;
  static WG_INLINE constexpr int input_for(int a, int b) { return a == b ? 0 : -1; }
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a)
      point.advance(a, point.subtract_dissipation(
                           a, -buoyancy(point, a) * point.force(a, point.stress_derivative(0, a, a), a != Z)));
  }
};

// Advances p. The inputs are the velocities, and the materials are the bulk modulus K and, with attenuation, its loss.
// It moves 5 words a cell in 2-D and 6 in 3-D.
struct AcousticPressure {
  static constexpr int kInputs = kDims, kOutputs = 1, kMaterials = 1 + kLossy;
  static WG_INLINE constexpr bool differentiates(int input, int axis) { return input == axis; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.store_dissipation(a);

    Value divergence = point.strain(0, 0);
    WG_UNROLL
    for (int a = 1; a < kDims; ++a) divergence += point.strain(a, a);
    point.advance(0, point.inject_hook(kStrain, -point.material(0) * point.relaxed_strain(divergence)));
  }
};
