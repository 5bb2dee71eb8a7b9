// The velocity-stress system of isotropic elasticity.
//
// Normal stresses lie on nodes. A velocity lies half a cell along its own axis, and a shear stress half a cell
// along both of its axes. Materials are kept on nodes only and averaged here, which saves five arrays in 3-D.
#pragma once
#include "physics/acoustic.h"

// Returns which of a pass's arrays holds stress (a, b). The order is zz, (yy,) xx, and then the shear stresses.
// A run of SH waves alone has only the last two.
WG_INLINE constexpr int stress_index(int a, int b) { return a == b ? a : kDims + a + b - 1 - 3 * (kFirstMotion > 0); }

// Returns the engineering shear strain rate dv_a/db + dv_b/da, for a < b. Nothing varies along the motion of SH waves.
template <class P>
WG_INLINE Value shear_strain(const P& point, int a, int b) {
  return b < kDims ? point.strain(a, b) + point.strain(b, a) : point.strain(b, a);
}

// Returns the sum of a material over the four nodes around stress (a, b).
template <class P>
WG_INLINE Value sum_of_four_nodes(const P& point, int material, int a, int b) {
  return point.material(material) + point.material(material, a) + point.material(material, b) +
         point.material(material, a, b);
}

// Newton's law, which advances the velocities. The inputs are the stresses, and the material is rho.
// It takes the pressure of any flooded cavities. It moves 8 words a cell for P-SV waves in 2-D, and 13 in 3-D.
struct ElasticVelocity {
  static constexpr int kHaloWidth = kWideRadius > kDissipationRadius ? kWideRadius : kDissipationRadius;
  static constexpr int kInputs = kFirstMotion ? 2 : kDims * (2 * kMotions + 1 - kDims) / 2;
  static constexpr int kOutputs = kMotions, kMaterials = kDensities;
  static WG_INLINE constexpr int input_for(int a, int b) { return stress_index(a, b); }
  static WG_INLINE constexpr bool differentiates(int input, int axis) {
    const bool in_plane = !kFirstMotion && (input == stress_index(axis, 0) || input == stress_index(axis, 1));
    return in_plane || (kMotionEnd == 3 && input == stress_index(axis, 2));
  }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) {
      const int first_axis = a < kDims ? a : Z;
      Value divergence = point.stress_derivative(stress_index(a, first_axis), a, first_axis);
      WG_UNROLL
      for (int b = 0; b < kDims; ++b)
        if (b != first_axis) divergence += point.stress_derivative(stress_index(a, b), a, b);
      if (kFlooded && a < kDims) divergence -= point.across_flooded_wall(0, a);
      point.advance(velocity_index(a), point.subtract_dissipation(a, buoyancy(point, a) * point.force(a, divergence)));
    }
  }
};

// Hooke's law, which advances the stresses. The inputs are the velocities.
//
// The materials are lambda and 1 / mu, which is infinite in a fluid. A conforming grid also has 1 / mu on its half
// rows. With attenuation there follow the loss of the P modulus, and the shear loss over mu wherever 1 / mu is kept.
// It moves 10 words a cell for P-SV waves in 2-D and 17 in 3-D, and one more on a conforming grid.
struct ElasticStress {
  static constexpr int kModuli = 2 + kConforming;
  static constexpr int kLambda = 0, kShearCompliance = 1, kPLoss = kModuli, kShearLoss = kModuli + 1;  // the materials
  static constexpr int kInputs = kMotions, kOutputs = ElasticVelocity::kInputs, kMaterials = kModuli * (1 + kLossy);
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = kFirstMotion; a < kMotionEnd; ++a) point.store_dissipation(a);
    if constexpr (!kFirstMotion) update_normal_stresses(point);

    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      WG_UNROLL
      for (int b = kFirstMotion ? kFirstMotion : a + 1; b < kMotionEnd; ++b) {
        const Real samples = kConforming && a == Z ? 2 : 4;
        const Value mu = quotient(samples, sum_around_shear(point, kShearCompliance, a, b));  // the harmonic mean
        Value shear = point.strain_hook(stress_index(a, b), shear_strain(point, a, b), a, b);
        if constexpr (kLossy) {
          const Value loss = sum_around_shear(point, kShearLoss, a, b) * mu * (1 / samples);
          shear = point.relax(stress_index(a, b), shear).add_to(point.stage.relaxation, loss, shear);
        }
        point.advance(stress_index(a, b), point.inject_hook(kStrain + stress_index(a, b), mu * shear));
      }
    }
  }

 private:
  // Returns the sum of a material's samples around shear stress (a, b). Those are four nodes, or on a half row of a
  // conforming grid two samples of that half row, which the next material holds.
  template <class P>
  static WG_INLINE Value sum_around_shear(const P& point, int material, int a, int b) {
    if (kConforming && a == Z) return point.material(material + 1) + point.material(material + 1, b);
    return sum_of_four_nodes(point, material, a, b);
  }

  // Advances each normal stress by lambda times the dilatation, plus 2 mu times its strain. For attenuation that is
  // read as the P modulus times the dilatation, less 2 mu times the other normal strains, and each modulus relaxes
  // with its own loss.
  template <class P>
  static WG_INLINE void update_normal_stresses(const P& point) {
    Value strain[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) strain[a] = point.strain_hook(a, point.strain(a, a));
    Value isotropic_rate =
        point.material(kLambda) * (kDims == 3 ? strain[Z] + strain[Y] + strain[X] : strain[Z] + strain[X]);
    const Value twice_mu = quotient(2, point.material(kShearCompliance));
    if constexpr (kLossy) {
      const Value p_loss = point.material(kPLoss);
      const Value shear_loss = point.material(kShearLoss) * twice_mu * Real(0.5);
      // What relaxation adds to the dilatation, with the loss of the P modulus and with that of mu.
      Value p_relaxation = splat(0), shear_relaxation = splat(0);
      WG_UNROLL
      for (int a = 0; a < kDims; ++a) {
        const StrainMemories memories = point.relax(a, strain[a]);
        p_relaxation = memories.add_to(point.stage.relaxation, p_loss, p_relaxation);
        const Value strain_relaxation = memories.add_to(point.stage.relaxation, shear_loss, splat(0));
        shear_relaxation += strain_relaxation;
        strain[a] += strain_relaxation;
      }
      isotropic_rate =
          mad(point.material(kLambda) + twice_mu, p_relaxation, mad(-twice_mu, shear_relaxation, isotropic_rate));
    }
    WG_UNROLL
    for (int a = 0; a < kDims; ++a)
      point.advance(stress_index(a, a), point.inject_hook(kStrain + a, mad(twice_mu, strain[a], isotropic_rate)));
  }
};
