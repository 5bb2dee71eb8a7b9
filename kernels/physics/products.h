// Products of arrays, cell by cell. They make the imaging condition, the Born sources of a scattered run, and peaks.
#pragma once
#include "physics/program.h"

// Whether a product is a sum without shifts, as those of a gradient are. These take the shorter path.
WG_INLINE bool is_plain(const Product& product) { return !(product.maximum | product.shifted); }

// The three arrays of a Product, given the byte address of the current saved wavefield.
struct Operands {
  Real *out, *a, *b;

  WG_INLINE Operands(const Product& product, Offset wavefield)
      : out(address(product, 0, wavefield)), a(address(product, 1, wavefield)), b(address(product, 2, wavefield)) {}

  // Computes a plain product at one cell. It moves at most 4 words.
  template <class Cell>
  WG_INLINE void combine(const Product& product, Cell cell) const {
    const Value weighted_a = product.weight * load(a + cell);
    const Value b_or_one = product.single ? splat(1) : load(b + cell);
    store(out + cell, mad(weighted_a, b_or_one, product.adds ? load(out + cell) : splat(0)));
  }

  // Computes any product at one cell, whose indices are y and x. Each lane has its x as a Real.
  template <class Cell>
  WG_INLINE void combine_any(const Product& product, Cell cell, int y, Value x) const {
    Value term = product.weight * load_unaligned(a + cell);
    if (!product.single) term = term * load_unaligned(b + cell);
    term = where_less(x, splat(product.inside[X].begin), splat(0), term);
    term = where_less(x, splat(product.inside[X].end), term, splat(0));
    if (kDims == 3 && (y < product.inside[Y].begin || y >= product.inside[Y].end)) term = splat(0);
    const Value before = product.adds ? load(out + cell) : splat(0);
    store(out + cell, product.maximum ? where_less(before, term, term, before) : before + term);
  }

 private:
  static WG_INLINE Real* address(const Product& product, int operand, Offset wavefield) {
    return reinterpret_cast<Real*>(product.places[operand] + product.framed[operand] * wavefield);
  }
};
