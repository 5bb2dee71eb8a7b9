// On the GPU a Value is one cell.
#pragma once
#include "physics/program.h"

#define WG_INLINE __device__ __forceinline__
#define WG_UNROLL _Pragma("unroll")
#define WG_NO_UNROLL _Pragma("unroll 1")

using Value = Real;

WG_INLINE Value load(const Real* address) { return *address; }
WG_INLINE void store(Real* address, Value value) { *address = value; }
WG_INLINE Value splat(Real value) { return value; }

// Of what the pass does not write. Such loads need not wait for its stores.
WG_INLINE Value fetch(const Real* address) { return __ldg(address); }
WG_INLINE Value fetch_one(const Real* address) { return __ldg(address); }

// The same for an entry of a table, which is one number or one address for all cells.
template <class T>
WG_INLINE T fetch_entry(const T* address) {
  return __ldg(address);
}
WG_INLINE Real* fetch_entry(Real* const* address) {
  return reinterpret_cast<Real*>(__ldg(reinterpret_cast<const Offset*>(address)));
}

// A hint that an address will soon be used, which only the CPU needs.
WG_INLINE void expect(const Real*) {}

// a b + c. The compiler is told to fuse nothing else, so a cell is rounded alike whichever path its tile takes.
WG_INLINE Value mad(Value a, Value b, Value c) { return fma(a, b, c); }

// In float32 two instructions, good to two bits of rounding. IEEE division is a subroutine.
WG_INLINE Value quotient(Real a, Value b) {
  if constexpr (sizeof(Real) == 4) return __fdividef(a, b);
  return a / b;
}

// Hides from the compiler that a value stays the same in a loop. It would keep all that follows from it in registers.
template <class Integer>
WG_INLINE Integer unhoisted(Integer value) {
  if constexpr (sizeof value == 4) asm volatile("" : "+r"(value));
  return value;
}

// From sm_100 on, an instruction cannot take its operand from constant memory, so the same code needs more registers.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 1000
constexpr bool kLoadsConstants = true;
#else
constexpr bool kLoadsConstants = false;
#endif

constexpr int kWarp = 32;
constexpr int kBlock = 256;  // threads in a block, at most

// Designed on the host and uploaded once. Every thread of a warp reads the same weight at the same time.
__constant__ Weights device_weights;

__device__ __forceinline__ Offset thread_number() { return Offset(blockIdx.x) * blockDim.x + threadIdx.x; }
