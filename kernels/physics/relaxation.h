// Attenuation, by memories of the strains. wavegpu/_equations/relaxation.py has the method.
#pragma once
#include "physics/strides.h"

// The array of one mechanism's memory of one strain.
template <class T>
WG_INLINE T* memory_of(T* first, const Relaxing& relaxing, int slot, int mechanism) {
#ifdef WG_PITCH
  return first + (slot * kMechanisms + mechanism) * Offset(WG_PITCH);
#else
  return first + (slot * kMechanisms + mechanism) * relaxing.pitch;
#endif
}

// Each mechanism's memory of a strain, at the time of that strain.
struct Memories {
  Value values[kMechanisms + !kLossy];

  // Moves the memories at offset `own` on a stage. All are asked for before any is stored.
  WG_INLINE Memories(const Relaxing& relaxing, int slot, Near own, Value strain) {
    Value bases[kMechanisms + !kLossy];
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m) {
      const Value before = load(memory_of(kInPlace ? relaxing.out : relaxing.in, relaxing, slot, m) + own);
      bases[m] = kInPlace ? before : load(memory_of(relaxing.base, relaxing, slot, m) + own);
      values[m] = mad(relaxing.weights[m][0], before, relaxing.weights[m][1] * strain);
    }
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m)
      store(memory_of(relaxing.out, relaxing, slot, m) + own,
            mad(relaxing.weights[m][3], strain, mad(relaxing.weights[m][2], values[m], bases[m])));
  }

  // `start` plus what a modulus with this loss has relaxed of the strain.
  WG_INLINE Value added(const Relaxing& relaxing, Value loss, Value start) const {
    WG_UNROLL
    for (int m = 0; m < kMechanisms; ++m) {
      const Real* const factors = relaxing.shares[m];
      start = mad(loss * mad(loss, mad(factors[2], loss, splat(factors[1])), splat(factors[0])), values[m], start);
    }
    return start;
  }
};
