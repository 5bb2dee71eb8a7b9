// Sums over the grid, and over time.
#pragma once
#include "cuda/tile.cuh"
#include "physics/products.h"

// totals[block] += the block's share of the sum of weights a b, in a fixed order. The energy is made of these.
// Null weights are ones.
extern "C" __global__ void __launch_bounds__(kBlock)
    add_products(const Real* weights, const Real* a, const Real* b, Offset count, double* totals) {
  __shared__ double sums[kBlock];
  double sum = 0;
  for (Offset i = thread_number(); i < count; i += Offset(gridDim.x) * kBlock)
    sum += (weights ? double(weights[i]) : 1.0) * a[i] * b[i];
  sums[threadIdx.x] = sum;
  for (unsigned half = kBlock / 2; half; half /= 2) {
    __syncthreads();
    if (threadIdx.x < half) sums[threadIdx.x] += sums[threadIdx.x + half];
  }
  if (threadIdx.x == 0) totals[blockIdx.x] += sums[0];
}

// Each sum gains its weight times the field, which is read once for all. A thread owns a cell.
extern "C" __global__ void add_to_sums(const Addends addends, Offset count) {
  const Offset i = thread_number();
  if (i >= count) return;
  const Real value = addends.field[i];
  WG_UNROLL
  for (int k = 0; k < kMaxAddends; ++k)
    if (k < addends.count) addends.sums[k][i] = mad(addends.weights[k], value, addends.sums[k][i]);
}

// A thread owns some cells of the tile, and takes each through all the products. What they share comes from the cache.
// The frame's address counts from the cursor's, if there is one.
extern "C" __global__ void combine(const Grid grid, const Duties duties, const Product* products, int count,
                                   const Offset* cursor, Offset frame) {
  if (cursor) frame += *cursor;
  const Box box = active_tile(duties).box;
  const int x = box.range[X].begin + threadIdx.x, y = kDims == 3 ? box.range[Y].begin + threadIdx.y : 0;
  if (x >= box.range[X].end || (kDims == 3 && y >= box.range[Y].end)) return;
  for (int z = box.range[Z].begin + (kDims == 2) * threadIdx.y; z < box.range[Z].end; z += kDims == 2 ? blockDim.y : 1)
    for (int k = 0; k < count; ++k) Operands(products[k], frame).combine(products[k], offset_of(grid, z, y, x));
}
