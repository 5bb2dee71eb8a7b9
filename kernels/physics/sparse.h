// Sources, seams and mirror images, one cell at a time.
#pragma once
#include "physics/program.h"

// What the sources add to the injection's cell number `row`, summed in a fixed order.
WG_INLINE Real injected(const Injection& injection, int row, Offset step) {
  const Real* amplitudes = injection.amplitudes + step * injection.signal_count;
  Real sum = 0;
  for (int entry = injection.starts[row]; entry < injection.starts[row + 1]; ++entry)
    sum += injection.weights[entry] * amplitudes[injection.signals[entry]];
  return sum;
}

// The indices of a wall's k-th ghost, k = 1, 2, ..., and of the sample that it is the image of.
struct Image {
  int ghost, source;
};

WG_INLINE Image image_of(const Wall& wall, int size, int k) {
  if (wall.periodic) return wall.high ? Image{size - 1 + k, (k - 1) % size} : Image{-k, size - 1 - (k - 1) % size};
  if (wall.high) return {size - 1 + k - wall.half, size - 1 - k};
  return {-k, k - wall.half};
}

// `upper` is a cell of the seam's first row, and `column` its place within that row.
WG_INLINE void join(const Interface& interface, Offset upper, Offset column, Offset row_stride) {
  Real* const cell = interface.field + upper;
  const Value above = load(cell), mean = above + load(interface.share + column) * (load(cell + row_stride) - above);
  store(cell, mean);
  store(cell + row_stride, mean);
}
