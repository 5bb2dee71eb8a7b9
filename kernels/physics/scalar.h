// Constant-density acoustics: p_tt = v^2 laplace(p).
#pragma once
#include "physics/point.h"

// Advances the rate p_t, from which Drift then advances p. The input is p, and the materials are v^2 and, with
// attenuation, its loss. It moves 4 words a cell.
struct ScalarRate {
  // The CPML takes two staggered derivatives in a row, which can reach further than the stencil.
  static constexpr int kHaloWidth = kRadius > 2 * kPmlRadius - 1 ? kRadius : 2 * kPmlRadius - 1;
  static constexpr int kInputs = 1, kOutputs = 1, kMaterials = 1 + kLossy;
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  // Returns the Laplacian of p. It plays the part of the strain rate, for the Born hooks and for relaxation.
  template <class P>
  static WG_INLINE Value laplacian(const P& point) {
    Value sum = point.second_derivative(0);
    WG_UNROLL
    for (int axis = 1; axis < kDims; ++axis) sum += point.second_derivative(axis);
    return point.relaxed_strain(sum);
  }

  template <class P>
  static WG_INLINE void update(const P& point) {
    point.advance(0, point.material(0) * laplacian(point));
  }
};

// Advances p by a whole leapfrog step in one pass, without p_t. It has the input and the materials of ScalarRate.
// It moves 4 words a cell: p, the older p and v^2 in, and the new p out.
struct Scalar : ScalarRate {
  template <class P>
  static WG_INLINE void update(const P& point) {
    const Value squared_speed = point.local_material(0);
    point.velocity_hook(0, 0);  // the scalar equation saves p in the first velocity's hook
    point.leapfrog(squared_speed, laplacian(point));
  }
};
