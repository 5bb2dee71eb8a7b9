// Receivers on the GPU, and the counters that a run keeps there.
//
// The number of a step is `*clock + ahead`. The clock lives in device memory, so a CUDA graph of steps can be replayed.
#pragma once
#include "cuda/value.cuh"
#include "physics/strides.h"

// Interpolates fields at their receivers, and stores the sample that has just ended. A sample has `stride` steps.
// blockIdx.y picks a field. A warp owns one receiver at a time: its lanes walk the filter in memory order, and then add
// up their sums by shuffles.
extern "C" __global__ void record(const Grid grid, const Recording* recordings, const Offset* clock, int ahead,
                                  int stride) {
  const Recording recording = recordings[blockIdx.y];
  const int lane = threadIdx.x % kWarp;
  const int taps = recording.width[0] * recording.width[1] * (kDims == 3 ? recording.width[2] : 1);
  for (Offset receiver = thread_number() / kWarp; receiver < recording.count;
       receiver += gridDim.x * (kBlock / kWarp)) {
    Real sum = 0;
    for (int tap = lane; tap < taps; tap += kWarp) {
      Offset offset = recording.corners[receiver];
      Real weight = 1;
      int rest = tap;
      WG_UNROLL
      for (int axis = X; axis >= 0; --axis) {
        const int width = recording.width[axis], i = rest % width;
        offset += i * stride_of(grid, axis);
        weight *= recording.weights[axis][receiver * width + i];
        rest /= width;
      }
      sum = mad(weight, recording.field[offset], sum);
    }
    for (int distance = kWarp / 2; distance; distance /= 2) sum += __shfl_down_sync(0xffffffffu, sum, distance);
    if (lane == 0) recording.traces[((*clock + ahead) / stride - 1) * recording.count + receiver] = sum;
  }
}

// Moves the clock or a cursor on. One thread runs it.
extern "C" __global__ void tick(Offset* counter, Offset amount) { *counter += amount; }

// Points the Born hooks at a saved wavefield: *target = address, plus *cursor if there is a cursor. A sweep over saved
// wavefields keeps the current one's address in a cursor, so that one graph serves them all. One thread runs it.
extern "C" __global__ void aim(Offset* target, const Offset* cursor, Offset address) {
  *target = address + (cursor ? *cursor : 0);
}
