// The Value of the CPU's kernels, and its operations. A Value is a SIMD vector of neighbouring cells along x.
// cuda/value.cuh defines the same operations for the GPU.
#pragma once
#include <utility>

#include "physics/program.h"

#define WG_INLINE inline __attribute__((always_inline))
#define WG_INLINED __attribute__((always_inline))  // for a lambda, which g++ would call even from a flattened loop
#define WG_UNROLL _Pragma("GCC unroll 16")

// Vectors are as wide as the processor has them, but no wider than the host's WG_VECTOR_BYTES.
#if defined(__AVX512F__) && WG_VECTOR_BYTES >= 64
#define WG_AVX512
constexpr int kVectorBytes = 64;
#elif defined(__AVX__) && WG_VECTOR_BYTES >= 32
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

// Returns a vector with the same number in every lane.
WG_INLINE Value splat(Real value) { return value - Value{}; }

// Returns a < b ? if_less : otherwise, lane by lane.
WG_INLINE Value where_less(Value a, Value b, Value if_less, Value otherwise) { return a < b ? if_less : otherwise; }

// The rest of these differ from `load` and `store` only on the GPU, and cuda/value.cuh says how. The CPU's zones want
// every access that they come to.
WG_INLINE Value load_unaligned(const Real* address) { return load(address); }
WG_INLINE Value load_once(const Real* address) { return load(address); }
WG_INLINE void store_once(Real* aligned, Value value) { store(aligned, value); }
WG_INLINE Value load_if(bool, const Real* address, int shift = 0) { return load(address + shift); }
WG_INLINE void store_if(bool, Real* aligned, Value value) { store(aligned, value); }
WG_INLINE Value fetch_if(bool, const Real* address, int shift = 0) { return load(address + shift); }
WG_INLINE Value fetch(const Real* address, int shift = 0) { return load(address + shift); }
WG_INLINE Value fetch_splat(const Real* address) { return splat(*address); }
template <class T>
WG_INLINE T fetch_entry(const T* address) {
  return *address;
}

WG_INLINE Value quotient(Real a, Value b) { return a / b; }

// Asks for an address that will soon be used, in 3-D only.
WG_INLINE void prefetch_hint(const Real* address) {
  if (kDims == 3) __builtin_prefetch(address, 0, 2);
}
WG_INLINE void prefetch_for_store(const Real* address) { prefetch_hint(address); }

// Returns a b + c, as a fused multiply-add where the processor has one. On x86 the compiler is told to fuse nothing
// else, since its choices, and so the rounding, would depend on the vectors' width.
template <class V>
WG_INLINE V mad(V a, V b, V c) {
#if defined(__clang__)
#pragma clang fp contract(fast)
#elif defined(__FMA__)
  constexpr bool kSingle = sizeof(Real) == 4;
  constexpr int kAllLanes = (1 << kLanes) - 1, kCurrentRounding = 4;
  if constexpr (sizeof(V) == 64 && kSingle)
    return __builtin_ia32_vfmaddps512_mask(a, b, c, kAllLanes, kCurrentRounding);
  if constexpr (sizeof(V) == 64 && !kSingle)
    return __builtin_ia32_vfmaddpd512_mask(a, b, c, kAllLanes, kCurrentRounding);
  if constexpr (sizeof(V) == 32 && kSingle) return __builtin_ia32_vfmaddps256(a, b, c);
  if constexpr (sizeof(V) == 32 && !kSingle) return __builtin_ia32_vfmaddpd256(a, b, c);
  if constexpr (sizeof(V) == 16 && kSingle) return __builtin_ia32_vfmaddps(a, b, c);
  if constexpr (sizeof(V) == 16 && !kSingle) return __builtin_ia32_vfmaddpd(a, b, c);
#endif
  return a * b + c;
}

WG_INLINE Value mad(Real a, Value b, Value c) { return mad(splat(a), b, c); }

// Returns load(aligned + shift).
//
// With AVX-512 there are two ways to do so. An unaligned load of 64 bytes spans two cache lines, and cutting the value
// out of two aligned vectors occupies an arithmetic unit. Negative shifts are cut out and positive ones are loaded,
// which shares the work. The recursion over Shift turns `shift` into the constant that the instruction needs.
template <int Shift = 1>
WG_INLINE Value load_shifted(const Real* aligned, int shift) {
#ifdef WG_AVX512
  if constexpr (Shift < kLanes) {
    if (shift != Shift - kLanes) return load_shifted<Shift + 1>(aligned, shift);
    Value value;
    asm("valignd %3, %1, %2, %0"
        : "=v"(value)
        : "v"(load(aligned - kLanes)), "v"(load(aligned)), "i"(Shift * sizeof(Real) / 4));
    return value;
  }
#endif
  return load(aligned + shift);
}

// Returns the lanes of the lower (Half = 0) or the upper halves of two vectors, taken from a and b in turn.
template <int Half, int... Lane>
WG_INLINE Value interleave(Value a, Value b, std::integer_sequence<int, Lane...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (Half * kLanes / 2 + Lane / 2 + Lane % 2 * kLanes)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){(Half * kLanes / 2 + Lane / 2 + Lane % 2 * kLanes)...});
#endif
}

// Transposes a square of kLanes by kLanes cells. It gets row k from read(k), and hands column k to write(k, column).
template <class Read, class Write>
WG_INLINE void transpose(Read read, Write write) {
  constexpr auto lanes = std::make_integer_sequence<int, kLanes>();
  Value rows[kLanes], mixed[kLanes];
  WG_UNROLL
  for (int k = 0; k < kLanes; ++k) rows[k] = read(k);
  WG_UNROLL
  for (int round = 1; round < kLanes; round *= 2) {
    WG_UNROLL
    for (int k = 0; k < kLanes / 2; ++k) {
      mixed[2 * k] = interleave<0>(rows[k], rows[k + kLanes / 2], lanes);
      mixed[2 * k + 1] = interleave<1>(rows[k], rows[k + kLanes / 2], lanes);
    }
    WG_UNROLL
    for (int k = 0; k < kLanes; ++k) rows[k] = mixed[k];
  }
  WG_UNROLL
  for (int k = 0; k < kLanes; ++k) write(k, rows[k]);
}

template <class T>
WG_INLINE T min(T a, T b) {
  return b < a ? b : a;
}

template <class T>
WG_INLINE T max(T a, T b) {
  return a < b ? b : a;
}
