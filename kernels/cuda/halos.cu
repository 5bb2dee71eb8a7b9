// The GPU's halo exchange: packing a subdomain's edges for its neighbours, and unpacking theirs into its halo.
//
// This is a module of its own. Values are copied as words of 4 bytes, so it serves both precisions.

using Offset = long long;

// A box of cells in a field, and the buffer that holds it without gaps. Sizes and strides are in words.
struct Strip {
  int* cells;  // the box's first cell
  int* packed;
  Offset words, plane_stride, row_stride;
  int rows;   // the rows in a plane of the box
  int width;  // the words in a row of the box
};

// Copies strips from their buffers into the fields if `inward`, and otherwise the other way. blockIdx.y picks a strip.
// A thread owns one word at a time, so the packed side is always read or written in order. A word moves 8 bytes.
extern "C" __global__ void copy_strips(const Strip* strips, int inward) {
  const Strip strip = strips[blockIdx.y];
  const Offset threads = Offset(gridDim.x) * blockDim.x;
  for (Offset word = Offset(blockIdx.x) * blockDim.x + threadIdx.x; word < strip.words; word += threads) {
    const Offset row = word / strip.width;
    const Offset plane = row / strip.rows;
    int* const cell =
        strip.cells + plane * strip.plane_stride + (row - plane * strip.rows) * strip.row_stride + word % strip.width;
    if (inward)
      *cell = strip.packed[word];
    else
      strip.packed[word] = *cell;
  }
}
