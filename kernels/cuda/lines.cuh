// Line derivatives: batched cyclic reduction for the recursive operators, and the steps around cuFFT.
#pragma once
#include "cuda/value.cuh"
#include "physics/lines.h"
#include "physics/point.h"

// Designed on the host and uploaded once.
__constant__ Filter device_filters[3];

// The offset of the first cell of line number `number`. Along z and y, consecutive lines are neighbours in x.
__device__ __forceinline__ Offset line_start(const Grid& grid, int axis, Offset number) {
  Offset offset = 0;
  WG_UNROLL
  for (int a = X; a >= 0; --a)
    if (a != axis) offset += number % grid.size[a] * stride_of(grid, a), number /= grid.size[a];
  return offset;
}

// Parallel cyclic reduction in shared memory, fused with the numerator. blockIdx.y picks a derivative, z a shot.
//
// A block owns `length` cells of each of 2^lane_bits neighbouring lines, and loads them with an overlap on both
// sides, so lines may have any length. Element e of a tile is cell e >> lane_bits of lane e % lanes: consecutive
// threads touch consecutive addresses on every axis (along x there is one lane), and never the same bank.
// Each level eliminates the neighbours at its stride, which leaves that many more cells at each end incomplete.
// Device memory sees one read, overlap included, and one write of each cell.
extern "C" __global__ void __launch_bounds__(kBlock) reduce_lines(const Grid grid, const Line* lines) {
  extern __shared__ Real tiles[];
  const Line line = lines[blockIdx.y];
  const Filter& filter = device_filters[line.axis];
  const int bits = line.lane_bits, pieces = (line.size + line.length - 1) / line.length;
  const Offset first_line = Offset(blockIdx.x / pieces) << bits;
  if (first_line >= line.count) return;

  const Offset number = first_line + (threadIdx.x & ((1 << bits) - 1));
  const bool exists = number < line.count;
  const Offset start = line_start(grid, line.axis, exists ? number : first_line) + blockIdx.z * grid.shot_stride;
  const int begin = blockIdx.x % pieces * line.length, wanted = min(line.length, line.size - begin);
  int count = wanted + 2 * filter.overlap;  // cells that are still complete
  Real *from = tiles, *to = tiles + ((count + line.tap_count - 1) << bits);

  for (int e = threadIdx.x; e < (count + line.tap_count - 1) << bits; e += blockDim.x) {
    const Folded source = fold(line, begin - filter.overlap + line.first + (e >> bits));
    from[e] = source.sign * __ldg(line.input + start + source.index * line.stride);
  }
  __syncthreads();
  for (int e = threadIdx.x; e < count << bits; e += blockDim.x) {
    Real sum = 0;
    for (int t = 0; t < line.tap_count; ++t) sum = mad(filter.taps[t], from[e + (t << bits)], sum);
    to[e] = sum;
  }
  for (int level = 0; level < filter.levels; ++level) {
    __syncthreads();
    Real* const filled = to;
    to = from, from = filled;
    const int reach = filter.strides[level] << bits;
    count -= 2 * filter.strides[level];
    for (int e = threadIdx.x; e < count << bits; e += blockDim.x)
      to[e] = mad(-filter.betas[level], from[e] + from[e + 2 * reach], from[e + reach]);
  }
  if (!exists) return;
  for (int e = threadIdx.x; e < wanted << bits; e += blockDim.x)  // each thread's own last results
    line.out[start + (begin + (e >> bits)) * line.stride] = filter.gain * to[e];
}

// For the Fourier operator: one period of every line with its images, as rows for the FFT.
extern "C" __global__ void unfold_lines(const Grid grid, const Line line, Real* periods, int period) {
  const Offset e = thread_number();
  if (e >= line.count * period) return;
  const Folded source = fold(line, e % period);
  periods[e] = source.sign * line.input[line_start(grid, line.axis, e / period) + source.index * line.stride];
}

// Complex numbers are pairs of Reals.
extern "C" __global__ void multiply_spectra(Real* spectra, const Real* symbol, Offset count, int bins) {
  const Offset e = thread_number();
  if (e >= count) return;
  const Real a = spectra[2 * e], b = spectra[2 * e + 1], c = symbol[e % bins * 2], d = symbol[e % bins * 2 + 1];
  spectra[2 * e] = a * c - b * d, spectra[2 * e + 1] = a * d + b * c;
}

extern "C" __global__ void store_lines(const Grid grid, const Line line, const Real* periods, int period) {
  const Offset e = thread_number(), number = e / line.size, i = e % line.size;
  if (number < line.count)
    line.out[line_start(grid, line.axis, number) + i * line.stride] = periods[number * period + i];
}
