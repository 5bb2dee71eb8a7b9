// One grid point as the equations see it: its derivatives with the absorbers applied, its Born hooks and its update.
//
// The back end defines Value and its operations. A Value is a vector of neighbouring cells along x (cuda/value.cuh
// and cpu/vector.h). The back end also supplies the Taps, which have two methods:
//
//     at(input, axis, k)   the input's value k cells along the axis
//     old(output)          the value that the output starts from
//
// Loops here have constant bounds and unroll, so every index into a Stage is known when compiling.
// Throughout, a is a component of the velocity and b is an axis. An axis of kDims or more stands for none.
#pragma once
#include "physics/curvilinear.h"
#include "physics/relaxation.h"
#include "physics/wall_stencils.h"

// What is known, when compiling, of the boundaries at a point. The code for the other boundaries is left out.
// Where several zones apply, all give the same result.
enum class Zone {
  kQuiet,    // No boundary acts.
  kTapered,  // No CPML or super-grid layer acts. Tapers are always applied, which is cheaper than a branch.
  kSlab,     // The axes in the mask kAbsorbing are in a CPML or a super-grid layer. The others have only SBP rows.
  kAny,      // Nothing is known, so the point looks up which boundaries act.
  // The GPU's zone, which has no branch. The code of every boundary is run along the axes in kAbsorbing. Where one does
  // not act, its tables are neutral, and the loads and stores of its memory variables are masked off.
  kMasked,
};

// kOpening says that this is the first step of a sample, in which Born hooks are saved and injected. It matters only
// with kFixedHooks.
template <class Taps, Zone zone, int kAbsorbing, Rows kRows, bool kOpening = false>
struct Point {
  static constexpr bool kInSlab = zone == Zone::kSlab, kIsMasked = zone == Zone::kMasked;
  static constexpr bool kLoadsMemoriesFirst = kIsMasked && kInPlace && kRadius && kPmlAxes && kAbsorbing;

  const Grid& grid;
  const Weights& weights;
  const Stage& stage;
  const Taps& taps;
  int index[kDims];
  CellOffset offset;  // from cell 0, within a material or within one shot's field
  int shot;           // the shot's number in its batch
  int first_x;        // where the run of points that this one is in starts, so that a slab's side is worked out once
  Value cpml_memories[kLoadsMemoriesFirst ? kMaxSlots : 1];

  // Loads the CPML's memories ahead of a pass's update, since a load cannot pass the store of the memory before it.
  template <class Physics>
  WG_INLINE void load_cpml_memories() {
    WG_UNROLL
    for (int slot = 0; slot < Physics::kInputs * kDims && kLoadsMemoriesFirst; ++slot)
      if (const int axis = slot % kDims; Physics::differentiates(slot / kDims, axis) && in_cpml(axis))
        cpml_memories[slot] = load_if(has_cpml_memory(axis), stage.memory_out[slot] + slab_offset(axis));
  }

  // ---- Fields and materials ----

  WG_INLINE Value input(int field) const { return taps.at(field, Z, 0); }

  // Returns a material at this node. On a staggered grid it is taken from the next node along each axis that is given.
  WG_INLINE Value material(int number, int a = kDims, int b = kDims) const {
    const CellOffset across = (a < X ? stride_of(grid, a) : 0) + (b < X ? stride_of(grid, b) : 0);
    return fetch(nth(stage.material, number) + (offset + (kStaggered ? across : 0)), kStaggered && (a == X || b == X));
  }

  // Returns a material of which no neighbouring cell reads this node.
  WG_INLINE Value local_material(int number) const { return load_once(nth(stage.material, number) + offset); }

  // Returns this cell of one of the arrays in Stage::takes.
  WG_INLINE Value take(int number) const { return load(nth(stage.takes, number) + field_offset()); }

  // Stores an intermediate result, times its taper, in Stage::leaves. `output_count` is that of the pass.
  WG_INLINE void leave(int number, int output_count, Value value) const {
    store(nth(stage.leaves, number) + field_offset(), taper_of(output_count + number) * value);
  }

  // ---- Derivatives ----

  // Returns the derivative of velocity a along axis b, where stress (a, b) lies. The inputs are the velocities.
  WG_INLINE Value strain(int a, int b, int system = 0) const {
    const Value rate = first_derivative(velocity_index(a, system), a, b, kStaggered && a != b);
    if constexpr (kCurved) {
      if (b == Z) return rate * curvilinear().inverse_jacobian(a, b);
      const Value dz =
          of_slopes(a, system, b, [&]() WG_INLINED { return curvilinear().interpolated_dz(a, b, system); });
      return rate - times_metric(curvilinear().slope_over_jacobian(a, b) * dz, b, a != b);
    }
    return rate;
  }

  // Returns the derivative along b of stress (a, b), which is input `field`, where velocity a lies. It is one term of
  // the force along a. With `force`, these terms make minus the transpose of `strain`.
  WG_INLINE Value stress_derivative(int field, int a, int b) const {
    if (kCurved && b != Z && !curvilinear().is_parallel()) {
      const auto regular = [&]() WG_INLINED { return curvilinear().flux_derivative(nth(stage.inputs, field), a, b); };
      return times_metric(of_input(field, b, regular), b, a == b);
    }
    return first_derivative(field, a, b, kStaggered && a == b);
  }

  // Returns the force along a, given the sum of its stress derivatives. On curved rows it adds the slope term, which
  // exists if any of those derivatives is horizontal, and divides by the Jacobian.
  WG_INLINE Value force(int a, Value divergence, bool has_slope_term = true, int system = 0) const {
    if constexpr (kCurved) {
      const Real* const stored = nth(stage.layering.slopes, velocity_index(a, system));
      if (has_slope_term)
        divergence -= of_slopes(a, system, Z, [&]() WG_INLINED { return curvilinear().unstaggered_dz(a, stored); });
      return divergence * curvilinear().inverse_jacobian(a, Z);
    }
    return divergence;
  }

  // Returns (1/s) d/dx (1/s) d/dx of input 0 along an axis, where s is the CPML's stretch. The inner 1/s is written as
  // 1 + (1/s - 1), so the operator's second derivative is used as it is, and the CPML only adds corrections.
  WG_INLINE Value second_derivative(int axis) const {
    const bool is_graded = kGraded && axis == Z;
    const auto row_weight = [&](int k) WG_INLINED { return table(stage.metric, 2 * kDims + kRadius + k, Z); };
    Value sum = is_graded ? row_weight(0) * input(0)
                : kRadius ? weights.stencil[axis][0] * input(0)
                          : line_derivative(axis);
    WG_UNROLL
    for (int k = 1; k <= kRadius; ++k) {
      const Value ahead = taps.at(0, axis, k), behind = taps.at(0, axis, -k);
      sum = is_graded ? sum + mad(row_weight(k), ahead, row_weight(-k) * behind)
                      : mad(weights.stencil[axis][k], ahead + behind, sum);
    }
    if (!in_cpml(axis)) return sum;

    // The inner memory lies on half points. Each cell recomputes those around it and stores only its own, which
    // saves a pass. That is why this memory is never updated in place.
    WG_UNROLL
    for (int k = 1; k <= kPmlRadius; ++k) {
      const Value ahead = update_cpml_memory(kDims + axis, axis, true, k - 1, cpml_gradient(axis, k - 1));
      const Value behind = update_cpml_memory(kDims + axis, axis, true, -k, cpml_gradient(axis, -k));
      // Graded rows are evenly spaced within a CPML.
      const Value change = is_graded ? times_metric(times_metric(ahead - behind, Z, false), Z, false) : ahead - behind;
      sum = mad(weights.pml[axis][k], change, sum);
    }
    return sum + update_cpml_memory(axis, axis, false, 0, sum);
  }

  // Returns what a flooded wall makes of one of Stage::takes along an axis: the fluid's swelling of the solid's
  // velocity, or minus the force on the solid of the fluid's pressure. Away from such a wall it is zero.
  WG_INLINE Value across_flooded_wall(int number, int axis) const {
    const Real* const centre = nth(stage.takes, number) + field_offset();
    const int slot = kMaxSlots + number * kDims + axis;
    return apply_stencil(grid, stage.wall_stencils, slot, offset, centre, axis, [] { return splat(0); });
  }

  // ---- The passes of physics/slopes.h, which prepare the slope terms of `strain` and `force` ----

  // Stores the unstaggered d/dz of velocity a.
  WG_INLINE void store_velocity_dz(int a, int system) const {
    const int field = velocity_index(a, system);
    const auto regular = [&]() WG_INLINED { return curvilinear().unstaggered_dz(a, nth(stage.inputs, field)); };
    store_for_slope_term(a, system, of_input(field, Z, regular));
  }

  // Returns the slope along b times stress (a, b), which is input `field`, interpolated along b to velocity a's column.
  WG_INLINE Value slope_times_stress(int field, int a, int b) const {
    const Curvilinear rows = curvilinear();
    const Real* stress = nth(stage.inputs, field);
    const auto regular = [&]() WG_INLINED {
      return rows.is_parallel() ? rows.slope_times_stress<true>(stress, a, b)
                                : rows.slope_times_stress<false>(stress, a, b);
    };
    return times_metric(of_input(field, b, regular), b, a == b);
  }

  WG_INLINE void store_for_slope_term(int a, int system, Value value) const {
    store(nth(stage.layering.slopes, velocity_index(a, system)) + field_offset(), taper_of(velocity_index(a)) * value);
  }

  // ---- Interpolation, for tilted media ----

  // Returns an input interpolated by half a cell along an axis, to the nodes or from them to the half points.
  //
  // The way from the nodes has to be the transpose of the way to them, so values are weighed by their cells' size. The
  // pass that left the input multiplied by that size, with `times_jacobian` and its taper. This function and
  // `over_jacobian` divide by it again.
  WG_INLINE Value interpolate(int field, int axis, bool to_half) const {
    if (axis >= kDims) return input(field);
    const Value sum =
        kStaggered ? of_input(field, axis, [&]() WG_INLINED { return midway(field, axis, to_half); }) : input(field);
    return to_half && kStaggered ? times_metric(sum, axis, true) : sum;
  }

  // Returns a value times the Jacobian on the nodes.
  WG_INLINE Value times_jacobian(Value value) const { return kCurved ? value * curvilinear().jacobian() : value; }

  // Returns a value over the Jacobian where stress (a, b) lies.
  WG_INLINE Value over_jacobian(int a, int b, Value value) const {
    return kCurved ? value * curvilinear().inverse_jacobian(a, b) : value;
  }

  // ---- Attenuation ----

  // Advances the memory variables of strain number `slot` by one stage, and returns them.
  WG_INLINE StrainMemories relax(int slot, Value strain) const {
    return {stage.relaxation, slot, field_offset(), strain};
  }

  // Returns what a fluid's modulus acts on: the strain rate after its Born hook and its relaxation.
  WG_INLINE Value relaxed_strain(Value strain, int slot = 0, int loss_material = 1) const {
    strain = strain_hook(slot, strain);
    if constexpr (kLossy) return relax(slot, strain).add_to(stage.relaxation, material(loss_material), strain);
    return strain;
  }

  // ---- Born hooks, which wavegpu/_equations/born_hooks.py explains. Each does nothing unless it is active. ----

  // Saves a value in a hook's array, and returns it.
  WG_INLINE Value save_hook(int hook, Value value) const {
    if (is_saved(hook)) store(hook_address(hook), value);
    return value;
  }

  // Returns a value plus the Born source in a hook's array.
  WG_INLINE Value inject_hook(int hook, Value value) const {
    return is_injected(hook) ? value + fetch(hook_address(hook)) : value;
  }

  // Passes a strain rate through its hook on the way to the material law. Any imposed source is added, and the sum is
  // integrated over time, saved and returned. The strain lies half a cell on along each axis that is given.
  WG_INLINE Value strain_hook(int slot, Value strain, int a = kDims, int b = kDims) const {
    if (kFixedHooks ? slot < kImposedStrains : kHasBornHooks && slot < kDims && stage.hooks.imposed[slot]) {
      strain += load(stage.hooks.imposed[slot] + field_offset());
      store(stage.hooks.imposed[slot] + field_offset(), splat(0));
    }
    if (is_active(kIntegratedHooks, stage.hooks.integrated, kStrain + slot))
      integrate_strain(slot, times_cpml_stretch(kFirstStrainFilter + slot, strain, a, b));
    return save_hook(kStrain + slot, strain);
  }

  // Saves input `field`, times the CPML's stretches, in a velocity's hook. It lies half a cell on along a, if given.
  WG_INLINE void velocity_hook(int velocity, int field, int a = kDims) const {
    if (is_active(kFilteredHooks, stage.hooks.filtered, kVelocity + velocity))
      save_hook(kVelocity + velocity, times_cpml_stretch(velocity, input(field), a, kDims));
  }

  // ---- Artificial dissipation ----
  //
  // A super-grid layer damps each velocity by a sixth difference. The pass that reads the velocities' neighbours
  // computes it, and the pass that updates the velocities applies it. Each of the two also runs a Born hook.

  // Runs a velocity's hook, and stores its dissipation along each axis. The inputs are the velocities.
  WG_INLINE void store_dissipation(int velocity) const {
    if constexpr (kHasBornHooks) velocity_hook(velocity, velocity_index(velocity), velocity);
    measure_dissipation(velocity);
  }

  // Does the same without the hook.
  WG_INLINE void measure_dissipation(int velocity) const {
    WG_UNROLL
    for (int axis = 0; axis < kDims; ++axis) {
      if (!in_super_grid(axis)) continue;
      const int centre_row =
          (2 * axis + (kStaggered && axis == velocity)) * (2 * kDissipationRadius + 1) + kDissipationRadius;
      Value sum = splat(0);
      WG_UNROLL
      for (int k = -kDissipationRadius; k <= kDissipationRadius; ++k)
        sum = mad(table(stage.dissipation_weights, centre_row + k, axis), taps.at(velocity_index(velocity), axis, k),
                  sum);
      Real* const dissipation = stage.dissipation[velocity_index(velocity) * kDims + axis] + slab_offset(axis);
      store_if(has_dissipation(axis), dissipation, sum);
      prefetch_for_store(dissipation + memory_stride(axis, Z));
    }
  }

  // Passes an acceleration through its hook, and returns it less the dissipation that was stored.
  WG_INLINE Value subtract_dissipation(int velocity, Value acceleration) const {
    const int hook = kAcceleration + velocity;
    return less_dissipation(velocity, inject_hook(hook, save_hook(hook, acceleration)));
  }

  // Does the same without the hook.
  WG_INLINE Value less_dissipation(int velocity, Value acceleration) const {
    WG_UNROLL
    for (int axis = 0; axis < kDims; ++axis)
      if (in_super_grid(axis)) {
        const Real* const dissipation = stage.dissipation[velocity_index(velocity) * kDims + axis] + slab_offset(axis);
        acceleration -= fetch_if(has_dissipation(axis), dissipation);
        if (has_dissipation(axis)) prefetch_hint(dissipation + memory_stride(axis, Z));
      }
    return acceleration;
  }

  // ---- Time stepping ----

  // Stores out = T (T base + step rate), where T is the output's taper.
  WG_INLINE void advance(int output, Value rate) const {
    const Value taper = taper_of(output);
    store(nth(stage.out, output) + field_offset(), taper * mad(stage.step, rate, taper * taps.old(output)));
  }

  // Steps a second-order equation, in which the last two values of the field p stand in for its rate:
  //
  //     out = T (p + carried (p - T base) + step factor acceleration)
  //
  // `factor` is passed apart so that it is multiplied by the step while everything else waits for the stencil.
  WG_INLINE void leapfrog(Value factor, Value acceleration) const {
    Value change = stage.carried * (input(0) - taper_of(0) * taps.old(0));
    if (is_injected(kStrain)) change = mad(stage.step, fetch(hook_address(kStrain)), change);
    store_once(nth(stage.out, 0) + field_offset(),
               taper_of(0) * (input(0) + mad(stage.step * factor, acceleration, change)));
  }

 private:
  // ---- Born hooks ----

  static constexpr int kFirstStrainFilter = 3;  // in HookArrays::filters, the strains follow the three velocities

  static WG_INLINE bool is_active(int fixed_mask, int stage_mask, int hook) {
    return kHasBornHooks && (kFixedHooks ? fixed_mask : stage_mask) >> hook & 1;
  }
  WG_INLINE bool is_saved(int hook) const { return is_active(kOpening * kSavedHooks, stage.hooks.saved, hook); }
  WG_INLINE bool is_injected(int hook) const {
    return is_active(kOpening * kInjectedHooks, stage.hooks.injected, hook);
  }

  WG_INLINE Real* hook_address(int hook) const {
    return fetch_entry(stage.hooks.arrays) + stage.hooks.places[hook] + field_offset();
  }

  // Integrates a strain rate over time in its hook's array, in the way that the slot's stress integrates its rate.
  // The scalar equation integrates twice, and keeps the first integral in the next hook's array.
  WG_INLINE void integrate_strain(int slot, Value rate) const {
    const Value taper = kTilted && kSystems == 1 ? splat(1) : taper_of(slot);  // a tilted solid has no sponge
    Real* const integral = hook_address(kStrain + slot);
    if constexpr (kSecondOrder) {
      store(hook_address(kStrain + 1), rate = mad(taper, load(hook_address(kStrain + 1)), rate));
      store(integral, taper * mad(stage.step, rate, load(integral)));
    } else {
      store(integral, taper * mad(stage.step, rate, taper * load(integral)));
    }
  }

  // Returns a value times the product of the CPML's stretches along all axes. Apart from that product, the scheme is
  // its own transpose. Each stretch is a recursive filter in time, so this has to be called in every step.
  WG_INLINE Value times_cpml_stretch(int filter, Value value, int a, int b) const {
    WG_UNROLL
    for (int axis = 0; axis < kDims && !kAnisotropic; ++axis) {
      if (!in_cpml(axis)) continue;
      Real* const memory = stage.hooks.filters[filter * kDims + axis] + slab_offset(axis);
      const int row = 4 * (4 * axis + 2 + (kStaggered && (axis == a || axis == b)));  // the weights of s
      const auto weight = [&](int k) WG_INLINED { return table(stage.memory_weights, row + k, axis); };
      const Value before = load_if(has_cpml_memory(axis), memory);
      const Value middle = mad(weight(0), before, weight(1) * value);
      store_if(has_cpml_memory(axis), memory, mad(weight(3), value, mad(weight(2), middle, before)));
      value += middle;
    }
    return value;
  }

  // ---- Addresses and derivatives ----

  // Returns the offset of this cell in a field that holds all the shots of a batch.
  WG_INLINE CellOffset field_offset() const { return offset + shot * CellOffset(grid.shot_stride); }

  WG_INLINE Curvilinear curvilinear() const {
    return {grid, weights, stage.layering, kRows, index[Z], offset - index[Z] * stride_of(grid, Z), field_offset()};
  }

  // Returns the derivative of an input along an axis of the grid, with the metric and the CPML applied. The input is
  // component `velocity` of the velocity, or a stress that drives that component.
  WG_INLINE Value first_derivative(int field, int velocity, int axis, bool to_half) const {
    const int slot = field * kDims + axis;
    const auto regular = [&]() WG_INLINED {
      if (kConforming && axis == Z) return sbp_derivative(field, velocity, to_half);
      return kRadius ? stencil(field, axis, to_half, kRadius) : line_derivative(slot);
    };
    Value derivative = of_input(field, axis, regular);
    if (!kConforming || axis != Z) derivative = times_metric(derivative, axis, to_half);
    return in_cpml(axis) ? derivative + update_cpml_memory(slot, axis, to_half, 0, derivative) : derivative;
  }

  // These return a stencil along an axis, of an input or of what the pass before has stored for velocity a's slope
  // term. It is regular(), unless a wall is near.
  template <class Regular>
  WG_INLINE Value of_input(int field, int axis, Regular regular) const {
    const Real* const centre = nth(stage.inputs, field) + field_offset();
    return apply_stencil(grid, stage.wall_stencils, field * kDims + axis, offset, centre, axis, regular);
  }
  template <class Regular>
  WG_INLINE Value of_slopes(int a, int system, int axis, Regular regular) const {
    const int array = velocity_index(a, system);
    const Real* const centre = nth(stage.layering.slopes, array) + field_offset();
    return apply_stencil(grid, stage.wall_stencils, kMaxSlots + array * kDims + axis, offset, centre, axis, regular);
  }

  // Returns the regular interpolation of an input by half a cell.
  WG_INLINE Value midway(int field, int axis, bool to_half) const {
    const bool uses_sbp = kConforming && axis == Z;
    if (uses_sbp && curvilinear().is_boundary_row(curvilinear().interpolation_band(to_half)))
      return curvilinear().apply_boundary_row(curvilinear().interpolation_band(to_half), nth(stage.inputs, field));
    Value sum = splat(0);
    WG_UNROLL
    for (int k = 1; k <= (uses_sbp ? kSbpRadius : kWideRadius); ++k) {
      const Value pair = taps.at(field, axis, k - !to_half) + taps.at(field, axis, to_half - k);
      sum = k == 1 ? weights.midpoint[axis][k] * pair : mad(weights.midpoint[axis][k], pair, sum);
    }
    return sum;
  }

  // Returns the staggered derivative along z on a conforming grid.
  WG_INLINE Value sbp_derivative(int field, int velocity, bool to_half) const {
    const Band band = curvilinear().derivative_band(/*unstaggered=*/false, velocity);
    return curvilinear().is_boundary_row(band)
               ? curvilinear().apply_boundary_row(band, nth(stage.inputs, field))
               : curvilinear().interior_scale(band) * stencil(field, Z, to_half, kSbpRadius);
  }

  // Returns the finite-difference first derivative of an input.
  WG_INLINE Value stencil(int field, int axis, bool to_half, int radius) const {
    Value sum = weights.stencil[axis][1] * difference(field, axis, to_half, 1);
    WG_UNROLL
    for (int k = 2; k <= radius; ++k) sum = mad(weights.stencil[axis][k], difference(field, axis, to_half, k), sum);
    return sum;
  }

  // Returns the difference of the k-th pair of samples around the output point.
  WG_INLINE Value difference(int field, int axis, bool to_half, int k) const {
    return taps.at(field, axis, k - (kStaggered && !to_half)) - taps.at(field, axis, to_half - k);
  }

  // Returns a derivative that was computed along lines before this pass.
  WG_INLINE Value line_derivative(int slot) const {
    const CellOffset row = index[Z] * CellOffset(stage.derivative_stride[Z]) +
                           (kDims == 3 ? index[Y] * CellOffset(stage.derivative_stride[Y]) : 0);
    return fetch(stage.derivative[slot] + (shot * CellOffset(grid.shot_stride) + row + index[X]));
  }

  // Corrects a derivative for the size of a stretched cell. Any axis is stretched in a super-grid layer, and z also
  // where the rows are graded, or refined under a free surface.
  WG_INLINE Value times_metric(Value derivative, int axis, bool on_half) const {
    const bool stretched = axis == Z ? kGraded || is_tapered(Z) : in_super_grid(axis);
    return stretched ? derivative * table(stage.metric, 2 * axis + on_half, axis) : derivative;
  }

  // ---- Absorbers ----

  WG_INLINE bool is_outside(const Range& range, int axis) const {
    return index[axis] < range.begin || index[axis] >= range.end;
  }

  // Returns whether an axis's taper has to be applied here.
  WG_INLINE bool is_tapered(int axis) const {
    if (axis == Z && kGraded && kInterpolates) return true;  // it holds the heights of the rows
    if (zone == Zone::kAny) return is_outside(grid.quiet[axis], axis);
    return zone == Zone::kTapered || kAbsorbing >> axis & 1 || (zone == Zone::kSlab && kConforming && axis == Z);
  }

  // Returns whether the code of one kind of absorber is run along an axis. The masks have the axes that can have this
  // kind and the other kind. On an axis that can have both, the index is tested even in a slab.
  WG_INLINE bool in_absorber(int axes, int other_kinds_axes, const Range& interior, int axis) const {
    if (!(axes >> axis & 1) || (zone != Zone::kAny && !(kAbsorbing >> axis & 1))) return false;
    return kIsMasked || (kInSlab && !(other_kinds_axes >> axis & 1)) || is_outside(interior, axis);
  }

  WG_INLINE bool in_cpml(int axis) const { return in_absorber(kPmlAxes, kSuperGridAxes, grid.without_pml[axis], axis); }
  WG_INLINE bool in_super_grid(int axis) const {
    return in_absorber(kSuperGridAxes, kPmlAxes, grid.without_super_grid[axis], axis);
  }

  // Where an absorber's code is run, these return whether the point has its memory variables.
  WG_INLINE bool has_cpml_memory(int axis) const { return !kIsMasked || is_outside(grid.without_pml[axis], axis); }
  WG_INLINE bool has_dissipation(int axis) const {
    return !kIsMasked || is_outside(grid.without_super_grid[axis], axis);
  }

  // Returns the entry of a table's row for this point's index along an axis, or for the index `shift` cells on.
  WG_INLINE Value table(const Real* rows, int row, int axis, int shift = 0) const {
    const Real* entry = rows + (row * table_stride(grid) + index[axis]);
    return axis == X ? fetch(entry, shift) : fetch_splat(entry + shift);
  }

  // Returns the product of an output's tapers along all axes.
  WG_INLINE Value taper_of(int output) const {
    Value taper = splat(1);
    WG_UNROLL
    for (int axis = 0; axis < kDims; ++axis)
      if (kTaperAxes >> axis & 1 && is_tapered(axis)) taper *= table(stage.taper, output * kDims + axis, axis);
    return taper;
  }

  // Returns the first derivative of input 0 for the scalar equation's CPML, at the half point after index + shift.
  WG_INLINE Value cpml_gradient(int axis, int shift) const {
    Value sum = weights.pml[axis][1] * (taps.at(0, axis, shift + 1) - taps.at(0, axis, shift));
    WG_UNROLL
    for (int k = 2; k <= kPmlRadius; ++k)
      sum = mad(weights.pml[axis][k], taps.at(0, axis, shift + k) - taps.at(0, axis, shift + 1 - k), sum);
    return sum;
  }

  // Returns the CPML's correction (1/s - 1) d to a derivative d that lies `shift` cells along the axis. If the shift
  // is 0, it also advances the memory m by one stage:
  //
  //     correction = w0 m + w1 d        new m = base + w2 correction + w3 d
  //
  // The weights are those of memory_weights in wavegpu/_grid/absorber_profiles.py.
  WG_INLINE Value update_cpml_memory(int slot, int axis, bool on_half, int shift, Value derivative) const {
    const bool has_memory = has_cpml_memory(axis);
    const int along_x = axis == X ? shift : 0;
    const CellOffset cell = slab_offset(axis, shift - along_x);
    const int row = 4 * (4 * axis + on_half);  // the weights of 1/s
    const auto weight = [&](int k) WG_INLINED { return table(stage.memory_weights, row + k, axis, shift); };
    const Real* const memory = (kInPlace ? stage.memory_out : stage.memory_in)[slot] + cell;
    const Value before = kLoadsMemoriesFirst ? cpml_memories[kLoadsMemoriesFirst * slot]
                         : kSinglePass       ? fetch_if(has_memory, memory, along_x)
                                             : load_if(has_memory, memory, along_x);
    const Value correction = mad(weight(0), before, weight(1) * derivative);
    if (shift == 0) {
      const Value base = kInPlace || kSinglePass ? before : load_if(has_memory, stage.memory_base[slot] + cell);
      store_if(has_memory, stage.memory_out[slot] + cell, mad(weight(3), derivative, mad(weight(2), correction, base)));
      if (has_memory) prefetch_hint(memory + (axis == Z && !kInPlace ? kPmlRadius : 1) * memory_stride(axis, Z));
      if (!kInPlace) prefetch_for_store(stage.memory_out[slot] + cell + memory_stride(axis, Z));
    }
    return correction;
  }

  // Returns the offset of this point, or of the one `shift` cells on, in an array that holds only the two absorbing
  // slabs of an axis.
  WG_INLINE CellOffset slab_offset(int axis, int shift = 0) const {
    const Range& gap = grid.unstretched[axis];
    const bool in_low_slab = (kInSlab && axis == X ? first_x : index[axis]) < gap.begin;
    CellOffset cell = (shift - (in_low_slab ? 0 : gap.end - gap.begin)) * memory_stride(axis, axis);
    cell += shot * CellOffset(grid.memory_shot_stride[axis]);
    WG_UNROLL
    for (int along = 0; along < kDims; ++along) cell += index[along] * memory_stride(axis, along);
    return cell;
  }

  WG_INLINE CellOffset memory_stride(int axis, int along) const {
    return along == X ? 1 : grid.memory_stride[axis][along];
  }
};
