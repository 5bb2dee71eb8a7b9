// Constant-density acoustics: p_tt = v^2 laplace(p).
#pragma once
#include "physics/point.h"

// Input p; output its rate p_t; materials v^2 and any loss.
struct ScalarRate {
  static constexpr int kReach = kRadius > 2 * kPmlRadius - 1 ? kRadius : 2 * kPmlRadius - 1;
  static constexpr int kInputs = 1, kOutputs = 1, kMaterials = 1 + kLossy;
  static WG_INLINE constexpr bool differentiates(int, int) { return true; }

  template <class P>
  static WG_INLINE Value laplacian(const P& point) {
    Value sum = point.second(0);
    WG_UNROLL
    for (int axis = 1; axis < kDims; ++axis) sum += point.second(axis);
    return point.relaxed(sum);
  }

  template <class P>
  static WG_INLINE void update(const P& point) {
    point.advance(0, point.material(0) * laplacian(point));
  }
};

// The same with p_t left out. The least traffic is 4 words a cell: p, the older p and v^2 in, the new p out.
struct Scalar : ScalarRate {
  template <class P>
  static WG_INLINE void update(const P& point) {
    point.note_motion(0, 0);
    point.leap(point.material(0), laplacian(point));
  }
};
