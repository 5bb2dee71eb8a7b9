// The recursive derivative operators on the CPU, for one box of cells at a time.
//
// An operator is a short numerator followed by tridiagonal factors. Each factor is a recursion forwards and one
// backwards, which is the Thomas algorithm once its coefficients have settled. The numerator is fused into the first
// recursion. A recursion is serial along its line, so the lanes of a vector belong to different lines.
// physics/lines.h explains why a part of a line can be solved by itself.
#pragma once
#include <type_traits>

#include "cpu/update.h"
#include "physics/lines.h"

constexpr int kMaxUnrolledTaps = 7;

// Calls work(count), with the count as a constant if it is small, so that the loop over the taps unrolls.
template <int Count = kMaxUnrolledTaps, class Work>
WG_INLINE void with_tap_count(int count, Work work) {
  if constexpr (Count < 2)
    work(count);
  else if (count == Count)
    work(std::integral_constant<int, Count>());
  else
    with_tap_count<Count - 1>(count, work);
}

// Differentiates along z or y, where a row of `width` cells holds one cell of each of as many lines. `in` is the
// input's row 0, and rows lie `stride` apart. Row i is solved at row(i), for the `wanted` rows and for their overlap.
template <class Row>
WG_INLINE void solve_rows(const Line& line, const Filter& filter, const Real* in, Offset stride, Range wanted,
                          int width, Row row) {
  const int begin = wanted.begin - filter.overlap, end = wanted.end + filter.overlap;
  // One step of a recursion: row i = gain row i + ratio row `from`.
  const auto recur = [&](int i, int from, Real gain, Real ratio) {
    Real *current = row(i), *previous = row(from);
    for (int x = 0; x < width; x += kLanes)
      store(current + x, mad(ratio, load(previous + x), gain * load(current + x)));
  };

  // The numerator, and the first factor's forward recursion.
  with_tap_count(line.tap_count, [&](auto count) {
    constexpr bool kUnrolled = !std::is_same_v<decltype(count), int>;
    for (int i = begin; i < end; ++i) {
      const Real* sources[kUnrolled ? kMaxUnrolledTaps : kMaxTaps];
      Real taps[kUnrolled ? kMaxUnrolledTaps : kMaxTaps];
      WG_UNROLL
      for (int t = 0; t < count; ++t) {
        const Folded source = fold(line, i + line.first + t);
        sources[t] = in + source.index * stride;
        taps[t] = source.sign * filter.taps[t];
      }
      const bool recurs = i > begin && filter.poles;
      const Real* previous = recurs ? row(i - 1) : sources[0];  // with a ratio of 0, any row will do
      const Real ratio = recurs ? filter.ratios[0] : 0;
      Real* current = row(i);
      for (int x = 0; x < width; x += kLanes) {
        Value sum = ratio * load(previous + x);
        WG_UNROLL
        for (int t = 0; t < count; ++t) sum = mad(taps[t], load(sources[t] + x), sum);
        store(current + x, sum);
      }
    }
  });
  // The other recursions. The last one applies the gain, and stops at the first row that is wanted.
  for (int pole = 0; pole < filter.poles; ++pole) {
    const bool last = pole == filter.poles - 1;
    if (pole)
      for (int i = begin + 1; i < end; ++i) recur(i, i - 1, 1, filter.ratios[pole]);
    for (int i = end - 2; i >= (last ? wanted.begin : begin); --i)
      recur(i, i + 1, last ? filter.gain : 1, filter.ratios[pole]);
  }
}

// Differentiates kLanes lines in place, where cells[i] holds one cell of each. It computes `count` outputs, the
// overlap included, and output i reads the inputs from i on.
inline void solve_vectors(const Line& line, const Filter& __restrict filter, Value* cells, int count) {
  with_tap_count(line.tap_count, [&](auto tap_count) {
    Value previous = {};
    for (int i = 0; i < count; ++i) {
      Value sum = filter.taps[0] * cells[i];
      WG_UNROLL
      for (int t = 1; t < tap_count; ++t) sum = mad(filter.taps[t], cells[i + t], sum);
      cells[i] = previous = mad(filter.ratios[0], previous, sum);
    }
  });
  for (int pole = 0; pole < filter.poles; ++pole) {
    const Real ratio = filter.ratios[pole];
    const Real gain = pole == filter.poles - 1 ? filter.gain : 1;
    Value previous = {};
    if (pole)
      for (int i = 0; i < count; ++i) cells[i] = previous = mad(ratio, previous, cells[i]);
    previous = Value{};
    for (int i = count - 1; i >= 0; --i) cells[i] = previous = mad(ratio, previous, gain * cells[i]);
  }
}

// Differentiates kLanes rows along x. They are transposed into `work`, solved there, and transposed back.
inline void solve_along_x(const Line& line, const Filter& filter, const Real* const* in, Real* const* out, Range wanted,
                          Real* work) {
  const int overlap = filter.overlap;
  const int begin = wanted.begin - overlap;
  const int count = wanted.end + overlap - begin;
  const Range needed = {begin + line.first, begin + line.first + count + line.tap_count - 1};  // of the input
  const int halo = overlap + line.tap_count + kLanes;
  Value* const columns = reinterpret_cast<Value*>(work) + halo - wanted.begin;  // indexed by x
  Value* const solved = columns + needed.begin;

  for (int x = max(0, needed.begin) / kLanes * kLanes; x < min(line.size, needed.end); x += kLanes)
    transpose([&](int k) { return load(in[k] + x); }, [&](int k, Value column) { columns[x + k] = column; });
  const Range beyond_ends[] = {{needed.begin, 0}, {line.size - line.half, needed.end}};
  for (const Range& ghosts : beyond_ends)
    for (int x = ghosts.begin; x < ghosts.end; ++x) {
      const Folded source = fold(line, x);
      columns[x] = Real(source.sign) * columns[source.index];
    }
  solve_vectors(line, filter, solved, count);
  for (int x = wanted.begin; x < wanted.end; x += kLanes)
    transpose([&](int k) { return solved[x - begin + k]; }, [&](int k, Value row) { store(out[k] + x, row); });
}

// Computes one derivative in a box. `out` is indexed as the grid is, but with `strides`. `work` is scratch space, whose
// size wavegpu/_backends/cpu/tiling.py works out.
inline void differentiate(const Grid& grid, const Line& line, const Filter& filter, const Box& box, Real* out,
                          const Offset* strides, Real* work) {
  const Range xs = box.range[X];
  if (line.axis == X) {
    const Real* sources[kLanes];
    Real* targets[kLanes];
    int count = 0;
    // Solves the rows that have been collected, in parts that stay in the first-level cache.
    const auto solve = [&] {
      const int parts = (xs.end - xs.begin - 1) / max(320, 16 * (filter.overlap + line.tap_count)) + 1;
      const auto cut = [&](int i) { return xs.begin + (xs.end - xs.begin) / kLanes * i / parts * kLanes; };
      for (int i = 0; i < parts; ++i) solve_along_x(line, filter, sources, targets, {cut(i), cut(i + 1)}, work);
    };
    for_rows(grid, box, [&](int z, int y, Offset row) {
      sources[count] = line.input + row;
      targets[count] = out + z * strides[Z] + y * strides[Y];
      if (++count == kLanes) {
        solve();
        count = 0;
      }
    });
    if (!count) return;
    for (; count < kLanes; ++count) {  // spare lanes repeat the first row
      sources[count] = sources[0];
      targets[count] = targets[0];
    }
    return solve();
  }

  // Along z or y, the wanted rows are solved in `out`, and the overlap on both sides in `work`.
  const int axis = line.axis, other_axis = 1 - axis;
  const int width = xs.end - xs.begin;
  const int overlap = filter.overlap;
  const Range wanted = box.range[axis];
  const Range planes = kDims == 3 ? box.range[other_axis] : Range{0, 1};
  for (int plane = planes.begin; plane < planes.end; ++plane)
    solve_rows(line, filter, line.input + plane * grid.stride[other_axis] + xs.begin, grid.stride[axis], wanted, width,
               [&](int i) {
                 if (i < wanted.begin) return work + Offset(wanted.begin - 1 - i) * width;
                 if (i >= wanted.end) return work + Offset(overlap + i - wanted.end) * width;
                 return out + i * strides[axis] + plane * strides[other_axis] + xs.begin;
               });
}
