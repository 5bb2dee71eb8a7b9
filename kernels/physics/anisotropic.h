// Hooke's law for any stiffness. wavegpu/_equations/anisotropic.py explains the method, and ElasticVelocity is the
// other half of the step.
//
// The stiffness is split in two. The nodal part acts on the nodes. The local part is one modulus for each shear stress,
// which acts where that stress lies. In a tilted medium the nodal part also takes the shear strains, which are
// interpolated to the nodes, and its shear stresses return by the transpose (Igel, Mora and Riollet 1995).
//
// All passes have the same materials, in this order: the compliance of each local modulus; the upper triangle of the
// nodal stiffness, row by row; and with attenuation the P modulus's loss, the shear loss and the P modulus.
// A whole step of a tilted medium in 3-D moves at least 340 bytes a cell in float32.
#pragma once
#include "physics/elastic.h"

// What the passes of an anisotropic solid share. Shear stress number n is stress (a, b).
struct Anisotropic {
  static constexpr int kStresses = ElasticVelocity::kInputs;
  static constexpr int kNormals = kFirstMotion ? 0 : kDims;
  static constexpr int kShears = kStresses - kNormals;
  static constexpr int kCoupled = kTilted ? kStresses : kNormals;  // how many strains the nodal stiffness acts on

  // The materials that follow the stiffnesses.
  static constexpr int kPLoss = kShears + kCoupled * (kCoupled + 1) / 2, kShearLoss = kPLoss + 1,
                       kPModulus = kPLoss + 2;

  // Calls visit(n, a, b) for each shear stress.
  template <class Visit>
  static WG_INLINE void for_shears(Visit visit) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      WG_UNROLL
      for (int b = kFirstMotion ? kFirstMotion : a + 1; b < kMotionEnd; ++b) visit(stress_index(a, b) - kNormals, a, b);
    }
  }

  // Computes all strain rates, each where its stress lies, and stores the velocities' artificial dissipation.
  template <class P>
  static WG_INLINE void compute_strains(const P& point, Value* strain) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) point.store_dissipation(a);
    WG_UNROLL
    for (int a = 0; a < kNormals; ++a) strain[a] = point.strain(a, a);
    compute_shear_strain<0, 1>(point, strain);
    compute_shear_strain<0, 2>(point, strain);
    compute_shear_strain<1, 2>(point, strain);
  }

  // Computes shear strain rate (a, b), if there is one. A loop over them can be too long for NVRTC to unroll.
  template <int a, int b, class P>
  static WG_INLINE void compute_shear_strain(const P& point, Value* strain) {
    if constexpr (kFirstMotion <= b && b < kMotionEnd) strain[stress_index(a, b)] = shear_strain(point, a, b);
  }

  // Applies the nodal stiffness to strain rates on the nodes. It advances the normal stresses, and in a tilted medium
  // leaves the rates of the shear stresses for FromNodes.
  template <class P>
  static WG_INLINE void apply_nodal_stiffness(const P& point, Value* strain) {
    // The whole stiffness relaxes with the shear loss. `isotropic_rate` then gives the P modulus its own loss instead.
    Value isotropic_rate = splat(0);
    Value rate[kCoupled + 1];  // one spare, as an array cannot be empty
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i) strain[i] = point.strain_hook(i, strain[i]);
    if constexpr (kLossy) {
      const Value p_loss = point.material(kPLoss), shear_loss = point.material(kShearLoss);
      WG_UNROLL
      for (int i = 0; i < kCoupled; ++i) {
        const StrainMemories memories = point.relax(i, strain[i]);
        const Value strain_relaxation = memories.add_to(point.stage.relaxation, shear_loss, splat(0));
        if (i < kNormals)
          isotropic_rate = memories.add_to(point.stage.relaxation, p_loss, isotropic_rate - strain_relaxation);
        strain[i] += strain_relaxation;
      }
      isotropic_rate *= point.material(kPModulus);
    }
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i)
      rate[i] = point.inject_hook(kStrain + i, i < kNormals ? isotropic_rate : splat(0));
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i) {
      WG_UNROLL
      for (int j = i; j < kCoupled; ++j) {
        const Value c_ij = point.material(kShears + i * (2 * kCoupled - 1 - i) / 2 + j);
        rate[i] = mad(c_ij, strain[j], rate[i]);
        if (j > i) rate[j] = mad(c_ij, strain[i], rate[j]);
      }
    }
    WG_UNROLL
    for (int i = 0; i < kCoupled; ++i) {
      if (i < kNormals)
        point.advance(i, rate[i]);
      else
        point.leave(i - kNormals, kNormals, point.times_jacobian(rate[i]));
    }
  }

  // Returns the local modulus of a shear stress. Unless it is kept there, it is the harmonic mean of those around it.
  template <class P>
  static WG_INLINE Value local_modulus(const P& point, int n, int a, int b) {
    if constexpr (kLayered) return quotient(1, point.material(n));
    if (kConforming && a == Z) return quotient(2, point.material(n) + point.material(n, b));
    return quotient(4, sum_of_four_nodes(point, n, a, b));
  }

  // Returns 1 where a shear stress lies within a solid, and 0 beside a fluid. The slip there is no strain of the solid.
  template <class P>
  static WG_INLINE Value solid_mask(const P& point, int n, int a, int b) {
    const Value modulus = local_modulus(point, n, a, b);
    return modulus / (modulus + Real(1e-20));
  }

  // Returns the part of a shear stress's rate that its local modulus makes of its strain rate.
  template <class P>
  static WG_INLINE Value local_rate(const P& point, int n, int a, int b, Value strain) {
    strain = point.strain_hook(kCoupled + n, strain);
    if constexpr (kLossy) {
      const Value loss = Real(0.25) * sum_of_four_nodes(point, kShearLoss, a, b);
      strain = point.relax(kCoupled + n, strain).add_to(point.stage.relaxation, loss, strain);
    }
    return point.inject_hook(kStrain + kCoupled + n, strain * local_modulus(point, n, a, b));
  }
};

// Advances all stresses of a medium that is not tilted, in one pass. The inputs are the velocities.
// It moves 24 words a cell in 3-D.
struct AlignedStress : Anisotropic {
  static constexpr int kInputs = kMotions, kOutputs = kStresses, kMaterials = kPLoss + 3 * kLossy;
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value strain[kStresses];
    compute_strains(point, strain);
    apply_nodal_stiffness(point, strain);
    for_shears([&](int n, int a, int b)
                   WG_INLINED { point.advance(kNormals + n, local_rate(point, n, a, b, strain[kNormals + n])); });
  }
};

// A tilted medium takes the five passes below, since a pass interpolates each value along one axis only.

// Pass 1 leaves all strain rates. The inputs are the velocities.
struct Strains : Anisotropic {
  static constexpr int kInputs = kMotions, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value strain[kStresses];
    compute_strains(point, strain);
    for_shears([&](int n, int a, int b) WG_INLINED { strain[kNormals + n] *= solid_mask(point, n, a, b); });
    WG_UNROLL
    for (int i = 0; i < kStresses; ++i) point.leave(i, 0, strain[i]);
  }
};

// Pass 2 interpolates each shear strain rate (a, b) along a, which takes it half of the way to the nodes.
struct TowardsNodes : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    for_shears([&](int n, int a, int) WG_INLINED { point.leave(n, 0, point.interpolate(n, a, /*to_half=*/false)); });
  }
};

// Pass 3 interpolates the shear strain rates along b, onto the nodes, and takes the normal ones from pass 1. It
// advances the normal stresses, and leaves the nodal part of the shear stresses' rates.
struct NormalStress : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = kNormals;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value strain[kStresses];
    WG_UNROLL
    for (int a = 0; a < kNormals; ++a) strain[a] = point.take(a);
    for_shears([&](int n, int, int b)
                   WG_INLINED { strain[kNormals + n] = point.interpolate(n, b, /*to_half=*/false); });
    apply_nodal_stiffness(point, strain);
  }
};

// Pass 4 interpolates the nodal part of each shear stress's rate along b, which takes it half of the way back.
struct FromNodes : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    for_shears([&](int n, int, int b) WG_INLINED { point.leave(n, 0, point.interpolate(n, b, /*to_half=*/true)); });
  }
};

// Pass 5 advances the shear stresses. It interpolates their nodal rates along a, and takes the shear strain rates from
// pass 1 for their local rates.
struct ShearStress : Anisotropic {
  static constexpr int kInputs = kShears, kOutputs = kShears, kMaterials = kShears;
  static WG_INLINE constexpr bool differentiates(int, int) { return false; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    for_shears([&](int n, int a, int b) WG_INLINED {
      const Value nodal_rate =
          solid_mask(point, n, a, b) * point.over_jacobian(a, b, point.interpolate(n, a, /*to_half=*/true));
      point.advance(n, local_rate(point, n, a, b, point.take(n)) + nodal_rate);
    });
  }
};
