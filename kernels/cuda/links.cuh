// The links of thin columns on the GPU.
#pragma once
#include "cuda/tile.cuh"
#include "physics/links.h"

struct OneColumn {
  using Type = Real;
  static WG_INLINE Real get(const Real* address) { return *address; }
  static WG_INLINE void set(Real* address, Real value) { *address = value; }
};

// Links the columns of those of the tiles that have the top row, after the launch that updated the same tiles. Then it
// fills their ghost cells again. A block owns a tile, blockIdx.y is the shot and blockIdx.z picks the stresses. A
// thread owns one column at a time, so a warp reads whole cache lines.
extern "C" __global__ void link_columns(const Grid grid, const Stage stage, const TileWork work, const Links* groups) {
  const Box box = work.tiles[blockIdx.x].box;
  if (box.range[Z].begin > 0) return;
  const Links& links = groups[blockIdx.z];
  const Range xs = box.range[X], ys = kDims == 3 ? box.range[Y] : Range{0, 1};
  const int width = (xs.end < grid.size[X] ? xs.end : grid.size[X]) - xs.begin;
  for (int number = threadIdx.x; number < width * (ys.end - ys.begin); number += blockDim.x) {
    const int x = xs.begin + number % width, y = ys.begin + number / width;
    const Offset column = x + (kDims == 3 ? y * grid.stride[Y] : 0);
    link_column<OneColumn>(grid, stage, links, column, blockIdx.y);

    for (const Wall* wall = work.walls; wall < work.walls + work.wall_count; ++wall) {
      const bool is_x = wall->axis == X;  // a variable index into `grid` would copy it to local memory
      bool is_linked = false;
      for (int i = 0; i < links.count; ++i) is_linked |= wall->field == links.stresses[i];
      for (int k = 1; is_linked && k <= WG_FIRST::kHaloWidth; ++k) {
        const GhostCopy copy = ghost_copy(*wall, is_x ? grid.size[X] : grid.size[Y], k);
        if (copy.source != (is_x ? x : y)) continue;
        Real* cell = wall->field + blockIdx.y * grid.shot_stride + column;
        for (int row = 0; row < links.rows; ++row, cell += grid.stride[Z])
          cell[(copy.ghost - copy.source) * (is_x ? 1 : grid.stride[Y])] = wall->sign * *cell;
      }
    }
  }
}
