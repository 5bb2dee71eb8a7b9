// What the physics sees of one point: its derivatives, with the absorbers applied, and its update.
//
// The back end defines Value (one Real on the GPU, a vector of neighbours along x on the CPU) and its operations, and
// supplies the Taps through which the inputs' neighbours and the outputs' old values are read. Loops here have constant
// bounds and unroll, so every index into a Stage is known when compiling.
#pragma once
#include "physics/fitted.h"
#include "physics/relaxation.h"

// What the caller knows of the boundaries at a point. All give the same result where they apply.
enum class Zone {
  kPlain,      // none acts; and on rows that follow surfaces, neither does a closure or a change of thickness
  kQuiet,      // none acts
  kTapered,    // there is no PML or stable layer; tapers are applied without asking, which is cheaper than a branch
  kSlab,       // the axes in the mask kAbsorbing have a PML or a stable layer here, and the others nothing but closures
  kPlainSlab,  // the same, on a row that has no closure and no change of thickness
  kAny,
};

// With fixed ports, `kOpening` says whether this is the first step of a sample, in which ports are noted and gained.
template <class Taps, Zone zone, int kAbsorbing = 0, bool kOpening = false>
struct Point {
  static constexpr bool kInSlab = zone == Zone::kSlab || zone == Zone::kPlainSlab;

  const Grid& grid;
  const Weights& weights;
  const Stage& stage;
  const Taps& taps;
  int index[kDims];
  Near offset;
  int shot;
  int first_x;  // in a slab: of the run of points that this one is in, so that its side is worked out once

  WG_INLINE Value input(int field) const { return taps.at(field, Z, 0); }

  // On a staggered grid, at the next node along axes a and b if they are given.
  WG_INLINE Value material(int which, int a = kDims, int b = kDims) const {
    const Near shift = (a < kDims ? stride_of(grid, a) : 0) + (b < kDims ? stride_of(grid, b) : 0);
    return fetch(nth(stage.material, which) + (offset + (kStaggered ? shift : 0)));
  }

  // The derivative of velocity a along axis b, where stress (a, b) lies. The inputs are the velocities.
  WG_INLINE Value strain(int a, int b, int system = 0) const {
    const Value rate = first(motion(a, system), a, b, kStaggered && a != b);
    if constexpr (kCurved)
      return b == Z ? rate * fitted().thinning(a, b) : rate - compressed(fitted().lean(a, b, system), b, a != b);
    return rate;
  }

  // Minus the transpose of that: the share of stress (a, b), which is input `field`, in the force along a.
  WG_INLINE Value pull(int field, int a, int b) const {
    if (kCurved && b != Z && !fitted().parallel())
      return compressed(fitted().flux(nth(stage.inputs, field), a, b), b, a == b);
    return first(field, a, b, kStaggered && a == b);
  }

  // The force along a, from the sum of its shares. `leans` is whether a horizontal derivative has any.
  WG_INLINE Value force(int a, Value shares, bool leans = true, int system = 0) const {
    if constexpr (kCurved) {
      if (leans) shares -= fitted().unstaggered(a, nth(stage.layering.slopes, motion(a, system)));
      return shares * fitted().thinning(a, Z);
    }
    return shares;
  }

  // What the passes before those two leave for them.
  WG_INLINE void prepare_strains(int a, int system) const {
    leave_slope(a, system, fitted().unstaggered(a, nth(stage.inputs, motion(a, system))));
  }
  WG_INLINE Value leaning(int field, int a, int b) const {
    const Fitted rows = fitted();
    const Real* stress = nth(stage.inputs, field);
    return compressed(rows.parallel() ? rows.leaning<true>(stress, a, b) : rows.leaning<false>(stress, a, b), b,
                      a == b);
  }
  WG_INLINE void leave_slope(int a, int system, Value value) const {
    store(nth(stage.layering.slopes, motion(a, system)) + own(), tapered(motion(a)) * value);
  }

  // An input half a cell on, from the nodes or to them. From them it is the transpose: the pass that left the input
  // weighed it by its cells' size, with `thickened` and its taper, and this and `thinned` divide by that here.
  WG_INLINE Value midway(int field, int axis, bool to_half) const {
    if (axis >= kDims) return input(field);
    const bool rows = kFitted && axis == Z;
    Value sum = splat(0);
    if (!kStaggered) {
      sum = input(field);
    } else if (rows && fitted().is_closure(fitted().midway(to_half))) {
      sum = fitted().closure(fitted().midway(to_half), nth(stage.inputs, field));
    } else {
      WG_UNROLL
      for (int k = 1; k <= (rows ? kRowRadius : kWideRadius); ++k) {
        const Value pair = taps.at(field, axis, k - !to_half) + taps.at(field, axis, to_half - k);
        sum = k == 1 ? weights.midpoint[axis][k] * pair : mad(weights.midpoint[axis][k], pair, sum);
      }
    }
    return to_half && kStaggered ? compressed(sum, axis, true) : sum;
  }
  WG_INLINE Value thickened(Value value) const { return kCurved ? value * fitted().thickness() : value; }
  WG_INLINE Value thinned(int a, int b, Value value) const { return kCurved ? value * fitted().thinning(a, b) : value; }

  WG_INLINE Value taken(int number) const { return load(nth(stage.takes, number) + own()); }
  WG_INLINE void leave(int number, int outputs, Value value) const {
    store(nth(stage.leaves, number) + own(), tapered(outputs + number) * value);
  }

  // (1/s) d/dx (1/s) d/dx of input 0, with the inner 1/s written as 1 + (1/s - 1).
  WG_INLINE Value second(int axis) const {
    Value sum = kRadius ? weights.stencil[axis][0] * input(0) : computed(axis);
    WG_UNROLL
    for (int k = 1; k <= kRadius; ++k)
      sum = mad(weights.stencil[axis][k], taps.at(0, axis, k) + taps.at(0, axis, -k), sum);
    if (!in_pml(axis)) return sum;

    // The inner memory lies on half points. Each cell recomputes those around it and stores its own, which
    // saves a pass; that is why this memory is never updated in place.
    WG_UNROLL
    for (int k = 1; k <= kPmlRadius; ++k) {
      const Value ahead = remember(kDims + axis, axis, true, k - 1, slope(axis, k - 1));
      const Value behind = remember(kDims + axis, axis, true, -k, slope(axis, -k));
      sum = mad(weights.pml[axis][k], ahead - behind, sum);
    }
    return sum + remember(axis, axis, false, 0, sum);
  }

  WG_INLINE Memories relax(int slot, Value strain) const { return {stage.relaxing, slot, own(), strain}; }

  // What the modulus of a fluid acts on. `loss` is the number of that material.
  WG_INLINE Value relaxed(Value strain, int slot = 0, int loss = 1) const {
    strain = strained(slot, strain);
    if constexpr (kLossy) return relax(slot, strain).added(stage.relaxing, material(loss), strain);
    return strain;
  }

  // The ports, which wavegpu/_equations/born_hooks.py explains.
  WG_INLINE Value saved(int hook, Value value) const {
    if (is_saved(hook)) store(at_hook(hook), value);
    return value;
  }

  WG_INLINE Value injected(int hook, Value value) const { return is_injected(hook) ? value + fetch(at_hook(hook)) : value; }

  // A strain rate on its way to the material law. It lies half a cell on along a and b, if they are given.
  WG_INLINE Value strained(int slot, Value strain, int a = kDims, int b = kDims) const {
    if (kFixedHooks ? slot < kImposed : kHooked && slot < kDims && stage.hooks.imposed[slot]) {
      strain += load(stage.hooks.imposed[slot] + own());
      store(stage.hooks.imposed[slot] + own(), splat(0));
    }
    if (is_open(kIntegrated, stage.hooks.integrated, kStrain + slot)) sum_up(slot, unstretched(3 + slot, strain, a, b));
    return saved(kStrain + slot, strain);
  }

  WG_INLINE void note_motion(int velocity, int input_number, int a = kDims) const {
    if (is_open(kFiltered, stage.hooks.filtered, kVelocity + velocity))
      saved(kVelocity + velocity, unstretched(velocity, input(input_number), a, kDims));
  }

  // A stable layer damps each velocity by a sixth difference. The pass that reads the velocities' neighbours
  // works that out, and the pass that updates them applies it.
  WG_INLINE void measure_dissipation(int velocity) const {
    if constexpr (kHooked) note_motion(velocity, motion(velocity), velocity);
    WG_UNROLL
    for (int axis = 0; axis < kDims; ++axis) {
      if (!in_layer(axis)) continue;
      const int centre = (2 * axis + (kStaggered && axis == velocity)) * (2 * kDissipationRadius + 1) + kDissipationRadius;
      Value sum = splat(0);
      WG_UNROLL
      for (int k = -kDissipationRadius; k <= kDissipationRadius; ++k)
        sum = mad(table(stage.dissipation_weights, centre + k, axis), taps.at(motion(velocity), axis, k), sum);
      store(stage.dissipation[motion(velocity) * kDims + axis] + in_slab(axis), sum);
      expect(stage.dissipation[motion(velocity) * kDims + axis] + in_slab(axis) + memory_stride(axis, Z));
    }
  }

  WG_INLINE Value less_dissipation(int velocity, Value acceleration) const {
    acceleration = injected(kAcceleration + velocity, saved(kAcceleration + velocity, acceleration));
    WG_UNROLL
    for (int axis = 0; axis < kDims; ++axis)
      if (in_layer(axis)) {
        const Real* const dissipation = stage.dissipation[motion(velocity) * kDims + axis] + in_slab(axis);
        acceleration -= fetch(dissipation);
        expect(dissipation + memory_stride(axis, Z));
      }
    return acceleration;
  }

  WG_INLINE void advance(int output, Value rate) const {
    const Value taper = tapered(output);
    store(nth(stage.out, output) + own(), taper * mad(stage.step, rate, taper * taps.old(output)));
  }

  // For a second-order equation, where the last two values of the field stand in for its rate.
  // The acceleration's factor comes apart from it, since the stencil is what everything waits for.
  WG_INLINE void leap(Value factor, Value acceleration) const {
    Value change = stage.carried * (input(0) - tapered(0) * taps.old(0));
    if (is_injected(kStrain)) change = mad(stage.step, fetch(at_hook(kStrain)), change);
    store(nth(stage.out, 0) + own(), tapered(0) * (input(0) + mad(stage.step * factor, acceleration, change)));
  }

 private:
  static WG_INLINE bool is_open(int fixed_mask, int stage_mask, int hook) {
    return kHooked && (kFixedHooks ? fixed_mask : stage_mask) >> hook & 1;
  }
  WG_INLINE bool is_saved(int hook) const { return is_open(kOpening * kSaved, stage.hooks.saved, hook); }
  WG_INLINE bool is_injected(int hook) const { return is_open(kOpening * kInjected, stage.hooks.injected, hook); }

  WG_INLINE Real* at_hook(int hook) const { return fetch_entry(stage.hooks.arrays) + stage.hooks.places[hook] + own(); }

  // As the slot's stress sums its rate. For the scalar equation that is twice, and the next port has the first sum.
  WG_INLINE void sum_up(int slot, Value rate) const {
    const Value taper = kTilted && kSystems == 1 ? splat(1) : tapered(slot);  // a tilted solid has no sponge
    Real* const sum = at_hook(kStrain + slot);
    if constexpr (kSecondOrder) {
      store(at_hook(kStrain + 1), rate = mad(taper, load(at_hook(kStrain + 1)), rate));
      store(sum, taper * mad(stage.step, rate, load(sum)));
    } else {
      store(sum, taper * mad(stage.step, rate, taper * load(sum)));
    }
  }

  // Times the product of the PML's stretches, but for which the scheme is its own transpose. It has to see every step.
  WG_INLINE Value unstretched(int number, Value value, int a, int b) const {
    WG_UNROLL
    for (int axis = 0; axis < kDims && !kAnisotropic; ++axis) {
      if (!in_pml(axis)) continue;
      Real* const memory = stage.hooks.filters[number * kDims + axis] + in_slab(axis);
      const int row = 4 * (4 * axis + 2 + (kStaggered && (axis == a || axis == b)));
      const auto weight = [&](int k) { return table(stage.memory_weights, row + k, axis); };
      const Value before = load(memory), middle = mad(weight(0), before, weight(1) * value);
      store(memory, mad(weight(3), value, mad(weight(2), middle, before)));
      value += middle;
    }
    return value;
  }

  WG_INLINE Near own() const { return offset + shot * Near(grid.shot_stride); }

  WG_INLINE Fitted fitted() const {
    const bool plain = zone == Zone::kPlain || zone == Zone::kPlainSlab;
    return {grid, weights, stage.layering, plain, index[Z], offset - index[Z] * stride_of(grid, Z), own()};
  }

  // Of an input that is a velocity, or that drives one.
  WG_INLINE Value first(int field, int velocity, int axis, bool to_half) const {
    const int slot = field * kDims + axis;
    const Value sum =
        kFitted && axis == Z
            ? down(field, velocity, to_half)
            : compressed(kRadius ? stencil(field, axis, to_half, kRadius) : computed(slot), axis, to_half);
    return in_pml(axis) ? sum + remember(slot, axis, to_half, 0, sum) : sum;
  }

  WG_INLINE Value down(int field, int velocity, bool to_half) const {
    const Band band = fitted().band(false, velocity);
    return fitted().is_closure(band) ? fitted().closure(band, nth(stage.inputs, field))
                                     : fitted().scale(band) * stencil(field, Z, to_half, kRowRadius);
  }

  WG_INLINE Value stencil(int field, int axis, bool to_half, int radius) const {
    Value sum = weights.stencil[axis][1] * difference(field, axis, to_half, 1);
    WG_UNROLL
    for (int k = 2; k <= radius; ++k) sum = mad(weights.stencil[axis][k], difference(field, axis, to_half, k), sum);
    return sum;
  }

  WG_INLINE Value compressed(Value derivative, int axis, bool on_half) const {
    const bool stretched = axis == Z ? is_tapered(Z) : in_layer(axis);
    return stretched ? derivative * table(stage.metric, 2 * axis + on_half, axis) : derivative;
  }

  // Of the k-th pair of samples around the output point.
  WG_INLINE Value difference(int field, int axis, bool to_half, int k) const {
    return taps.at(field, axis, k - (kStaggered && !to_half)) - taps.at(field, axis, to_half - k);
  }

  // A derivative that was computed along lines before this pass.
  WG_INLINE Value computed(int slot) const {
    const Near row =
        index[Z] * Near(stage.derivative_stride[Z]) + (kDims == 3 ? index[Y] * Near(stage.derivative_stride[Y]) : 0);
    return fetch(stage.derivative[slot] + (shot * Near(grid.shot_stride) + row + index[X]));
  }

  WG_INLINE bool beyond(const Range& range, int axis) const {
    return index[axis] < range.begin || index[axis] >= range.end;
  }

  WG_INLINE bool is_tapered(int axis) const {
    if (zone == Zone::kAny) return beyond(grid.quiet[axis], axis);
    return zone == Zone::kTapered || kAbsorbing >> axis & 1 || (zone == Zone::kSlab && kFitted && axis == Z);
  }

  // An axis that has both kinds of absorber has to ask, even in a slab.
  WG_INLINE bool in_absorber(int own_axes, int other_axes, const Range& without, int axis) const {
    if (!(own_axes >> axis & 1) || (zone != Zone::kAny && !(kAbsorbing >> axis & 1))) return false;
    return (kInSlab && !(other_axes >> axis & 1)) || beyond(without, axis);
  }

  WG_INLINE bool in_pml(int axis) const { return in_absorber(kPmlAxes, kLayerAxes, grid.without_pml[axis], axis); }
  WG_INLINE bool in_layer(int axis) const { return in_absorber(kLayerAxes, kPmlAxes, grid.without_layer[axis], axis); }

  WG_INLINE Value table(const Real* tables, int row, int axis, int shift = 0) const {
    const Real* entry = tables + (row * table_stride(grid) + index[axis] + shift);
    return axis == X ? fetch(entry) : fetch_one(entry);
  }

  WG_INLINE Value tapered(int output) const {
    Value taper = splat(1);
    WG_UNROLL
    for (int axis = 0; axis < kDims; ++axis)
      if (kTaperAxes >> axis & 1 && is_tapered(axis)) taper *= table(stage.taper, output * kDims + axis, axis);
    return taper;
  }

  // The scalar PML's first derivative, at the half point after index + shift.
  WG_INLINE Value slope(int axis, int shift) const {
    Value sum = weights.pml[axis][1] * (taps.at(0, axis, shift + 1) - taps.at(0, axis, shift));
    WG_UNROLL
    for (int k = 2; k <= kPmlRadius; ++k)
      sum = mad(weights.pml[axis][k], taps.at(0, axis, shift + k) - taps.at(0, axis, shift + 1 - k), sum);
    return sum;
  }

  // (1/s - 1) times a derivative, `shift` cells along the axis. The point's own memory moves on a stage.
  // The weights are those of memory_weights in wavegpu/_grid/absorber_profiles.py.
  WG_INLINE Value remember(int slot, int axis, bool on_half, int shift, Value derivative) const {
    const Near at = in_slab(axis, shift);
    const int row = 4 * (4 * axis + on_half);
    const auto weight = [&](int k) { return table(stage.memory_weights, row + k, axis, shift); };
    const Value before = load((kInPlace ? stage.memory_out : stage.memory_in)[slot] + at);
    const Value middle = mad(weight(0), before, weight(1) * derivative);
    if (shift == 0) {
      const Value base = kInPlace ? before : load(stage.memory_base[slot] + at);
      store(stage.memory_out[slot] + at, mad(weight(3), derivative, mad(weight(2), middle, base)));
      expect(stage.memory_out[slot] + at + memory_stride(axis, Z));
      if (!kInPlace) expect(stage.memory_in[slot] + at + (axis == Z ? kPmlRadius : 1) * memory_stride(axis, Z));
    }
    return middle;
  }

  // Where the point, or one `shift` cells on, lies in an array that holds only the two slabs of an axis.
  WG_INLINE Near in_slab(int axis, int shift = 0) const {
    const Range& gap = grid.unstretched[axis];
    const bool low = (kInSlab && axis == X ? first_x : index[axis]) < gap.begin;
    Near at = (shift - (low ? 0 : gap.end - gap.begin)) * memory_stride(axis, axis);
    at += shot * Near(grid.memory_shot_stride[axis]);
    WG_UNROLL
    for (int a = 0; a < kDims; ++a) at += index[a] * memory_stride(axis, a);
    return at;
  }

  WG_INLINE Near memory_stride(int axis, int along) const { return along == X ? 1 : grid.memory_stride[axis][along]; }
};
