// The time loop of a mesh with several tiers, each of which has a Run of its own and may have a library of its own.
//
// The tiers' rows are swept as one grid, in the order of cpu/tiling.h. A row near a cut is resampled into the other
// tier's ghost row as soon as it is updated, so that ghost row is as fresh as the row itself would be. That takes whole
// rows, so the passes trail each other along z alone, and the strips lie within each visit.
#pragma once
#include "cpu/passes.h"
#include "cpu/transfers.h"

struct Tier {
  const Run* run;
  const void* run_rows;      // `run_tier_rows` of its library
  const void* record_share;  // `record_tier_share` of its library
  int first_row;             // the row of the mesh that is row 0 of its arrays
};

struct TieredRun {
  const Tier* tiers;
  const Transfer* transfers;  // those after each pass of the cycle, in the order in which they have to run
  const int* first_transfer;  // [pass of the cycle], and then their number
  const float* work_above;    // [row], and then the whole: what the rows above one take to update
  const int* is_joined;       // [row]: whether an interface couples it with the row above
  float* shares;              // the RowShares, kept from call to call
  Tiling tiling;
  int tier_count;
  int threads;
  int stop;  // the host sets this from another thread, to interrupt the run
};

// Runs the pass of this number in some rows of one tier's arrays, as far as they lie in its sample's region.
extern "C" void run_tier_rows(const Run* run, Offset number, Range rows, int rank) {
  const Offset step = number / run->passes_per_step;
  Box box = run->regions[step / run->stride];
  box.range[Z] = {max(box.range[Z].begin, rows.begin), min(box.range[Z].end, rows.end)};
  if (is_empty(box)) return;
  const Range across = box.range[1];
  const int strip = kDims == 3 ? run->tiling.strip : across.end;
  for (int left = across.begin; left < across.end; left += strip) {
    box.range[1] = {left, min(left + strip, across.end)};
    run_pass(*run, pass_of(*run, number), box, step, rank);
  }
}

extern "C" void record_tier_share(const Run* run, Offset step, int rank, int threads) {
  record_share(*run, step, rank, threads);
}

// Returns the rows of the mesh that any tier updates in a sample.
static Range active_rows(const TieredRun& mesh, Offset sample) {
  Range active = {};
  for (const Tier* tier = mesh.tiers; tier < mesh.tiers + mesh.tier_count; ++tier) {
    const Range rows = tier->run->regions[sample].range[Z];
    if (rows.begin >= rows.end) continue;
    if (!active.end) active.begin = tier->first_row + rows.begin;
    active.end = tier->first_row + rows.end;
  }
  return active;
}

// Returns the row above which lies a share of the work on some rows.
static int row_after_share(const TieredRun& mesh, Range rows, float share) {
  const float work = (1 - share) * mesh.work_above[rows.begin] + share * mesh.work_above[rows.end];
  while (rows.begin < rows.end) {
    const int middle = (rows.begin + rows.end) / 2;
    if (mesh.work_above[middle] + mesh.work_above[middle + 1] < 2 * work)
      rows.begin = middle + 1;
    else
      rows.end = middle;
  }
  return rows.begin;
}

// Fills the ghost rows that stand for some rows of the mesh, after the pass of this number has updated those.
extern "C" void cross_cuts(const TieredRun* mesh, Offset number, Range rows) {
  const Run& run = *mesh->tiers[0].run;
  const int* const first = mesh->first_transfer + number % (run.cycle * run.passes_per_step);
  for (int i = first[0]; i < first[1]; ++i)
    run_transfer(mesh->transfers[i], rows, number / run.passes_per_step / run.stride);
}

// Runs the pass of this number in some rows of the mesh.
static void run_mesh_rows(const TieredRun& mesh, Offset number, Range rows, int rank) {
  if (__atomic_load_n(&mesh.stop, __ATOMIC_RELAXED)) return;
  for (const Tier* tier = mesh.tiers; tier < mesh.tiers + mesh.tier_count; ++tier) {
    const Range in_tier = {rows.begin - tier->first_row, rows.end - tier->first_row};
    reinterpret_cast<decltype(&run_tier_rows)>(tier->run_rows)(tier->run, number, in_tier, rank);
  }
  // Both rows of an interface are coupled when the upper one is visited.
  if (pass_of(*mesh.tiers[0].run, number).couples)
    rows = {rows.begin + mesh.is_joined[rows.begin], rows.end + mesh.is_joined[rows.end]};
  cross_cuts(&mesh, number, rows);
}

// Does for a mesh what `advance` does for one grid.
extern "C" void advance_tiers(const TieredRun* shared_mesh, Offset first, Offset last) {
  const TieredRun& mesh = *shared_mesh;
  const Run& top = *mesh.tiers[0].run;
  const Offset passes_per_sample = Offset(top.stride) * top.passes_per_step;
  float seconds[2][2 * Team::kMaxThreads];
  Team::run(mesh.threads, [&](Team& team, int rank) {
    RowShares shares(team.size(), mesh.shares);
    for (Offset next = first, tile = 0; next < last; ++tile) {
      const Range rows = active_rows(mesh, next / passes_per_sample);
      const auto first_row = [&](int segment) { return row_after_share(mesh, rows, shares.start(segment)); };
      int max_depth = mesh.tiling.passes;
      for (int segment = 0; segment < shares.segments() && team.size() > 1; ++segment)
        max_depth =
            min(max_depth, 1 + max(0, first_row(segment + 1) - first_row(segment) - 1) / mesh.tiling.halo_width);
      const int depth = tile_depth(next, link_before_tile(top, next, last, team, rank), passes_per_sample, max_depth);

      run_tile(team, rank, shares, seconds[tile % 2], depth, [&](int segment) {
        sweep_segment(mesh.tiling, {{rows, {0, 1}, {0, 1}}}, first_row, shares.segments(), depth, segment,
                      [&](int pass, const Box& box) { run_mesh_rows(mesh, next + pass, box.range[Z], rank); });
      });
      next += depth;
      if (next % passes_per_sample) continue;
      for (const Tier* tier = mesh.tiers; tier < mesh.tiers + mesh.tier_count; ++tier)
        reinterpret_cast<decltype(&record_tier_share)>(tier->record_share)(tier->run, next / top.passes_per_step, rank,
                                                                           team.size());
      team.barrier();
    }
    if (rank == 0) shares.save(mesh.shares);
  });
}
