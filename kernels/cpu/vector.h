// On the CPU a Value is a vector of neighbouring cells along x, as wide as the processor has them.
#pragma once
#include "physics/program.h"

#define WG_INLINE inline __attribute__((always_inline))
#define WG_UNROLL _Pragma("GCC unroll 16")

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif
constexpr int kLanes = kVectorBytes / sizeof(Real);

typedef Real Value __attribute__((vector_size(kVectorBytes)));

WG_INLINE Value load(const Real* address) {
  Value value;
  __builtin_memcpy(&value, address, sizeof value);
  return value;
}

WG_INLINE void store(Real* aligned, Value value) { *reinterpret_cast<Value*>(aligned) = value; }

WG_INLINE Value splat(Real value) { return value - Value{}; }

// load(aligned + shift). A 64-byte load off its boundary always spans two cache lines, so it is cheaper to
// cut the value out of the two aligned vectors, which the neighbouring taps share.
template <int Shift = 1>
WG_INLINE Value load_shifted(const Real* aligned, int shift) {
#if defined(__AVX512F__)
  if constexpr (Shift < kLanes) {
    if ((shift & (kLanes - 1)) != Shift) return load_shifted<Shift + 1>(aligned, shift);
    const Real* low = aligned + (shift & -kLanes);
    Value value;
    asm("valignd %3, %1, %2, %0"
        : "=v"(value)
        : "v"(load(low)), "v"(load(low + kLanes)), "i"(Shift * sizeof(Real) / 4));
    return value;
  }
#endif
  return load(aligned + shift);
}

template <class T>
WG_INLINE T min(T a, T b) {
  return b < a ? b : a;
}

template <class T>
WG_INLINE T max(T a, T b) {
  return a < b ? b : a;
}
