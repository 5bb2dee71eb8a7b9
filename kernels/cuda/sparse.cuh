// Sources, mirror images, receivers and the run's own bookkeeping.
//
// The step number is `*clock + ahead`. The clock lives in device memory, so a graph of steps can be replayed.
#pragma once
#include "cuda/value.cuh"
#include "physics/point.h"
#include "physics/sparse.h"

// A thread owns one cell and sums its sources in order: no atomics, so a run repeats bit for bit.
extern "C" __global__ void inject(const Injection injection, Real* const* outputs, const Offset* clock, int ahead) {
  const Offset row = thread_number();
  if (row < injection.count)
    outputs[injection.outputs[row]][injection.cells[row]] += injected(injection, row, *clock + ahead);
}

// blockIdx.y picks a wall, z a shot. A thread owns one cell of it, and writes the ghosts beyond that cell.
extern "C" __global__ void mirror(const Grid grid, const Wall* walls, int reach) {
  const Wall wall = walls[blockIdx.y];
  Offset rest = thread_number(), offset = blockIdx.z * grid.shot_stride, stride = 0;
  int size = 0;
  WG_UNROLL
  for (int axis = X; axis >= 0; --axis) {
    if (axis == wall.axis) {
      size = grid.size[axis];
      stride = stride_of(grid, axis);
    } else {
      offset += rest % grid.size[axis] * stride_of(grid, axis);
      rest /= grid.size[axis];
    }
  }
  if (rest) return;
  for (int k = 1; k <= reach; ++k) {
    const Image image = image_of(wall, size, k);
    wall.field[offset + image.ghost * stride] = wall.sign * wall.field[offset + image.source * stride];
  }
}

// blockIdx.y picks a seam, z a shot. A thread owns one column.
extern "C" __global__ void join_seams(const Grid grid, const Seam* seams) {
  const Seam seam = seams[blockIdx.y];
  const Offset y = thread_number() / grid.size[X], down = stride_of(grid, Z);
  if (y >= (kDims == 3 ? grid.size[Y] : 1)) return;
  const Offset column = offset_of(grid, 0, y, thread_number() % grid.size[X]);
  join(seam, blockIdx.z * grid.shot_stride + seam.row * down + column, column, down);
}

// A warp owns one receiver. Its lanes walk the filter in memory order, then add up by shuffles.
extern "C" __global__ void record(const Grid grid, const Recording recording, const Offset* clock, int ahead,
                                  int stride) {
  const Offset receiver = thread_number() / kWarp;
  if (receiver >= recording.count) return;
  const int lane = threadIdx.x % kWarp;
  const int taps = recording.width[0] * recording.width[1] * (kDims == 3 ? recording.width[2] : 1);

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
    sum += weight * recording.field[offset];
  }
  for (int distance = kWarp / 2; distance; distance /= 2) sum += __shfl_down_sync(0xffffffffu, sum, distance);
  if (lane == 0) recording.traces[((*clock + ahead) / stride - 1) * recording.count + receiver] = sum;
}

extern "C" __global__ void tick(Offset* clock, int steps) { *clock += steps; }

extern "C" __global__ void choose_frame(const Real** frame, const Real* address) { *frame = address; }
