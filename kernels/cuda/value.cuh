// The Value of the GPU's kernels, and its operations. A Value is up to 16 bytes of neighbouring cells along x, which
// one instruction loads. Its address must be a multiple of its size. cpu/vector.h defines the same operations for the
// CPU.
#pragma once
#include "cuda/access.cuh"
#include "physics/program.h"

#define WG_INLINED  // NVRTC inlines lambdas unasked
#define WG_UNROLL _Pragma("unroll")
#define WG_NO_UNROLL _Pragma("unroll 1")

constexpr int kLanes = WG_LANES;

struct alignas(kLanes * sizeof(Real)) Value {
  Real lane[kLanes];
};

// Returns the Value that has make(i) in lane i.
template <class Make>
WG_INLINE Value by_lane(Make make) {
  Value value;
  WG_UNROLL
  for (int i = 0; i < kLanes; ++i) value.lane[i] = make(i);
  return value;
}

WG_INLINE Value splat(Real value) {
  return by_lane([&](int) { return value; });
}

#define WG_OPERATOR(op)                                                  \
  WG_INLINE Value operator op(Value a, Value b) {                        \
    return by_lane([&](int i) { return a.lane[i] op b.lane[i]; });       \
  }                                                                      \
  WG_INLINE Value operator op(Real a, Value b) { return splat(a) op b; } \
  WG_INLINE Value operator op(Value a, Real b) { return a op splat(b); } \
  WG_INLINE void operator op## = (Value & a, Value b) { a = a op b; }
WG_OPERATOR(+)
WG_OPERATOR(-)
WG_OPERATOR(*)
WG_OPERATOR(/)

WG_INLINE Value operator-(Value a) {
  return by_lane([&](int i) { return -a.lane[i]; });
}

// Returns a < b ? if_less : otherwise, lane by lane.
WG_INLINE Value where_less(Value a, Value b, Value if_less, Value otherwise) {
  return by_lane([&](int i) { return a.lane[i] < b.lane[i] ? if_less.lane[i] : otherwise.lane[i]; });
}

// Returns the Value that starts `shift` cells along x. It is cut out of the two aligned ones around it, which
// read(start) returns. The compiler reads each of those once, however many shifts use it.
template <class Read>
WG_INLINE Value shifted(int shift, Read read) {
  const int within = shift & (kLanes - 1);
  const Value low = read(shift - within);
  if (!within) return low;
  const Value high = read(shift - within + kLanes);
  return by_lane([&](int i) { return (i + within < kLanes ? low : high).lane[(i + within) % kLanes]; });
}

WG_INLINE Value load(const Real* address) { return *reinterpret_cast<const Value*>(address); }
WG_INLINE void store(Real* address, Value value) { *reinterpret_cast<Value*>(address) = value; }

WG_INLINE Value load_unaligned(const Real* address) {
  return by_lane([&](int i) { return address[i]; });
}

// The functions that end in _if touch memory only if that is wanted. Otherwise a load returns zeros.
// A `shift` counts cells along x, and must be known when compiling.
WG_INLINE Value load_if(bool wanted, const Real* address, int shift = 0) {
  return shifted(shift, [&](int k) { return masked_load(wanted, reinterpret_cast<const Value*>(address + k)); });
}
WG_INLINE void store_if(bool wanted, Real* address, Value value) {
  masked_store(wanted, reinterpret_cast<Value*>(address), value);
}

// These load and store what no other cell needs. In 3-D, the scalar equation's tiles then find more of their neighbours
// along z in the cache. The other equations read too many arrays for that to help.
constexpr bool kSparesTheCache = kSinglePass && kDims == 3;
WG_INLINE Value load_once(const Real* address) {
  return kSparesTheCache ? masked_last_load(true, reinterpret_cast<const Value*>(address)) : load(address);
}
WG_INLINE void store_once(Real* address, Value value) {
  kSparesTheCache ? store_if(true, address, value) : store(address, value);
}

// The fetch functions load what the pass does not write. They go through the read-only cache, and need not wait for the
// pass's stores. fetch_splat is for a number that all cells along x share.
WG_INLINE Value fetch_if(bool wanted, const Real* address, int shift = 0) {
  return shifted(shift, [&](int k) { return masked_fetch(wanted, reinterpret_cast<const Value*>(address + k)); });
}
WG_INLINE Value fetch(const Real* address, int shift = 0) { return fetch_if(true, address, shift); }
WG_INLINE Value fetch_splat(const Real* address) { return splat(__ldg(address)); }

// Fetches an entry of a table as it is: a number or an address, and not a Value.
template <class T>
WG_INLINE T fetch_entry(const T* address) {
  return __ldg(address);
}
WG_INLINE Real* fetch_entry(Real* const* address) {
  return reinterpret_cast<Real*>(__ldg(reinterpret_cast<const Offset*>(address)));
}

// Asks for an address that will soon be loaded, in 3-D only. A GPU does not read what it is about to overwrite.
WG_INLINE void prefetch_hint(const Real* address) {
  if (kDims == 3) prefetch(address);
}
WG_INLINE void prefetch_for_store(const Real*) {}

// Returns a b + c, as a fused multiply-add. The compiler is told to fuse nothing else, so a cell is rounded alike
// whichever path its tile takes.
WG_INLINE Real mad(Real a, Real b, Real c) { return fma(a, b, c); }
WG_INLINE Value mad(Value a, Value b, Value c) {
  return by_lane([&](int i) { return mad(a.lane[i], b.lane[i], c.lane[i]); });
}
WG_INLINE Value mad(Real a, Value b, Value c) { return mad(splat(a), b, c); }

// Returns a / b. In float32 this takes two instructions and is good to two bits of rounding, whereas IEEE division
// would call a subroutine.
WG_INLINE Value quotient(Real a, Value b) {
  if constexpr (sizeof(Real) == 4) return by_lane([&](int i) { return __fdividef(a, b.lane[i]); });
  return a / b;
}

// Returns its argument, but hides from the compiler that it stays the same in a loop. The compiler would otherwise
// hoist all that follows from it out of the loop, and keep that in registers.
template <class Integer>
WG_INLINE Integer unhoisted(Integer value) {
  if constexpr (sizeof value == 4) asm volatile("" : "+r"(value));
  return value;
}

constexpr int kWarp = 32;
constexpr int kBlock = 256;  // the most threads in a block

// The host uploads the stencils once. Constant memory suits them, as a whole warp reads the same weight together.
__constant__ Weights device_weights;

// Returns this thread's number among all of a one-dimensional launch.
__device__ __forceinline__ Offset thread_number() { return Offset(blockIdx.x) * blockDim.x + threadIdx.x; }
