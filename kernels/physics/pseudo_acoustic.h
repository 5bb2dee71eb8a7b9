// P waves in a transversely isotropic medium. wavegpu/_equations/pseudo_acoustic.py has the equations.
//
// Every pass has the same materials: rho, the factor of N in A, L, the axis, K and any loss. Between the
// components of a staggered vector, a tilted axis needs an interpolation to the nodes and its transpose.
#pragma once
#include "physics/acoustic.h"

struct PseudoAcoustic {
  static constexpr int kExcess = 1, kSecondModulus = 2, kAxis = 3, kModulus = kAxis + kDims;

  template <class P>
  static WG_INLINE Value between(const P& point, int which, int a) {
    return kStaggered ? Real(0.5) * (point.material(which) + point.material(which, a)) : point.material(which);
  }

  // The force if N were 1: what is added to grad(p), and the whole. Inputs p and r.
  template <class P>
  static WG_INLINE void measure_gradients(const P& point, Value* added, Value* whole) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      const Value of_p = point.saved(kGradient + a, point.force(a, point.pull(0, a, a), a != Z));
      const Value of_r = point.force(a, point.pull(1, a, a), a != Z, 1);
      added[a] = point.injected(kGradient + a, mad(between(point, kExcess, a), of_p, of_r));
      whole[a] = of_p + added[a];
    }
  }

  // The part of a vector that lies along the axis. If that needs interpolating, the inputs have it on the nodes.
  template <class P>
  static WG_INLINE void measure_axial(const P& point, const Value* vector, Value* axial) {
    Value size = splat(0);
    WG_UNROLL
    for (int a = 0; a < kDims && kTilted && !kStaggered; ++a) size = mad(point.material(kAxis + a), vector[a], size);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      if constexpr (kInterpolates) {
        axial[a] = point.thinned(a, Z, point.midway(a, a, true));
      } else {
        const Value n = between(point, kAxis + a, a);
        axial[a] = n * (kTilted ? size : n * vector[a]);
      }
    }
  }
};

struct PseudoGradients : PseudoAcoustic {
  static constexpr int kInputs = 2, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value added[kDims], whole[kDims];
    measure_gradients(point, added, whole);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.leave(a, 0, added[a]), point.leave(kDims + a, 0, whole[a]);
  }
};

// Leaves the part of its input vector that lies along the axis, on the nodes.
struct AxialForce : PseudoAcoustic {
  static constexpr int kInputs = kDims, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value size = splat(0), n[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) n[a] = point.material(kAxis + a), size = mad(n[a], point.midway(a, a, false), size);
    size = point.thickened(size);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.leave(a, 0, n[a] * size);
  }
};

struct AxialVelocity : AxialForce {
  template <class P>
  static WG_INLINE void update(const P& point) {
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) point.measure_dissipation(a);
    AxialForce::update(point);
  }
};

// Outputs v. After the two passes that interpolating needs, it takes the whole gradients.
struct PseudoVelocity : PseudoAcoustic {
  static constexpr int kReach = kWideRadius > kDissipationRadius ? kWideRadius : kDissipationRadius;
  static constexpr int kInputs = kInterpolates ? kDims : 2, kOutputs = kDims, kMaterials = kInterpolates ? 1 : kModulus;
  static WG_INLINE constexpr int input_for(int a, int b) { return a == b ? 0 : -1; }
  static WG_INLINE constexpr bool differentiates(int input, int axis) { return !kInterpolates || input == axis; }

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value added[kDims], whole[kDims], axial[kDims];
    if constexpr (!kInterpolates) measure_gradients(point, added, whole);
    measure_axial(point, added, axial);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      const Value force = axial[a] - (kInterpolates ? point.taken(a) : whole[a]);
      point.advance(a, point.less_dissipation(a, buoyancy(point, a) * force));
    }
  }
};

// Leaves A v and N v. It has v as inputs, or after AxialVelocity it takes them.
struct PseudoFluxes : PseudoAcoustic {
  static constexpr int kInputs = kDims, kOutputs = 0;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value v[kDims], axial[kDims];
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      if (!kInterpolates) point.measure_dissipation(a);
      v[a] = kInterpolates ? point.taken(a) : point.input(a);
    }
    measure_axial(point, v, axial);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) {
      const Value across = point.saved(kAcross + a, v[a] - axial[a]);
      point.leave(a, 0, point.injected(kAcross + a, mad(between(point, kExcess, a), across, v[a])));
      point.leave(kDims + a, 0, across);
    }
  }
};

// Inputs A v and N v; outputs p and r.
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
      point.advance(system, point.injected(kStrain + system, -modulus * point.relaxed(divergence, system, kModulus + 1)));
    }
  }
};
