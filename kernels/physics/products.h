// Sums of products of arrays, cell by cell: the imaging condition, and the sources of a scattered run.
#pragma once
#include "physics/program.h"

struct Operands {
  Real *out, *a, *b;

  WG_INLINE Operands(const Product& product, Offset frame)
      : out(place(product, 0, frame)), a(place(product, 1, frame)), b(place(product, 2, frame)) {}

  template <class Cell>
  WG_INLINE void combine(const Product& product, Cell cell) const {
    const Value factor = product.weight * load(a + cell), other = product.single ? splat(1) : load(b + cell);
    store(out + cell, mad(factor, other, product.adds ? load(out + cell) : splat(0)));
  }

 private:
  static WG_INLINE Real* place(const Product& product, int which, Offset frame) {
    return reinterpret_cast<Real*>(product.places[which] + product.framed[which] * frame);
  }
};
