// The GPU's sums over the grid and over time: the energy, snapshots and the imaging condition.
#pragma once
#include "cuda/tile.cuh"
#include "physics/products.h"

// Adds this block's share of the sum of weights a b to totals[block], in double precision and in a fixed order. Null
// weights count as ones. A thread owns cells that lie a whole launch apart, and reads at most 3 words for each.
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

// Adds a multiple of one field to each of several sums. A thread owns a cell, and moves 1 word and 2 more for each sum.
extern "C" __global__ void add_to_sums(const Addends addends, Offset count) {
  const Offset i = thread_number();
  if (i >= count) return;
  const Real value = addends.field[i];
  WG_UNROLL
  for (int k = 0; k < kMaxAddends; ++k)
    if (k < addends.count) addends.sums[k][i] = mad(addends.weights[k], value, addends.sums[k][i]);
}

// Computes `count` products in the tiles of a pass. `wavefield` is the byte address of the saved wavefield, and counts
// from *cursor if there is a cursor. A thread owns the same cells as in `update`, and takes each through all the
// products, so that what they share comes from the cache.
extern "C" __global__ void combine(const Grid grid, const TileWork work, const Product* products, int count,
                                   const Offset* cursor, Offset wavefield) {
  if (cursor) wavefield += *cursor;
  const Column column = column_in(active_tile(work).box);
  const Value x = by_lane([&](int i) { return Real(column.x + i); });
  for (int z = column.rows.begin; z < column.rows.end; z += Column::row_step())
    for (int k = 0; k < count; ++k) {
      const Operands operands(products[k], wavefield);
      if (is_plain(products[k]))
        operands.combine(products[k], offset_of(grid, z, column.y, column.x));
      else
        operands.combine_any(products[k], offset_of(grid, z, column.y, column.x), column.y, x);
    }
}
