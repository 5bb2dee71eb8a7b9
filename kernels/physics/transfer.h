// What the host tells the kernels that fill a tier's ghost rows. wavegpu/_scheme/inflows.py explains the method, and
// cpu/tiers.h and cuda/cuts.cu have the loops.
#pragma once

// One array's rows at a cut, resampled along one horizontal axis. Indices count from `from` and from `to`.
//
// The results along that axis come in groups. Those of a group all read the same few cells, each with weights of its
// own, so that a group is a vector. The taps go on at cell 0 when they come to `period`.
struct Transfer {
  const Real* from;
  Real* to;
  Real* memory;            // of the PML, or null
  const int* starts;       // [group]: the first cell that it reads
  const int* lengths;      // [group]: how many it reads, which is at most `taps`
  const Real* weights;     // [group][tap][member]
  const Real* commutator;  // in the same order: the weights that drive the memory
  const Real* gains;       // [result]
  const Box* regions[3];   // [axis][sample]: the cells that change; null for all cells
  // The strides along z, along y and between the shots of a batch.
  Offset from_stride[3], to_stride[3], memory_stride[3];
  Range rows;            // their numbers in the mesh
  Range without_memory;  // the results that have none
  int size[3];           // of the result
  int axis, group, taps, period;
};

// Returns the results along a horizontal axis that have to be worked out in a sample.
WG_INLINE Range wanted_results(const Transfer& transfer, int axis, Offset sample) {
  if (!transfer.regions[axis]) return {0, transfer.size[axis]};
  const Range range = transfer.regions[axis][sample].range[axis];
  return {range.begin, range.end < transfer.size[axis] ? range.end : transfer.size[axis]};
}

// Returns whether any of some results along the transfer's axis has a memory.
WG_INLINE bool has_memory(const Transfer& transfer, int begin, int end) {
  return transfer.memory && (begin < transfer.without_memory.begin || end > transfer.without_memory.end);
}
