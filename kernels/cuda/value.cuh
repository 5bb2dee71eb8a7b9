// The Value of the GPU's kernels, and its operations. A Value is one cell.
// cpu/vector.h defines the same operations for the CPU.
#pragma once
#include "physics/program.h"

#define WG_INLINE __device__ __forceinline__
#define WG_UNROLL _Pragma("unroll")
#define WG_NO_UNROLL _Pragma("unroll 1")

using Value = Real;

WG_INLINE Value load(const Real* address) { return *address; }
WG_INLINE void store(Real* address, Value value) { *address = value; }
WG_INLINE Value splat(Real value) { return value; }

// The fetch functions load what the pass does not write. They go through the read-only cache, and need not wait for the
// pass's stores. fetch_splat is for a number that all cells along x share.
WG_INLINE Value fetch(const Real* address) { return __ldg(address); }
WG_INLINE Value fetch_splat(const Real* address) { return __ldg(address); }

// Fetches an entry of a table as it is: a number or an address, and not a Value.
template <class T>
WG_INLINE T fetch_entry(const T* address) {
  return __ldg(address);
}
WG_INLINE Real* fetch_entry(Real* const* address) {
  return reinterpret_cast<Real*>(__ldg(reinterpret_cast<const Offset*>(address)));
}

// Does nothing, since only the CPU needs to be told that an address will soon be used.
WG_INLINE void prefetch_hint(const Real*) {}

// Returns a b + c, as a fused multiply-add. The compiler is told to fuse nothing else, so a cell is rounded alike
// whichever path its tile takes.
WG_INLINE Value mad(Value a, Value b, Value c) { return fma(a, b, c); }

// Returns a / b. In float32 this takes two instructions and is good to two bits of rounding, whereas IEEE division
// would call a subroutine.
WG_INLINE Value quotient(Real a, Value b) {
  if constexpr (sizeof(Real) == 4) return __fdividef(a, b);
  return a / b;
}

// Returns its argument, but hides from the compiler that it stays the same in a loop. The compiler would otherwise
// hoist all that follows from it out of the loop, and keep that in registers.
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
constexpr int kBlock = 256;  // the most threads in a block

// The host uploads the stencils once. Constant memory suits them, as a whole warp reads the same weight together.
__constant__ Weights device_weights;

// Returns this thread's number among all of a one-dimensional launch.
__device__ __forceinline__ Offset thread_number() { return Offset(blockIdx.x) * blockDim.x + threadIdx.x; }
