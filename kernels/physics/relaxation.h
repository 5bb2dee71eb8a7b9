// Attenuation by memory variables. wavegpu/_equations/relaxation.py explains the method.
//
// Each relaxation mechanism keeps a memory m of each strain rate e, with m' = -rate (m + e). A modulus then acts on
// e + sum of Y m, where each mechanism's share Y is a cubic in the modulus's loss, arctan(1 / Q) / pi.
#pragma once
#include "physics/strides.h"

// Returns the array of one mechanism's memory of strain number `slot`. `first` is the first of all those arrays.
template <class T>
WG_INLINE T* memory_of(T* first, const RelaxationArrays& relaxation, int slot, int mechanism) {
#ifdef WG_PITCH
  return first + (slot * kMechanisms + mechanism) * Offset(WG_PITCH);
#else
  return first + (slot * kMechanisms + mechanism) * relaxation.pitch;
#endif
}

// Each mechanism's memory of one strain rate at one cell, at the time of that strain rate.
struct StrainMemories {
  Value values[kMechanisms + !kLossy];  // an array cannot be empty

  // Advances the stored memories by one stage, with the update of Point::update_cpml_memory. All are loaded before any
  // is stored, since a load could not pass a store.
  WG_INLINE StrainMemories(const RelaxationArrays& relaxation, int slot, CellOffset cell, Value strain) {
    Value bases[kMechanisms + !kLossy];
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m) {
      const Value before = load(memory_of(kInPlace ? relaxation.out : relaxation.in, relaxation, slot, m) + cell);
      bases[m] = kInPlace ? before : load(memory_of(relaxation.base, relaxation, slot, m) + cell);
      values[m] = mad(relaxation.weights[m][0], before, relaxation.weights[m][1] * strain);
    }
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m)
      store(memory_of(relaxation.out, relaxation, slot, m) + cell,
            mad(relaxation.weights[m][3], strain, mad(relaxation.weights[m][2], values[m], bases[m])));
  }

  // Returns `sum` plus Y m of every mechanism, for a modulus with this loss.
  WG_INLINE Value add_to(const RelaxationArrays& relaxation, Value loss, Value sum) const {
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m) {
      const Real* const factors = relaxation.shares[m];
      sum = mad(loss * mad(loss, mad(factors[2], loss, splat(factors[1])), splat(factors[0])), values[m], sum);
    }
    return sum;
  }
};
