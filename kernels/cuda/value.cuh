// On the GPU a Value is one cell.
#pragma once
#include "physics/program.h"

#define WG_INLINE __host__ __device__ __forceinline__
#define WG_UNROLL _Pragma("unroll")

using Value = Real;

WG_INLINE Value load(const Real* address) { return *address; }
WG_INLINE void store(Real* address, Value value) { *address = value; }
WG_INLINE Value splat(Real value) { return value; }

constexpr int kWarp = 32;
constexpr int kBlock = 256;  // threads in a block, at most

// Designed on the host and uploaded once. Every thread of a warp reads the same weight at the same time.
__constant__ Weights device_weights;

__device__ __forceinline__ Offset thread_number() { return Offset(blockIdx.x) * blockDim.x + threadIdx.x; }
