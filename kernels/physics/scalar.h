// Constant-density acoustics: p_tt = v^2 laplace(p).
#pragma once
#include "physics/point.h"

// Input p; material v^2. The least traffic is 4 words a cell: p, the older p and v^2 in, the new p out.
struct Scalar {
  static constexpr int kReach = kRadius > 2 * kPmlRadius - 1 ? kRadius : 2 * kPmlRadius - 1;

  template <class P>
  static WG_INLINE void update(const P& point) {
    Value laplacian = point.second(0);
    WG_UNROLL
    for (int axis = 1; axis < kDims; ++axis) laplacian += point.second(axis);
    point.leap(point.material(0) * laplacian);
  }
};
