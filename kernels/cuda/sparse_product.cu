// The product of a sparse matrix with every line of an array along one axis, by which a model is resampled on the GPU.
//
// This is a module of its own. The host defines Real in front of it.

using Offset = long long;

// The matrix is in CSR form. `values` is (outer, columns, inner), and `out` is (outer, rows, inner) with `count` cells.
// A thread owns one result at a time, and sums its terms in the order in which SciPy does. Entries that the matrix does
// not store are never multiplied, so the infinite compliance of water spoils no solid cell.
extern "C" __global__ void sparse_product(const int* starts, const int* indices, const Real* weights,
                                          const Real* values, Real* out, Offset count, Offset inner, int rows,
                                          int columns) {
  const Offset threads = Offset(gridDim.x) * blockDim.x;
  for (Offset cell = Offset(blockIdx.x) * blockDim.x + threadIdx.x; cell < count; cell += threads) {
    const Offset line = cell / inner, outer = line / rows;
    const int row = line - outer * rows;
    const Real* const first = values + outer * columns * inner + (cell - line * inner);
    Real sum = 0;
    for (int entry = starts[row]; entry < starts[row + 1]; ++entry)
      sum += weights[entry] * first[indices[entry] * inner];
    out[cell] = sum;
  }
}
