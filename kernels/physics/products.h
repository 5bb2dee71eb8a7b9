// Products of arrays, cell by cell. They make the imaging condition, and the Born sources of a scattered run.
#pragma once
#include "physics/program.h"

// The three arrays of a Product, given the byte address of the current saved wavefield.
struct Operands {
  Real *out, *a, *b;

  WG_INLINE Operands(const Product& product, Offset wavefield)
      : out(address(product, 0, wavefield)), a(address(product, 1, wavefield)), b(address(product, 2, wavefield)) {}

  // Computes the product at one cell. It moves at most 4 words.
  template <class Cell>
  WG_INLINE void combine(const Product& product, Cell cell) const {
    const Value weighted_a = product.weight * load(a + cell);
    const Value b_or_one = product.single ? splat(1) : load(b + cell);
    store(out + cell, mad(weighted_a, b_or_one, product.adds ? load(out + cell) : splat(0)));
  }

 private:
  static WG_INLINE Real* address(const Product& product, int operand, Offset wavefield) {
    return reinterpret_cast<Real*>(product.places[operand] + product.framed[operand] * wavefield);
  }
};
