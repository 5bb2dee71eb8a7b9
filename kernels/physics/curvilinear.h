// Derivatives on a grid whose rows conform to surfaces. wavegpu/_grid/layering.py describes the grid.
//
// Each layer has its own rows, and columns stay vertical. The Jacobian J is the layer's thickness over its greatest
// thickness, and s is the slope of a row along a horizontal axis b. Let D be a staggered derivative, C an unstaggered
// one along z, and T an interpolation by half a cell. Then
//
//     dv/dz = Dz v / J        dv/db = Db v - (s / J) Tb C v
//
// The forces are minus the transposes of these, so energy is conserved. Along z the operators sum by parts (SBP): the
// rows at each end of a layer have weights of their own, and the others use the interior stencil.
//
// C v and the sum of Tb (s stress) each take a short pass of their own (physics/slopes.h), so that every stencil lies
// along one axis. Point applies the absorbers to what is computed here.
#pragma once
#include "physics/strides.h"

// The curvilinear operators at one point.
struct Curvilinear {
  const Grid& grid;
  const Weights& weights;
  const Layering& layering;
  Rows kind;  // what is known of the row when compiling
  int row;
  CellOffset column;  // the point's offset within a row
  CellOffset cell;    // the point's offset within a field

  // Returns this row of Dz or of C, for a velocity or for the stress that drives it.
  WG_INLINE Band derivative_band(bool unstaggered, int velocity) const {
    return band_of(2 * unstaggered + (velocity == Z));
  }

  // Returns this row of the interpolation along z, to the half rows or to the nodes.
  WG_INLINE Band interpolation_band(bool to_half) const { return band_of(4 + to_half); }

  // Returns whether a band has weights of its own, as the rows of an SBP boundary operator do.
  WG_INLINE bool is_boundary_row(const Band& band) const { return kind == Rows::kAny && band.count; }

  // Returns the factor on the interior stencil, for a band that is no boundary row.
  WG_INLINE Real interior_scale(const Band& band) const { return fetch_entry(layering.weights + band.start); }

  // Returns the product of a boundary row with this column of a field.
  WG_INLINE Value apply_boundary_row(const Band& band, const Real* field) const {
    const Real* first = field + (cell + band.first * stride_of(grid, Z));
    Value sum = splat(0);
    for (int k = 0; k < band.count; ++k)
      sum = mad(fetch_entry(layering.weights + band.start + k), fetch(first + k * stride_of(grid, Z)), sum);
    return sum;
  }

  // Returns C of a field. In the half that updates the velocities, the bands hold minus its transpose instead.
  WG_INLINE Value unstaggered_dz(int velocity, const Real* field) const {
    const Band band = derivative_band(/*unstaggered=*/true, velocity);
    if (is_boundary_row(band)) return apply_boundary_row(band, field);
    Value sum = weights.unstaggered[1] * (at(field, Z, 1) - at(field, Z, -1));
    WG_UNROLL
    for (int k = 2; k <= kSbpRadius; ++k) sum = mad(weights.unstaggered[k], at(field, Z, k) - at(field, Z, -k), sum);
    return interior_scale(band) * sum;
  }

  // Returns 1 / J where stress (a, b) lies. Velocity a lies in the same column as stress (a, Z).
  WG_INLINE Value inverse_jacobian(int a, int b) const {
    return is_parallel() ? splat(1) : fetch(plane(kInverseJacobian, a, b));
  }

  // Returns J on the nodes.
  WG_INLINE Value jacobian() const { return is_parallel() ? splat(1) : fetch(plane(kJacobian, Z, Z)); }

  // Returns whether the row's layer is equally thick everywhere, as the deepest mostly is. Then J is 1, and all the
  // layer's rows have the same slope.
  WG_INLINE bool is_parallel() const {
    return kind == Rows::kAny ? fetch_entry(layering.layers + row) < 0 : kind == Rows::kPlain;
  }

  // Returns s / J where stress (a, b) lies.
  WG_INLINE Value slope_over_jacobian(int a, int b) const {
    return is_parallel() ? slope<true>(a, b, 0) : slope<false>(a, b, 0) * inverse_jacobian(a, b);
  }

  // Returns Tb C v for velocity a. The pass before has stored C v.
  WG_INLINE Value interpolated_dz(int a, int b, int system) const {
    const bool to_half = a != b;
    const Real* velocity_dz = nth(layering.slopes, velocity_index(a, system));
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= kWideRadius; ++k)
      sum = mad(weights.midpoint[b][k], at(velocity_dz, b, k - !to_half) + at(velocity_dz, b, to_half - k), sum);
    return sum;
  }

  // Returns Tb (s stress) for stress (a, b).
  template <bool kParallel>
  WG_INLINE Value slope_times_stress(const Real* stress, int a, int b) const {
    const bool to_half = a == b;
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= kWideRadius; ++k) {
      const int ahead = k - !to_half, behind = to_half - k;
      const Value term_behind = slope<kParallel>(a, b, behind) * at(stress, b, behind);
      sum = mad(weights.midpoint[b][k], mad(slope<kParallel>(a, b, ahead), at(stress, b, ahead), term_behind), sum);
    }
    return sum;
  }

  // Returns Db (J stress) for stress (a, b).
  WG_INLINE Value flux_derivative(const Real* stress, int a, int b) const {
    const bool to_half = a == b;
    const Real* jacobians = plane(kJacobian, a, b);
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= kRadius; ++k) {
      const int ahead = k - !to_half, behind = to_half - k;
      const Value flux_behind = fetch_along(grid, jacobians, 0, b, behind) * at(stress, b, behind);
      sum = mad(weights.stencil[b][k],
                mad(fetch_along(grid, jacobians, 0, b, ahead), at(stress, b, ahead), -flux_behind), sum);
    }
    return sum;
  }

 private:
  // The kinds of plane in Layering::planes. After these two, each horizontal axis b has two more: kind 2 b is the
  // slope of the layer's top, and kind 2 b + 1 the slope of its thickness.
  static constexpr int kJacobian = 0, kInverseJacobian = 1;
  static constexpr int kKinds = 2 * kDims;
  static constexpr int kStaggerings = 1 << (kDims - 1);  // on nodes or on half points, along each horizontal axis

  // Returns this row of a matrix. Matrices 0 and 1 are Dz for the horizontal velocities and for the vertical one, and
  // 2 and 3 are C for the same. Matrices 4 and 5 interpolate to the nodes and to the half rows.
  WG_INLINE Band band_of(int matrix) const {
    const Band* const band = layering.bands + (matrix * grid.size[Z] + row);
    return {fetch_entry(&band->first), fetch_entry(&band->count), fetch_entry(&band->start)};
  }

  // Returns a field's value k cells along an axis.
  WG_INLINE Value at(const Real* field, int axis, int k) const { return fetch_along(grid, field, cell, axis, k); }

  // Returns the address of this column in one of the layer's planes, staggered as stress (a, b) is.
  WG_INLINE const Real* plane(int kind, int a, int b) const {
    const auto bit = [](int axis) { return axis == Z || axis > X ? 0 : 1 << (X - axis); };
    const int staggering = a == b ? 0 : bit(a) | bit(b);
    const int entry = fetch_entry(layering.layers + row);
    const int layer = is_parallel() ? ~entry : entry;
    return layering.planes + (((layer * kKinds + kind) * kStaggerings + staggering) * stride_of(grid, Z) + column);
  }

  // Returns the row's slope s along b, at the stress (a, b) that lies k cells further along b.
  template <bool kParallel>
  WG_INLINE Value slope(int a, int b, int k) const {
    if (kParallel) return fetch_along(grid, plane(2 * b, a, b), 0, b, k);
    const Real depth_share = fetch_entry(layering.shares + (a == Z) * grid.size[Z] + row);
    return mad(depth_share, fetch_along(grid, plane(2 * b + 1, a, b), 0, b, k),
               fetch_along(grid, plane(2 * b, a, b), 0, b, k));
  }
};
