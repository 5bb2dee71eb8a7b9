// Derivatives along whole lines on the GPU: batched cyclic reduction for the recursive operators, and the steps around
// cuFFT for the Fourier operator. They are computed before the pass that uses them.
#pragma once
#include "cuda/value.cuh"
#include "physics/lines.h"
#include "physics/point.h"

// The recursive operator of each axis, which the host uploads once.
__constant__ Filter device_filters[3];

// Returns the offset of a line's first cell. Along z and y, consecutive lines are neighbours in x.
__device__ __forceinline__ Offset line_start(const Grid& grid, int axis, Offset number) {
  Offset offset = 0;
  WG_UNROLL
  for (int a = X; a >= 0; --a)
    if (a != axis) {
      offset += number % grid.size[a] * stride_of(grid, a);
      number /= grid.size[a];
    }
  return offset;
}

// Applies a recursive operator by parallel cyclic reduction in shared memory, fused with the numerator.
// blockIdx.x picks a tile, blockIdx.y a derivative and blockIdx.z a shot.
//
// A block owns `length` cells of each of 2^lane_bits neighbouring lines, and loads them with an overlap on both
// sides, so lines may have any length. Element e of a tile is cell e >> lane_bits of lane e % lanes: consecutive
// threads touch consecutive addresses on every axis (along x there is one lane), and never the same bank.
// Each level eliminates the neighbours at its stride, which leaves that many more cells at each end incomplete.
// A cell moves 2 words, one read and one write, and the overlap is read besides.
extern "C" __global__ void __launch_bounds__(kBlock) reduce_lines(const Grid grid, const Line* lines) {
  extern __shared__ Real tiles[];
  const Line line = lines[blockIdx.y];
  const Filter& filter = device_filters[line.axis];
  const int bits = line.lane_bits;
  const int tiles_per_line = (line.size + line.length - 1) / line.length;
  const Offset first_line = Offset(blockIdx.x / tiles_per_line) << bits;
  if (first_line >= line.count) return;

  const Offset number = first_line + (threadIdx.x & ((1 << bits) - 1));
  const bool exists = number < line.count;
  const Offset start = line_start(grid, line.axis, exists ? number : first_line) + blockIdx.z * grid.shot_stride;
  const int begin = blockIdx.x % tiles_per_line * line.length;
  const int wanted = min(line.length, line.size - begin);
  int count = wanted + 2 * filter.overlap;  // the cells of a line that are still complete
  // Each level reads one half of the shared memory, and writes the other.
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
    to = from;
    from = filled;
    const int distance = filter.strides[level] << bits;
    count -= 2 * filter.strides[level];
    for (int e = threadIdx.x; e < count << bits; e += blockDim.x)
      to[e] = mad(-filter.betas[level], from[e] + from[e + 2 * distance], from[e + distance]);
  }
  if (!exists) return;
  // Each thread reads only what it wrote last, so no barrier is needed.
  for (int e = threadIdx.x; e < wanted << bits; e += blockDim.x)
    line.out[start + (begin + (e >> bits)) * line.stride] = filter.gain * to[e];
}

// Writes one period of every line with its mirror images into `periods`, as rows for the FFT.
// A thread owns one element of those rows, and moves 2 words.
extern "C" __global__ void unfold_lines(const Grid grid, const Line line, Real* periods, int period) {
  const Offset e = thread_number();
  if (e >= line.count * period) return;
  const Folded source = fold(line, e % period);
  periods[e] = source.sign * line.input[line_start(grid, line.axis, e / period) + source.index * line.stride];
}

// Multiplies spectra of `bins` wavenumbers each by the operator's symbol. Complex numbers are pairs of Reals.
// A thread owns one of the `count` complex numbers, which it reads and writes.
extern "C" __global__ void multiply_spectra(Real* spectra, const Real* symbol, Offset count, int bins) {
  const Offset e = thread_number();
  if (e >= count) return;
  const Real re = spectra[2 * e], im = spectra[2 * e + 1];
  const Real symbol_re = symbol[e % bins * 2], symbol_im = symbol[e % bins * 2 + 1];
  spectra[2 * e] = re * symbol_re - im * symbol_im;
  spectra[2 * e + 1] = re * symbol_im + im * symbol_re;
}

// Copies the start of each row that the inverse FFT gave into its line of the derivative.
// A thread owns one cell, and moves 2 words.
extern "C" __global__ void store_lines(const Grid grid, const Line line, const Real* periods, int period) {
  const Offset e = thread_number();
  const Offset number = e / line.size, i = e % line.size;
  if (number < line.count)
    line.out[line_start(grid, line.axis, number) + i * line.stride] = periods[number * period + i];
}
