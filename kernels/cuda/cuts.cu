// The kernel that fills the ghost rows of tiers on the GPU.
//
// This is a module of its own, which serves every equation. The host defines Real and kDims in front of it.

#define WG_INLINE __device__ __forceinline__

using Offset = long long;
constexpr int Z = 0, Y = 1, X = kDims - 1;
constexpr int kShot = 2;  // the place of a shot's stride in a Transfer

struct Range {
  int begin, end;
};

struct Box {
  Range range[3];
};

#include "physics/transfer.h"

// Runs some transfers that do not depend on each other. blockIdx.y picks one, and blockIdx.z the shot of a batch.
// The step is *clock + ahead, and a sample has `stride` steps. A thread owns one result at a time, and is a group by
// itself. The cells that its taps read come from the cache, as its neighbours read them too.
extern "C" __global__ void cross_cuts(const Transfer* transfers, const Offset* clock, int ahead, int stride) {
  const Transfer& transfer = transfers[blockIdx.y];
  const Offset sample = unsigned(*clock + ahead) / stride;
  const Range xs = wanted_results(transfer, X, sample);
  const Range ys = kDims == 3 ? wanted_results(transfer, Y, sample) : Range{0, 1};
  if (xs.begin >= xs.end || ys.begin >= ys.end) return;
  const unsigned width = xs.end - xs.begin, height = ys.end - ys.begin;
  const int period = transfer.period;
  const bool along_x = transfer.axis == X;

  for (unsigned number = blockIdx.x * blockDim.x + threadIdx.x; number < transfer.size[Z] * height * width;
       number += gridDim.x * blockDim.x) {
    const int x = xs.begin + number % width, y = ys.begin + number / width % height, z = number / width / height;
    const auto offset = [&](const Offset* stride, int y, int x) {
      return blockIdx.z * stride[kShot] + z * stride[Z] + y * stride[Y] + x;
    };
    const int result = along_x ? x : y;
    const Real* const line = transfer.from + offset(transfer.from_stride, along_x ? y : 0, along_x ? 0 : x);
    const Offset step = along_x ? 1 : transfer.from_stride[Y];
    const int length = __ldg(transfer.lengths + result);
    const auto sum_taps = [&](const Real* weights) {
      Real sum = 0;
#pragma unroll 8
      for (int tap = 0, cell = __ldg(transfer.starts + result); tap < length; ++tap) {
        sum = fma(__ldg(line + cell * step), __ldg(weights + result * transfer.taps + tap), sum);
        cell = cell + 1 == period ? 0 : cell + 1;
      }
      return sum;
    };

    Real sum = sum_taps(transfer.weights);
    if (has_memory(transfer, result, result + 1)) {
      Real& memory = transfer.memory[offset(transfer.memory_stride, y, x)];
      const Real middle = transfer.gains[result] * (memory + sum_taps(transfer.commutator));
      memory = middle + middle - memory;
      sum += middle;
    }
    transfer.to[offset(transfer.to_stride, y, x)] = sum;
  }
}
