// The time loop of the cpu back end. wavegpu/_backends/cpu calls the extern "C" functions through ctypes.
//
// The host defines WG_FIRST and WG_SECOND as the passes that end the equation's two halves, and WG_KERNELS as the list
// of all its passes. physics/program.h explains the terms, and cpu/tiling.h which cells a thread owns.
#include "cpu/vector.h"
#include "cpu/lines.h"
#include "cpu/sparse.h"
#include "cpu/team.h"
#include "cpu/tiling.h"
#include "cpu/zones.h"
#include "physics/products.h"

// One pass over the grid, with what comes before and after its update.
struct Pass {
  Stage stage;
  Injection injection;
  const Wall* walls;
  const Line* lines;            // the derivatives to compute before the update
  const Interface* interfaces;  // a pass that has any only couples them, and updates nothing
  int wall_count, line_count, interface_count;
  int kernel;  // its place in kKernels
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
  if (kConforming && pass.interface_count) return couple_interfaces(run, pass, box);
  if (kRadius == 0 && pass.line_count)
    kKernels[pass.kernel](run.grid, run.weights, with_derivatives(run, pass, box, rank), box);
  else
    kKernels[pass.kernel](run.grid, run.weights, pass.stage, box);
  inject_sources(run.grid, pass.stage, pass.injection, box, step);
  fill_all_ghosts(run, pass, box);
}

// Calls visit(pass, box) for this thread's two segments of a tile of `depth` passes. It writes the time that each took
// into `seconds`, which all threads share, and then rebalances the segments.
template <class Visit>
static void run_tile(const Run& run, Team& team, int rank, RowShares& shares, float* seconds, const Box& region,
                     int depth, Visit visit) {
  for (int segment = 2 * rank; segment < min(2 * rank + 2, shares.segments()); ++segment) {
    const double start = monotonic_seconds();
    if constexpr (kRadius == 0)
      sweep_boxes(run.tiling, region, shares, segment, visit);
    else
      sweep_segment(run.tiling, region, shares, depth, segment, visit);
    seconds[segment] = monotonic_seconds() - start;
    // In a tile of one pass, the odd segments need not wait for the even ones.
    if (depth > 1 || segment % 2) team.barrier();
  }
  if (team.size() > 1) shares.rebalance(seconds);
}

// Records the sample that ends after `step` steps. Each thread takes an equal share of the receivers.
static void record_sample(const Run& run, Team& team, int rank, Offset step) {
  for (int i = 0; i < run.recording_count; ++i) {
    const Recording& recording = run.recordings[(step - 1) % run.cycle * run.recording_count + i];
    const auto first_receiver = [&](int member) { return int(Offset(recording.count) * member / team.size()); };
    record(run.grid, recording, {first_receiver(rank), first_receiver(rank + 1)}, step / run.stride - 1);
  }
  team.barrier();
}

// Runs the passes from `first` up to `last`, numbered from the start of the run, and records at the end of each sample.
extern "C" void advance(const Run* shared_run, Offset first, Offset last) {
  const Run& run = *shared_run;
  const Offset passes_per_sample = Offset(run.stride) * run.passes_per_step;
  // Tiles use the two rows in turn, since one thread may start a tile while another still reads the last one's times.
  float seconds[2][2 * Team::kMaxThreads];
  Team::run(run.threads, [&](Team& team, int rank) {
    RowShares shares(team.size(), run.shares);
    for (Offset next = first, tile = 0; next < last; ++tile) {
      // The passes that remain of this sample are divided evenly among as few tiles as can hold them.
      const Box& region = run.regions[next / passes_per_sample];
      const int max_depth = max_tile_depth(run.tiling, region, team.size());
      const Offset remaining = min(last - next, passes_per_sample - next % passes_per_sample);
      const Offset tiles = (remaining + max_depth - 1) / max_depth;
      const Offset depth = (remaining + tiles - 1) / tiles;
      run_tile(run, team, rank, shares, seconds[tile % 2], region, depth, [&](int pass, const Box& box) {
        const Offset number = next + pass;
        const Offset step = number / run.passes_per_step;
        const Pass* passes = step % run.stride ? run.passes : run.openings;
        run_pass(run, passes[number % (run.cycle * run.passes_per_step)], box, step, rank);
      });
      next += depth;
      if (next % passes_per_sample == 0) record_sample(run, team, rank, next / run.passes_per_step);
    }
    if (rank == 0) shares.save(run.shares);
  });
}

// Computes `count` products in the region of one sample. `wavefield` is the byte address of the saved wavefield.
// A thread owns a range of z, and takes each row through all the products, so that what they share stays in cache.
extern "C" void combine(const Run* run, const Product* products, int count, Offset wavefield, Offset sample) {
  Team::run(run->threads, [&](Team& team, int rank) {
    Box box = run->regions[sample];
    const Range zs = box.range[Z], xs = box.range[X];
    const auto first_z = [&](int member) { return zs.begin + (zs.end - zs.begin) * member / team.size(); };
    box.range[Z] = {first_z(rank), first_z(rank + 1)};
    Value lane_numbers{};
    for (int lane = 0; lane < kLanes; ++lane) lane_numbers[lane] = lane;
    for_rows(run->grid, box, [&](int, int y, Offset row) {
      for (int k = 0; k < count; ++k) {
        const Product product = products[k];
        const Operands operands(product, wavefield);
        if (is_plain(product))
          for (Offset cell = row + xs.begin; cell < row + xs.end; cell += kLanes) operands.combine(product, cell);
        else
          for (int x = xs.begin; x < xs.end; x += kLanes)
            operands.combine_any(product, row + x, y, splat(x) + lane_numbers);
      }
    });
  });
}

// Adds a multiple of one field to each of several sums. The arrays have `count` cells, a whole number of vectors.
// A thread owns a chunk at a time, so the field stays in cache: a cell moves 1 word, and 2 more for each sum.
extern "C" void add_to_sums(const Addends* addends, Offset count, int threads) {
  constexpr Offset kChunk = 2048;
  Team::run(threads, [&](Team& team, int rank) {
    for (Offset start = rank * kChunk; start < count; start += team.size() * kChunk)
      for (int k = 0; k < addends->count; ++k) {
        Real* const sum = addends->sums[k];
        const Real* const field = addends->field;
        const Real weight = addends->weights[k];
        for (Offset i = start; i < min(count, start + kChunk); i += kLanes)
          store(sum + i, mad(weight, load(field + i), load(sum + i)));
      }
  });
}

// The host checks its ctypes against these sizes.
extern "C" int run_bytes() { return sizeof(Run); }
extern "C" int pass_bytes() { return sizeof(Pass); }
