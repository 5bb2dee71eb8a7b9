// P waves in a transversely isotropic medium. wavegpu/_equations/pseudo_acoustic.py explains the equations:
//
//     rho v' = -A grad(p) - N grad(r)        p' = -K div(A v)        r' = -L div(N v)
//
// N = 1 - n n^T is the projection across the symmetry axis n, and A = 1 + excess N.
//
// A tilted axis mixes the components of a vector. On a staggered grid those lie in different places, so they are
// interpolated to the nodes and return by the transpose. A step then has all six passes of this file, and in 3-D moves
// at least 244 bytes a cell in float32. Otherwise it has only PseudoVelocity, PseudoFluxes and PseudoPressure.
#pragma once
#include "physics/acoustic.h"

// What the pseudo-acoustic passes share.
struct PseudoAcoustic {
  // All passes have the same materials: rho, the excess, L, the components of n, K, and with attenuation the loss.
  static constexpr int kExcess = kDensities, kSecondModulus = kExcess + 1, kAxis = kExcess + 2;
  static constexpr int kModulus = kAxis + kDims, kLoss = kModulus + 1;

  // Returns a material's mean where velocity a lies.
  template <class P>
  static WG_INLINE Value mean_at_velocity(const P& point, int material, int a) {
    return kStaggered ? Real(0.5) * (point.material(material) + point.material(material, a)) : point.material(material);
  }

  // Computes the two vectors that make up the force, from the inputs p and r:
  //
  //     extra = excess grad(p) + grad(r)        total = grad(p) + extra        force = n n^T extra - total
  template <class P>
  static WG_INLINE void compute_gradients(const P& point, Value* extra, Value* total) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      const Value grad_p = point.save_hook(kGradient + a, point.force(a, point.stress_derivative(0, a, a), a != Z));
      const Value grad_r = point.force(a, point.stress_derivative(1, a, a), a != Z, /*system=*/1);
      extra[a] = point.inject_hook(kGradient + a, mad(mean_at_velocity(point, kExcess, a), grad_p, grad_r));
      total[a] = grad_p + extra[a];
    }
  }

  // Computes axial = n n^T vector, the part of a vector that lies along the symmetry axis. With kInterpolates,
  // `vector` is not read: the inputs hold that part on the nodes, and it is interpolated from there.
  template <class P>
  static WG_INLINE void project_on_axis(const P& point, const Value* vector, Value* axial) {
    Value dot = splat(0);
    WG_UNROLL
    for (int a = 0; a < kDims && kTilted && !kStaggered; ++a) dot = mad(point.material(kAxis + a), vector[a], dot);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      if constexpr (kInterpolates) {
        axial[a] = point.over_jacobian(a, Z, point.interpolate(a, a, /*to_half=*/true));
      } else {
        const Value n = mean_at_velocity(point, kAxis + a, a);
        axial[a] = n * (kTilted ? dot : n * vector[a]);
      }
    }
  }
};

// Leaves the two vectors of compute_gradients, first `extra` and then `total`. The inputs are p and r.
struct PseudoGradients : PseudoAcoustic {
  static constexpr int kInputs = 2, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value extra[kDims], total[kDims];
    compute_gradients(point, extra, total);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      point.leave(a, 0, extra[a]);
      point.leave(kDims + a, 0, total[a]);
    }
  }
};

// Interpolates its input vector to the nodes, and leaves there the part that lies along the symmetry axis.
struct AxialForce : PseudoAcoustic {
  static constexpr int kInputs = kDims, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value dot = splat(0), n[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      n[a] = point.material(kAxis + a);
      dot = mad(n[a], point.interpolate(a, a, /*to_half=*/false), dot);
    }
    dot = point.times_jacobian(dot);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.leave(a, 0, n[a] * dot);
  }
};

// Leaves the axial part of the velocity on the nodes, and stores the velocity's artificial dissipation.
struct AxialVelocity : AxialForce {
  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.store_dissipation(a);
    AxialForce::update(point);
  }
};

// Advances the velocities. The inputs are p and r. With kInterpolates they are what AxialForce left instead, and the
// pass takes `total` from PseudoGradients.
struct PseudoVelocity : PseudoAcoustic {
  static constexpr int kHaloWidth = kWideRadius > kDissipationRadius ? kWideRadius : kDissipationRadius;
  static constexpr int kInputs = kInterpolates ? kDims : 2, kOutputs = kDims,
                       kMaterials = kInterpolates ? kDensities : kModulus;
  static WG_INLINE constexpr int input_for(int a, int b) { return a == b ? 0 : -1; }
  static WG_INLINE constexpr bool differentiates(int input, int axis) { return !kInterpolates || input == axis; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value extra[kDims], total[kDims], axial[kDims];
    if constexpr (!kInterpolates) compute_gradients(point, extra, total);
    project_on_axis(point, extra, axial);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      const Value force = axial[a] - (kInterpolates ? point.take(a) : total[a]);
      point.advance(a, point.subtract_dissipation(a, buoyancy(point, a) * force));
    }
  }
};

// Leaves A v and then N v. The inputs are the velocities. With kInterpolates they are what AxialVelocity left instead,
// and the pass takes the velocities.
struct PseudoFluxes : PseudoAcoustic {
  static constexpr int kInputs = kDims, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value v[kDims], axial[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      if (!kInterpolates) point.store_dissipation(a);
      v[a] = kInterpolates ? point.take(a) : point.input(a);
    }
    project_on_axis(point, v, axial);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      const Value across = point.save_hook(kAcross + a, v[a] - axial[a]);
      point.leave(a, 0, point.inject_hook(kAcross + a, mad(mean_at_velocity(point, kExcess, a), across, v[a])));
      point.leave(kDims + a, 0, across);
    }
  }
};

// Advances p and r. The inputs are A v, which is system 0, and N v, which is system 1.
struct PseudoPressure : PseudoAcoustic {
  static constexpr int kInputs = 2 * kDims, kOutputs = 2, kMaterials = 0;
  static WG_INLINE constexpr bool differentiates(int input, int axis) { return input % kDims == axis; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int system = 0; system < 2; ++system) {
      Value divergence = point.strain(0, 0, system);
      WG_UNROLL
      for (int a = 1; a < kDims; ++a) divergence += point.strain(a, a, system);
      const Value modulus = point.material(system ? kSecondModulus : kModulus);
      point.advance(system,
                    point.inject_hook(kStrain + system, -modulus * point.relaxed_strain(divergence, system, kLoss)));
    }
  }
};
