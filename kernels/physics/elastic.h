// The velocity-stress system of isotropic elasticity.
//
// Normal stresses lie on nodes. A velocity lies half a cell along its own axis, and a shear stress half a cell
// along both of its axes. Materials are kept on nodes only and averaged here, which saves five arrays in 3-D.
#pragma once
#include "physics/acoustic.h"

// Stresses are ordered zz, (yy,) xx, then the shears. SH waves alone have only the last two.
WG_INLINE constexpr int stress(int a, int b) { return a == b ? a : kDims + a + b - 1 - 3 * (kFirstMotion > 0); }

template <class P>
WG_INLINE Value shear_strain(const P& point, int a, int b) {
  return b < kDims ? point.strain(a, b) + point.strain(b, a) : point.strain(b, a);
}

// The sum of a material's nodes around stress (a, b).
template <class P>
WG_INLINE Value around(const P& point, int which, int a, int b) {
  return point.material(which) + point.material(which, a) + point.material(which, b) + point.material(which, a, b);
}

// Newton's law. Inputs are the stresses; outputs v; material rho.
struct ElasticVelocity {
  static constexpr int kReach = kWideRadius > kDissipationRadius ? kWideRadius : kDissipationRadius;
  static constexpr int kInputs = kFirstMotion ? 2 : kDims * (2 * kMotions + 1 - kDims) / 2, kOutputs = kMotions,
                       kMaterials = 1;
  static WG_INLINE constexpr int input_for(int a, int b) { return stress(a, b); }
  static WG_INLINE constexpr bool differentiates(int input, int axis) {
    const bool in_plane = !kFirstMotion && (input == stress(axis, 0) || input == stress(axis, 1));
    return in_plane || (kMotionEnd == 3 && input == stress(axis, 2));
  }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) {
      const int first = a < kDims ? a : Z;
      Value shares = point.pull(stress(a, first), a, first);
      WG_UNROLL
      for (int b = 0; b < kDims; ++b)
        if (b != first) shares += point.pull(stress(a, b), a, b);
      point.advance(motion(a), point.less_dissipation(a, buoyancy(point, a) * point.force(a, shares)));
    }
  }
};

// Hooke's law. Inputs v; outputs the stresses; materials lambda and 1 / mu, which is infinite in a fluid.
// Rows that follow surfaces have that on their half rows too. With attenuation there follow the loss of the P modulus,
// and that of mu times 1 / mu in the same places.
struct ElasticStress {
  static constexpr int kInputs = kMotions, kOutputs = ElasticVelocity::kInputs, kModuli = 2 + kFitted;
  static constexpr int kMaterials = kModuli * (1 + kLossy);
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) point.measure_dissipation(a);
    if constexpr (!kFirstMotion) update_normal_stresses(point);

    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      WG_UNROLL
      for (int b = kFirstMotion ? kFirstMotion : a + 1; b < kMotionEnd; ++b) {
        const Real count = kFitted && a == Z ? 2 : 4;
        const Value mu = quotient(count, beside(point, 1, a, b));
        Value shear = point.strained(stress(a, b), shear_strain(point, a, b), a, b);
        if constexpr (kLossy) {
          const Value loss = beside(point, kModuli + 1, a, b) * mu * (1 / count);
          shear = point.relax(stress(a, b), shear).added(point.stage.relaxing, loss, shear);
        }
        point.advance(stress(a, b), point.injected(kStrain + stress(a, b), mu * shear));
      }
    }
  }

 private:
  // Half rows that follow surfaces have samples of their own.
  template <class P>
  static WG_INLINE Value beside(const P& point, int which, int a, int b) {
    if (kFitted && a == Z) return point.material(which + 1) + point.material(which + 1, b);
    return around(point, which, a, b);
  }

  // A normal stress is the P modulus times the dilatation, less 2 mu times the other normal strains.
  template <class P>
  static WG_INLINE void update_normal_stresses(const P& point) {
    Value strain[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) strain[a] = point.strained(a, point.strain(a, a));
    Value common = point.material(0) * (kDims == 3 ? strain[Z] + strain[Y] + strain[X] : strain[Z] + strain[X]);
    const Value twice_mu = quotient(2, point.material(1));
    if constexpr (kLossy) {
      const Value loss = point.material(kModuli), shear_loss = point.material(kModuli + 1) * twice_mu * Real(0.5);
      Value whole = splat(0), all_parts = splat(0);
      WG_UNROLL
      for (int a = 0; a < kDims; ++a) {
        const Memories memories = point.relax(a, strain[a]);
        whole = memories.added(point.stage.relaxing, loss, whole);
        const Value part = memories.added(point.stage.relaxing, shear_loss, splat(0));
        all_parts += part, strain[a] += part;
      }
      common = mad(point.material(0) + twice_mu, whole, mad(-twice_mu, all_parts, common));
    }
    WG_UNROLL
    for (int a = 0; a < kDims; ++a)
      point.advance(stress(a, a), point.injected(kStrain + a, mad(twice_mu, strain[a], common)));
  }
};
