// Derivatives on rows that follow surfaces. wavegpu/_grid/layering.py has the method.
//
// A block's rows are J times as far apart as where it is thickest, and have a slope s along each horizontal axis b.
// With D a staggered derivative, C an unstaggered one along z and T an interpolation, which Point weighs for its
// absorbers:
//
//     dv/dz = Dz v / J      dv/db = Db v - (s / J) Tb C v
//
// The forces are minus the transposes. C v, and the sum of Tb (s stress), each take a short pass of their own, so that
// every stencil lies along one axis.
#pragma once
#include "physics/strides.h"

struct Fitted {
  const Grid& grid;
  const Weights& weights;
  const Layering& layering;
  bool plain;  // known when compiling: the row is regular, and its block parallel
  int row;
  Near column, own;  // within a row, and within a field

  WG_INLINE Band band(bool slope, int velocity) const { return band_of(2 * slope + (velocity == Z)); }

  WG_INLINE Band midway(bool to_half) const { return band_of(4 + to_half); }

  WG_INLINE bool is_closure(const Band& band) const { return !plain && band.count; }

  WG_INLINE Real scale(const Band& band) const { return fetch_entry(layering.weights + band.start); }

  WG_INLINE Value closure(const Band& band, const Real* field) const {
    const Real* first = field + (own + band.first * stride_of(grid, Z));
    Value sum = splat(0);
    for (int k = 0; k < band.count; ++k)
      sum = mad(fetch_entry(layering.weights + band.start + k), fetch(first + k * stride_of(grid, Z)), sum);
    return sum;
  }

  // C, or in the velocities' half its transpose.
  WG_INLINE Value unstaggered(int velocity, const Real* field) const {
    const Band own_band = band(true, velocity);
    if (is_closure(own_band)) return closure(own_band, field);
    Value sum = weights.unstaggered[1] * (at(field, Z, 1) - at(field, Z, -1));
    WG_UNROLL
    for (int k = 2; k <= kRowRadius; ++k) sum = mad(weights.unstaggered[k], at(field, Z, k) - at(field, Z, -k), sum);
    return scale(own_band) * sum;
  }

  // 1 / J, where stress (a, b) lies. Velocity a lies above or below stress (a, Z).
  WG_INLINE Value thinning(int a, int b) const { return parallel() ? splat(1) : fetch(plane(kInverse, a, b)); }

  // J, on the nodes.
  WG_INLINE Value thickness() const { return parallel() ? splat(1) : fetch(plane(kJacobian, Z, Z)); }

  // Whether the row's block is equally thick everywhere, as the deepest mostly is. Then J is 1, and s the same down it.
  WG_INLINE bool parallel() const { return plain || fetch_entry(layering.blocks + row) < 0; }

  // (s / J) Tb C v for velocity a.
  WG_INLINE Value lean(int a, int b, int system) const {
    const bool to_half = a != b;
    const Real* slopes = nth(layering.slopes, motion(a, system));
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= kWideRadius; ++k)
      sum = mad(weights.midpoint[b][k], at(slopes, b, k - !to_half) + at(slopes, b, to_half - k), sum);
    return (parallel() ? slope<true>(a, b, 0) : slope<false>(a, b, 0) * thinning(a, b)) * sum;
  }

  // Tb (s stress), for stress (a, b).
  template <bool kParallel>
  WG_INLINE Value leaning(const Real* stress, int a, int b) const {
    const bool to_half = a == b;
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= kWideRadius; ++k) {
      const int ahead = k - !to_half, behind = to_half - k;
      const Value back = slope<kParallel>(a, b, behind) * at(stress, b, behind);
      sum = mad(weights.midpoint[b][k], mad(slope<kParallel>(a, b, ahead), at(stress, b, ahead), back), sum);
    }
    return sum;
  }

  // Db (J stress), for stress (a, b).
  WG_INLINE Value flux(const Real* stress, int a, int b) const {
    const bool to_half = a == b;
    const Real* jacobian = plane(kJacobian, a, b);
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= kRadius; ++k) {
      const int ahead = k - !to_half, behind = to_half - k;
      const Value back = fetch(jacobian + behind * stride_of(grid, b)) * at(stress, b, behind);
      sum = mad(weights.stencil[b][k], mad(fetch(jacobian + ahead * stride_of(grid, b)), at(stress, b, ahead), -back),
                sum);
    }
    return sum;
  }

 private:
  // The kinds of plane. Each horizontal axis then has two: the slope of the block's top, and that of its thickness.
  static constexpr int kJacobian = 0, kInverse = 1, kKinds = 2 * kDims, kStaggerings = 1 << (kDims - 1);

  WG_INLINE Band band_of(int matrix) const {
    const Band* const band = layering.bands + (matrix * grid.size[Z] + row);
    return {fetch_entry(&band->first), fetch_entry(&band->count), fetch_entry(&band->start)};
  }

  WG_INLINE Value at(const Real* field, int axis, int k) const {
    return fetch(field + (own + k * stride_of(grid, axis)));
  }

  WG_INLINE const Real* plane(int kind, int a, int b) const {
    const auto bit = [](int axis) { return axis == Z || axis > X ? 0 : 1 << (X - axis); };
    const int staggering = a == b ? 0 : bit(a) | bit(b);
    const int number = fetch_entry(layering.blocks + row), block = parallel() ? ~number : number;
    return layering.planes + (((block * kKinds + kind) * kStaggerings + staggering) * stride_of(grid, Z) + column);
  }

  // Along b, where stress (a, b) lies k cells further along b.
  template <bool kParallel>
  WG_INLINE Value slope(int a, int b, int k) const {
    const Near shift = k * stride_of(grid, b);
    if (kParallel) return fetch(plane(2 * b, a, b) + shift);
    const Real share = fetch_entry(layering.shares + (a == Z) * grid.size[Z] + row);
    return mad(share, fetch(plane(2 * b + 1, a, b) + shift), fetch(plane(2 * b, a, b) + shift));
  }
};
