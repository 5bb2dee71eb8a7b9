// A run as the CPU's time loop sees it, and one pass of it in one box of cells.
#pragma once
#include "cpu/lines.h"
#include "cpu/sparse.h"
#include "cpu/tiling.h"
#include "cpu/zones.h"
#include "physics/links.h"

// One pass over the grid, with what comes before and after its update.
struct Pass {
  Stage stage;
  Injection injection;
  const Wall* walls;
  const Line* lines;  // the derivatives to compute before the update
  const Interface* interfaces;
  const Links* links;
  int wall_count, line_count, interface_count, link_count;
  int kernel;   // its place in kKernels
  int couples;  // 1 if it only couples the interfaces, and updates nothing
  int is_link;  // 1 if it only fills the ghost cells, once all threads have been through `link_before_tile`
};

// Everything that the time loop needs. The passes repeat after a cycle of a few steps.
struct Run {
  Grid grid;
  Weights weights;
  Filter filters[3];  // [axis]
  Tiling tiling;
  const Box* regions;           // [sample]: the cells to update
  const Pass* passes;           // [step of the cycle][pass]
  const Pass* openings;         // [step of the cycle][pass]: for the first step of a sample, which has more Born hooks
  const Recording* recordings;  // [step of the cycle][recording]
  Real* scratch;                // [thread][scratch_count]: room for line derivatives
  float* shares;                // the RowShares, kept from call to call
  Offset scratch_count;
  int passes_per_step;
  int cycle;  // the steps in a cycle
  int recording_count;
  int stride;  // the steps in a sample
  int threads;
  int stop;  // the host sets this from another thread, to interrupt the run
};

// Computes a pass's line derivatives in one box, and returns its stage with pointers to them. They lie in this thread's
// scratch space, where they stay in cache.
static Stage with_derivatives(const Run& run, const Pass& pass, const Box& box, int rank) {
  Stage stage = pass.stage;
  Offset cells = 1;   // in one derivative
  Offset corner = 0;  // the offset that the box's first cell has with the derivatives' strides
  for (int axis = X; axis >= 0; --axis) {
    const int length = box.range[axis].end - box.range[axis].begin;
    if (axis < X) stage.derivative_stride[axis] = cells;
    corner += box.range[axis].begin * cells;
    cells *= axis == X ? (length / kLanes | 1) * kLanes : length;  // a row is padded to an odd number of vectors
  }
  Real* const scratch = run.scratch + rank * run.scratch_count;
  for (int i = 0; i < pass.line_count; ++i) {
    const Line& line = pass.lines[i];
    Real* out = scratch + i * cells - corner;
    Real* work = scratch + pass.line_count * cells;
    differentiate(run.grid, line, run.filters[line.axis], box, out, stage.derivative_stride, work);
    stage.derivative[line.slot] = out;
  }
  return stage;
}

// The function that updates a box, for each pass in WG_KERNELS.
template <class... Physics>
constexpr decltype(&update_box<Drift>) kUpdates[] = {update_box<Physics>...};
constexpr auto& kKernels = kUpdates<WG_KERNELS>;

static void fill_all_ghosts(const Run& run, const Pass& pass, const Box& box) {
  for (int w = 0; w < pass.wall_count; ++w) fill_ghosts(run.grid, pass.walls[w], box, WG_FIRST::kHaloWidth);
}

// Couples the interfaces whose upper row lies in a box, and fills the ghost cells of both their rows again.
static void couple_interfaces(const Run& run, const Pass& pass, const Box& box) {
  const Offset stride_z = stride_of(run.grid, Z);
  for (const Interface* interface = pass.interfaces; interface < pass.interfaces + pass.interface_count; ++interface) {
    if (interface->row < box.range[Z].begin || interface->row >= box.range[Z].end) continue;
    Box rows = box;
    rows.range[Z] = {interface->row, interface->row + 1};
    for_rows(run.grid, rows, [&](int z, int, Offset row) {
      for (int x = box.range[X].begin; x < box.range[X].end; x += kLanes)
        couple(*interface, row + x, row + x - z * stride_z, stride_z);
    });
    ++rows.range[Z].end;
    fill_all_ghosts(run, pass, rows);
  }
}

// Runs one pass in one box: any line derivatives, the update, the sources and the ghost cells.
static void run_pass(const Run& run, const Pass& pass, const Box& box, Offset step, int rank) {
  if (__atomic_load_n(&run.stop, __ATOMIC_RELAXED)) return;
  if (kCurved && pass.is_link) return fill_all_ghosts(run, pass, box);
  if (kConforming && pass.couples) return couple_interfaces(run, pass, box);
  if (kRadius == 0 && pass.line_count)
    kKernels[pass.kernel](run.grid, run.weights, with_derivatives(run, pass, box, rank), box);
  else
    kKernels[pass.kernel](run.grid, run.weights, pass.stage, box);
  inject_sources(run.grid, pass.stage, pass.injection, box, step);
  fill_all_ghosts(run, pass, box);
}

// Returns the pass of this number, counted from the start of the run.
static const Pass& pass_of(const Run& run, Offset number) {
  const Pass* const passes = number / run.passes_per_step % run.stride ? run.passes : run.openings;
  return passes[number % (run.cycle * run.passes_per_step)];
}

struct VectorOfColumns {
  using Type = Value;
  static WG_INLINE Value get(const Real* address) { return load(address); }
  static WG_INLINE void set(Real* address, Value value) { store(address, value); }
};

// Applies the links if the pass of this number has any, and returns the number of the next such pass, or else `last`.
// A link spans more rows than a tile's skew allows for, so a tile may only begin with one. Threads share the columns.
static Offset link_before_tile(const Run& run, Offset number, Offset last, Team& team, int rank) {
  if constexpr (!kCurved) return last;
  if (const Pass& pass = pass_of(run, number); pass.link_count) {
    const Box& region = run.regions[number / run.passes_per_step / run.stride];
    const Range xs = region.range[X], ys = kDims == 3 ? region.range[Y] : Range{0, 1};
    const int width = (xs.end - xs.begin) / kLanes, vectors = width * (ys.end - ys.begin);
    const auto first_vector = [&](int member) { return int(Offset(vectors) * member / team.size()); };
    for (const Links* links = pass.links; kCurved && links < pass.links + pass.link_count; ++links)
      for (int vector = first_vector(rank); vector < first_vector(rank + 1); ++vector) {
        const Offset column = offset_of(run.grid, 0, ys.begin + vector / width, xs.begin + vector % width * kLanes);
        link_column<VectorOfColumns>(run.grid, pass.stage, *links, column, 0);
      }
    team.barrier();
  }
  for (Offset next = number + 1; next < last && next <= number + run.passes_per_step; ++next)
    if (pass_of(run, next).link_count) return next;
  return last;
}

// Records one thread's share of the receivers, for the sample that ends after `step` steps.
static void record_share(const Run& run, Offset step, int rank, int threads) {
  for (int i = 0; i < run.recording_count; ++i) {
    const Recording& recording = run.recordings[(step - 1) % run.cycle * run.recording_count + i];
    const auto first_receiver = [&](int member) { return int(Offset(recording.count) * member / threads); };
    record(run.grid, recording, {first_receiver(rank), first_receiver(rank + 1)}, step / run.stride - 1);
  }
}
