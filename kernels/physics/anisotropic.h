// Hooke's law for any stiffness. wavegpu/_equations/anisotropic.py has the method.
//
// Every pass has the same materials: each shear stress's own compliance, the upper triangle of the stiffness on the
// nodes, and with attenuation the losses of the P and of the shear modulus, and that P modulus.
#pragma once
#include "physics/elastic.h"

struct Anisotropic {
  static constexpr int kStresses = ElasticVelocity::kInputs, kNormals = kFirstMotion ? 0 : kDims;
  static constexpr int kShears = kStresses - kNormals, kCoupled = kTilted ? kStresses : kNormals;
  static constexpr int kLosses = kShears + kCoupled * (kCoupled + 1) / 2;

  // visit(number, a, b) for each shear stress.
  template <class Visit>
  static WG_INLINE void for_shears(Visit visit) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      WG_UNROLL
      for (int b = kFirstMotion ? kFirstMotion : a + 1; b < kMotionEnd; ++b) visit(stress(a, b) - kNormals, a, b);
    }
  }

  template <class P>
  static WG_INLINE void measure_strains(const P& point, Value* strain) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) point.measure_dissipation(a);
    WG_UNROLL
    for (int a = 0; a < kNormals; ++a) strain[a] = point.strain(a, a);
    for_shears([&](int n, int a, int b) { strain[kNormals + n] = shear_strain(point, a, b); });
  }

  // Advances the normal stresses, and leaves the nodes' share in the others.
  template <class P>
  static WG_INLINE void update_nodes(const P& point, Value* strain) {
    Value pressure = splat(0), rate[kCoupled + 1];
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i) strain[i] = point.strained(i, strain[i]);
    if constexpr (kLossy) {
      const Value loss = point.material(kLosses), shear_loss = point.material(kLosses + 1);
      WG_UNROLL
      for (int i = 0; i < kCoupled; ++i) {
        const Memories memories = point.relax(i, strain[i]);
        const Value part = memories.added(point.stage.relaxing, shear_loss, splat(0));
        if (i < kNormals) pressure = memories.added(point.stage.relaxing, loss, pressure - part);
        strain[i] += part;
      }
      pressure *= point.material(kLosses + 2);
    }
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i) rate[i] = point.injected(kStrain + i, i < kNormals ? pressure : splat(0));
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i) {
      WG_UNROLL
      for (int j = i; j < kCoupled; ++j) {
        const Value c = point.material(kShears + i * (2 * kCoupled - 1 - i) / 2 + j);
        rate[i] = mad(c, strain[j], rate[i]);
        if (j > i) rate[j] = mad(c, strain[i], rate[j]);
      }
    }
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i)
      i < kNormals ? point.advance(i, rate[i]) : point.leave(i - kNormals, kNormals, point.thickened(rate[i]));
  }

  template <class P>
  static WG_INLINE Value own_modulus(const P& point, int n, int a, int b) {
    if (kFitted && a == Z) return quotient(2, point.material(n) + point.material(n, b));
    return quotient(4, around(point, n, a, b));
  }

  // 1, or 0 beside a fluid. The slip there is no strain of the solid's.
  template <class P>
  static WG_INLINE Value within_solid(const P& point, int n, int a, int b) {
    const Value modulus = own_modulus(point, n, a, b);
    return modulus / (modulus + Real(1e-20));
  }

  // What a shear stress's own modulus makes of its strain.
  template <class P>
  static WG_INLINE Value own_rate(const P& point, int n, int a, int b, Value strain) {
    strain = point.strained(kCoupled + n, strain);
    if constexpr (kLossy) {
      const Value loss = Real(0.25) * around(point, kLosses + 1, a, b);
      strain = point.relax(kCoupled + n, strain).added(point.stage.relaxing, loss, strain);
    }
    return point.injected(kStrain + kCoupled + n, strain * own_modulus(point, n, a, b));
  }
};

// Where no shear strain acts on the nodes, one pass does all. Inputs v; outputs the stresses.
struct AlignedStress : Anisotropic {
  static constexpr int kInputs = kMotions, kOutputs = kStresses, kMaterials = kLosses + 3 * kLossy;
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value strain[kStresses];
    measure_strains(point, strain);
    update_nodes(point, strain);
    for_shears(
        [&](int n, int a, int b) { point.advance(kNormals + n, own_rate(point, n, a, b, strain[kNormals + n])); });
  }
};

// A tilted medium takes five, since each interpolation is along one axis. The first has inputs v.
struct Strains : Anisotropic {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value strain[kStresses];
    measure_strains(point, strain);
    for_shears([&](int n, int a, int b) { strain[kNormals + n] *= within_solid(point, n, a, b); });
    WG_UNROLL
    for (int i = 0; i < kStresses; ++i) point.leave(i, 0, strain[i]);
  }
};

struct TowardsNodes : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    for_shears([&](int n, int a, int) { point.leave(n, 0, point.midway(n, a, false)); });
  }
};

// Takes the normal strains.
struct NormalStress : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = kNormals;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value strain[kStresses];
    WG_UNROLL
    for (int a = 0; a < kNormals; ++a) strain[a] = point.taken(a);
    for_shears([&](int n, int, int b) { strain[kNormals + n] = point.midway(n, b, false); });
    update_nodes(point, strain);
  }
};

struct FromNodes : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    for_shears([&](int n, int, int b) { point.leave(n, 0, point.midway(n, b, true)); });
  }
};

// Takes the shear strains.
struct ShearStress : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = kShears, kMaterials = kShears;
  static WG_INLINE constexpr bool differentiates(int, int) { return false; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    for_shears([&](int n, int a, int b) {
      const Value shared = within_solid(point, n, a, b) * point.thinned(a, b, point.midway(n, a, true));
      point.advance(n, own_rate(point, n, a, b, point.taken(n)) + shared);
    });
  }
};
