// The time loop of the cpu back end. wavegpu/_backends/cpu calls it through ctypes.
//
// The host defines WG_FIRST and WG_SECOND as the structs that end the equation's two halves, and WG_KERNELS as all.
#include "cpu/vector.h"
#include "cpu/lines.h"
#include "cpu/sparse.h"
#include "cpu/team.h"
#include "cpu/tiling.h"
#include "cpu/zones.h"
#include "physics/products.h"

struct Pass {
  Stage stage;
  Injection injection;
  const Wall* walls;
  const Line* lines;  // to solve before the update
  const Interface* interfaces;  // a pass that has any does nothing else
  int wall_count, line_count, interface_count;
  int kernel;  // its place in kKernels
};

struct Run {
  Grid grid;
  Weights weights;
  Filter filters[3];
  Tiling tiling;
  const Box* regions;           // [sample]: the cells to update
  const Pass* passes;           // [step of the cycle][pass]
  const Pass* openings;         // the same, for the first step of a sample
  const Recording* recordings;  // [step of the cycle][recording]
  Real* scratch;                // for each thread's line derivatives
  float* shares;                // kept from call to call
  Offset scratch_count;
  int passes_per_step, cycle, recording_count, stride, threads;
  int stop;  // set by the host, from another thread, to give up
};

// The pass's stage, with the derivatives of one box in this thread's scratch space, where they stay in cache.
static Stage with_derivatives(const Run& run, const Pass& pass, const Box& box, int rank) {
  Stage stage = pass.stage;
  Offset cells = 1, corner = 0;
  for (int axis = X; axis >= 0; --axis) {
    const int length = box.range[axis].end - box.range[axis].begin;
    if (axis < X) stage.derivative_stride[axis] = cells;
    corner += box.range[axis].begin * cells;
    cells *= axis == X ? (length / kLanes | 1) * kLanes : length;
  }
  Real* const scratch = run.scratch + rank * run.scratch_count;
  for (int i = 0; i < pass.line_count; ++i) {
    const Line& line = pass.lines[i];
    Real *out = scratch + i * cells - corner, *work = scratch + pass.line_count * cells;
    differentiate(run.grid, line, run.filters[line.axis], box, out, stage.derivative_stride, work);
    stage.derivative[line.slot] = out;
  }
  return stage;
}

template <class... Physics>
constexpr decltype(&update_box<Drift>) kTable[] = {update_box<Physics>...};
constexpr auto& kKernels = kTable<WG_KERNELS>;

static void mirror_all(const Run& run, const Pass& pass, const Box& box) {
  for (int w = 0; w < pass.wall_count; ++w) mirror(run.grid, pass.walls[w], box, WG_FIRST::kReach);
}

// The box that holds a seam's first row sees to both.
static void join_interfaces(const Run& run, const Pass& pass, const Box& box) {
  const Offset down = stride_of(run.grid, Z);
  for (const Interface* interface = pass.interfaces; interface < pass.interfaces + pass.interface_count; ++interface) {
    if (interface->row < box.range[Z].begin || interface->row >= box.range[Z].end) continue;
    Box rows = box;
    rows.range[Z] = {interface->row, interface->row + 1};
    for_rows(run.grid, rows, [&](int z, int, Offset row) {
      for (int x = box.range[X].begin; x < box.range[X].end; x += kLanes)
        join(*interface, row + x, row + x - z * down, down);
    });
    ++rows.range[Z].end;
    mirror_all(run, pass, rows);
  }
}

static void run_pass(const Run& run, const Pass& pass, const Box& box, Offset step, int rank) {
  if (__atomic_load_n(&run.stop, __ATOMIC_RELAXED)) return;
  if (kFitted && pass.interface_count) return join_interfaces(run, pass, box);
  if (kRadius == 0 && pass.line_count)
    kKernels[pass.kernel](run.grid, run.weights, with_derivatives(run, pass, box, rank), box);
  else
    kKernels[pass.kernel](run.grid, run.weights, pass.stage, box);
  inject(run.grid, pass.stage, pass.injection, box, step);
  mirror_all(run, pass, box);
}

// Runs this thread's segments of a tile. `busy` is where it reports how long each took.
template <class Visit>
static void run_tile(const Run& run, Team& team, int rank, Shares& shares, float* busy, const Box& region, int depth,
                     Visit visit) {
  for (int segment = 2 * rank; segment < min(2 * rank + 2, shares.segments()); ++segment) {
    const double start = seconds();
    if constexpr (kRadius == 0)
      sweep_boxes(run.tiling, region, shares, segment, visit);
    else
      sweep_segment(run.tiling, region, shares, depth, segment, visit);
    busy[segment] = seconds() - start;
    if (depth > 1 || segment % 2) team.barrier();
  }
  if (team.size() > 1) shares.rebalance(busy);
}

static void record_sample(const Run& run, Team& team, int rank, Offset step) {
  for (int i = 0; i < run.recording_count; ++i) {
    const Recording& recording = run.recordings[(step - 1) % run.cycle * run.recording_count + i];
    const auto share = [&](int member) { return int(Offset(recording.count) * member / team.size()); };
    record(run.grid, recording, {share(rank), share(rank + 1)}, step / run.stride - 1);
  }
  team.barrier();
}

// Runs passes [first, last), numbered from the start of the run, and records after every `stride` steps.
extern "C" void advance(const Run* shared, Offset first, Offset last) {
  const Run& run = *shared;
  const Offset per_sample = Offset(run.stride) * run.passes_per_step;
  float busy[2][2 * Team::kMaxThreads];  // in turns, as a thread may be a tile ahead of another's reading
  Team::run(run.threads, [&](Team& team, int rank) {
    Shares shares(team.size(), run.shares);
    for (Offset next = first, tile = 0; next < last; ++tile) {
      const Box& region = run.regions[next / per_sample];
      const int deepest = tile_depth(run.tiling, region, team.size());
      const Offset left = min(last - next, per_sample - next % per_sample);
      const Offset tiles = (left + deepest - 1) / deepest, depth = (left + tiles - 1) / tiles;
      run_tile(run, team, rank, shares, busy[tile % 2], region, depth, [&](int pass, const Box& box) {
        const Offset number = next + pass, step = number / run.passes_per_step;
        const Pass* passes = step % run.stride ? run.passes : run.openings;
        run_pass(run, passes[number % (run.cycle * run.passes_per_step)], box, step, rank);
      });
      next += depth;
      if (next % per_sample == 0) record_sample(run, team, rank, next / run.passes_per_step);
    }
    if (rank == 0) shares.save(run.shares);
  });
}

// Row by row, so that what several products share stays in cache.
extern "C" void combine(const Run* run, const Product* products, int count, Offset frame, Offset sample) {
  Team::run(run->threads, [&](Team& team, int rank) {
    Box box = run->regions[sample];
    const Range zs = box.range[Z], xs = box.range[X];
    const auto cut = [&](int member) { return zs.begin + (zs.end - zs.begin) * member / team.size(); };
    box.range[Z] = {cut(rank), cut(rank + 1)};
    for_rows(run->grid, box, [&](int, int, Offset row) {
      for (int k = 0; k < count; ++k) {
        const Product product = products[k];
        const Operands operands(product, frame);
        for (Offset cell = row + xs.begin; cell < row + xs.end; cell += kLanes) operands.combine(product, cell);
      }
    });
  });
}

// In pieces, so that the field stays in cache for all the sums. `count` is a whole number of vectors.
extern "C" void add_to_sums(const Addends* addends, Offset count, int threads) {
  constexpr Offset kPiece = 2048;
  Team::run(threads, [&](Team& team, int rank) {
    for (Offset start = rank * kPiece; start < count; start += team.size() * kPiece)
      for (int k = 0; k < addends->count; ++k) {
        Real* const sum = addends->sums[k];
        const Real *const field = addends->field, weight = addends->weights[k];
        for (Offset i = start; i < min(count, start + kPiece); i += kLanes)
          store(sum + i, mad(weight, load(field + i), load(sum + i)));
      }
  });
}

extern "C" int run_bytes() { return sizeof(Run); }
extern "C" int pass_bytes() { return sizeof(Pass); }
