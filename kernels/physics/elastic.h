// The velocity-stress system of isotropic elasticity.
//
// Normal stresses lie on nodes. A velocity lies half a cell along its own axis, and a shear stress half a cell
// along both of its axes. Materials are kept on nodes only and averaged here, which saves five arrays in 3-D.
#pragma once
#include "physics/acoustic.h"

// Stresses are ordered zz, (yy,) xx, then the shears.
WG_INLINE constexpr int stress(int a, int b) { return a == b ? a : kDims + a + b - 1; }

// Newton's law. Inputs are the stresses; outputs v; material rho.
struct ElasticVelocity {
  static constexpr int kReach = kWideRadius > kFrictionRadius ? kWideRadius : kFrictionRadius;
  static constexpr int kInputs = kDims * (kDims + 1) / 2, kOutputs = kDims, kMaterials = 1;
  static WG_INLINE constexpr int input_for(int a, int b) { return stress(a, b); }
  static WG_INLINE constexpr bool differentiates(int input, int axis) {
    return input == stress(axis, Z) || input == stress(axis, Y) || input == stress(axis, X);
  }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      Value shares = point.pull(stress(a, a), a, a);
      WG_UNROLL
      for (int b = 0; b < kDims; ++b)
        if (b != a) shares += point.pull(stress(a, b), a, b);
      point.advance(a, point.less_friction(a, buoyancy(point, a) * point.force(a, shares)));
    }
  }
};

// Hooke's law. Inputs v; outputs the stresses; materials lambda and 1 / mu, which is infinite in a fluid.
// Rows that follow surfaces have that on their half rows too.
struct ElasticStress {
  static constexpr int kInputs = kDims, kOutputs = ElasticVelocity::kInputs, kMaterials = 2 + kFitted;
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.measure_friction(a);

    Value strain[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) strain[a] = point.strain(a, a);
    const Value dilatation =
        point.material(0) * (kDims == 3 ? strain[Z] + strain[Y] + strain[X] : strain[Z] + strain[X]);
    const Value twice_mu = quotient(2, point.material(1));
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.advance(stress(a, a), mad(twice_mu, strain[a], dilatation));

    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      WG_UNROLL
      for (int b = a + 1; b < kDims; ++b) {
        const Value mu = kFitted && a == Z ? quotient(2, point.material(2) + point.material(2, b))
                                           : quotient(4, point.material(1) + point.material(1, a) +
                                                             point.material(1, b) + point.material(1, a, b));
        point.advance(stress(a, b), mu * (point.strain(a, b) + point.strain(b, a)));
      }
    }
  }
};
