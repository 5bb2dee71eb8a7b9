// The CPU's loops that fill a tier's ghost rows.
#pragma once
#include "cpu/vector.h"
#include "physics/transfer.h"

constexpr int kMostLines = 6;  // that share each load of a vector of weights

// Returns the PML's correction for what drives its memory, and advances that memory.
WG_INLINE Value advance_memory(Real* memory, Value gain, Value drive) {
  const Value before = load(memory), middle = gain * (before + drive);
  store(memory, middle + middle - before);
  return middle;
}

// Works out one vector of results in each of a few lines along x. A tap is one cell, which all the lanes weigh.
template <int kLines>
WG_INLINE void sum_taps_along_x(const Transfer& transfer, const Real* weights, const Real* from, Offset stride, int x,
                                Value* sums) {
  const int group = x / transfer.group, length = transfer.lengths[group];
  weights += Offset(group) * transfer.taps * transfer.group + x % transfer.group;
  Value others[kLines];  // every second tap is summed apart, so that no sum waits for its last term
  WG_UNROLL
  for (int line = 0; line < kLines; ++line) sums[line] = others[line] = Value{};
  const auto add_tap = [&](Value* to, int tap, int cell) __attribute__((always_inline)) {
    const Value weight = load(weights + tap * transfer.group);
    WG_UNROLL
    for (int line = 0; line < kLines; ++line) to[line] = mad(from[line * stride + cell], weight, to[line]);
  };
  for (int tap = 0, cell = transfer.starts[group]; tap < length; cell = 0) {
    const int end = min(length, tap + transfer.period - cell);
    for (; tap + 1 < end; tap += 2, cell += 2) add_tap(sums, tap, cell), add_tap(others, tap + 1, cell + 1);
    if (tap < end) add_tap(sums, tap++, cell);
  }
  WG_UNROLL
  for (int line = 0; line < kLines; ++line) sums[line] += others[line];
}

// Resamples some lines along x, up to kLines at a time. They are rows in 2-D, and in 3-D they lie in the row `z`.
template <int kLines = kMostLines>
inline void transfer_along_x(const Transfer& __restrict transfer, int z, Range lines, Range xs) {
  constexpr int kAcross = kDims == 3 ? Y : Z;
  for (; lines.begin + kLines <= lines.end; lines.begin += kLines) {
    const auto start = [&](const Offset* stride, int line) {
      return z * stride[Z] + (lines.begin + line) * stride[kAcross];
    };
    const Real* const from = transfer.from + start(transfer.from_stride, 0);
    for (int x = xs.begin; x < xs.end; x += kLanes) {
      Value sums[kLines], drives[kLines];
      sum_taps_along_x<kLines>(transfer, transfer.weights, from, transfer.from_stride[kAcross], x, sums);
      if (has_memory(transfer, x, x + kLanes)) {
        sum_taps_along_x<kLines>(transfer, transfer.commutator, from, transfer.from_stride[kAcross], x, drives);
        WG_UNROLL
        for (int line = 0; line < kLines; ++line)
          sums[line] += advance_memory(transfer.memory + start(transfer.memory_stride, line) + x,
                                       load(transfer.gains + x), drives[line]);
      }
      WG_UNROLL
      for (int line = 0; line < kLines; ++line) store(transfer.to + start(transfer.to_stride, line) + x, sums[line]);
    }
  }
  if constexpr (kLines > 1) transfer_along_x<kLines - 1>(transfer, z, lines, xs);
}

// Resamples the row `z` along y, where a tap is a vector of cells along x.
inline void transfer_along_y(const Transfer& __restrict transfer, int z, Range ys, Range xs) {
  const Real* const from = transfer.from + z * transfer.from_stride[Z];
  for (int y = ys.begin; y < ys.end; ++y) {
    const auto sum_taps = [&](const Real* weights, int x) __attribute__((always_inline)) {
      Value sum = {};
      for (int tap = 0, line = transfer.starts[y]; tap < transfer.lengths[y]; ++tap) {
        sum = mad(weights[y * transfer.taps + tap], load(from + line * transfer.from_stride[Y] + x), sum);
        if (++line == transfer.period) line = 0;
      }
      return sum;
    };
    const bool remembers = has_memory(transfer, y, y + 1);
    for (int x = xs.begin; x < xs.end; x += kLanes) {
      Value sum = sum_taps(transfer.weights, x);
      if (remembers)
        sum += advance_memory(transfer.memory + z * transfer.memory_stride[Z] + y * transfer.memory_stride[Y] + x,
                              splat(transfer.gains[y]), sum_taps(transfer.commutator, x));
      store(transfer.to + z * transfer.to_stride[Z] + y * transfer.to_stride[Y] + x, sum);
    }
  }
}

// Runs a transfer for those of its rows that are among some rows of the mesh.
inline void run_transfer(const Transfer& transfer, Range rows, Offset sample) {
  rows = {max(rows.begin, transfer.rows.begin) - transfer.rows.begin,
          min(rows.end, transfer.rows.end) - transfer.rows.begin};
  if (rows.begin >= rows.end) return;
  const Range xs = wanted_results(transfer, X, sample);
  if constexpr (kDims == 2) return transfer_along_x(transfer, 0, rows, xs);
  const Range ys = wanted_results(transfer, Y, sample);
  for (int z = rows.begin; z < rows.end; ++z)
    transfer.axis == X ? transfer_along_x(transfer, z, ys, xs) : transfer_along_y(transfer, z, ys, xs);
}
