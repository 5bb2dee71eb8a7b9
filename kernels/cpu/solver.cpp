// The time loop of the cpu back end. wavegpu/_backends/cpu calls the extern "C" functions through ctypes.
//
// The host defines WG_FIRST and WG_SECOND as the passes that end the equation's two halves, and WG_KERNELS as the list
// of all its passes. physics/program.h explains the terms, and cpu/tiling.h which cells a thread owns.
#include "cpu/vector.h"
#include "cpu/passes.h"
#include "cpu/tiers.h"
#include "physics/products.h"

// Runs the passes from `first` up to `last`, numbered from the start of the run, and records at the end of each sample.
extern "C" void advance(const Run* shared_run, Offset first, Offset last) {
  const Run& run = *shared_run;
  const Offset passes_per_sample = Offset(run.stride) * run.passes_per_step;
  // Tiles use the two rows in turn, since one thread may start a tile while another still reads the last one's times.
  float seconds[2][2 * Team::kMaxThreads];
  Team::run(run.threads, [&](Team& team, int rank) {
    RowShares shares(team.size(), run.shares);
    for (Offset next = first, tile = 0; next < last; ++tile) {
      const Box& region = run.regions[next / passes_per_sample];
      const Range zs = region.range[Z];
      const Offset end = link_before_tile(run, next, last, team, rank);
      const int depth = tile_depth(next, end, passes_per_sample, max_tile_depth(run.tiling, region, team.size()));
      const auto first_row = [&](int segment) { return zs.begin + int((zs.end - zs.begin) * shares.start(segment)); };
      const auto visit = [&](int pass, const Box& box) {
        run_pass(run, pass_of(run, next + pass), box, (next + pass) / run.passes_per_step, rank);
      };

      run_tile(team, rank, shares, seconds[tile % 2], depth, [&](int segment) {
        if constexpr (kRadius == 0)
          sweep_boxes(run.tiling, region, shares, segment, visit);
        else
          sweep_segment(run.tiling, region, first_row, shares.segments(), depth, segment, visit);
      });
      next += depth;
      if (next % passes_per_sample) continue;
      record_share(run, next / run.passes_per_step, rank, team.size());
      team.barrier();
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
