// How the rows are divided among the threads.
//
// Cores differ in speed and rows in cost, so each segment's share of the rows follows the time that it took in the
// last tile. cpu/tiling.h explains segments and tiles. Results do not depend on the shares.
#pragma once
#include <time.h>

#include "cpu/team.h"
#include "cpu/vector.h"

inline double monotonic_seconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

// The share of the rows that each segment has. Every thread holds a copy, and they all change it in the same way.
class RowShares {
 public:
  static constexpr float kLeast = 0.6f;  // the least share of a segment, as a fraction of an equal share

  // Starts from the shares in `saved` if a team of the same size saved them, and otherwise from equal ones.
  RowShares(int threads, const float* saved) : segments_(threads == 1 ? 1 : 2 * threads) {
    const bool same_team = saved[0] == threads;
    for (int i = 0; i <= segments_; ++i) start_[i] = same_team && i ? saved[i] : float(i) / segments_;
  }

  // Writes the number of threads, followed by the end of each segment.
  void save(float* saved) const {
    saved[0] = (segments_ + 1) / 2;
    for (int i = 1; i <= segments_; ++i) saved[i] = start_[i];
  }

  int segments() const { return segments_; }

  // Returns where a segment starts, as a fraction of the rows.
  float start(int segment) const { return start_[segment]; }

  // Moves rows from slow segments to fast ones, given the seconds that each took. The even segments run side by side,
  // and then the odd ones, so each of the two groups is balanced by itself and keeps half of the rows.
  void rebalance(const float* seconds) {
    const float least = kLeast / segments_;
    for (int parity = 0; parity < 2; ++parity) {
      float mean_seconds = 0, total_spare = 0;
      for (int i = parity; i < segments_; i += 2) mean_seconds += 2 * seconds[i] / segments_;
      for (int i = parity; i < segments_; i += 2) {
        // A share goes a fifth of the way to the one that would take the mean time, and so changes by at most 20%.
        const float gain = 0.8f + 0.2f * min(2.f, (mean_seconds + 1e-9f) / (seconds[i] + 1e-9f));
        total_spare += spare_[i] = max(1e-6f, (start_[i + 1] - start_[i]) * gain - least);
      }
      for (int i = parity; i < segments_; i += 2) spare_[i] *= (1 - kLeast) / 2 / total_spare;
    }
    for (int i = 1; i < segments_; ++i) start_[i] = start_[i - 1] + least + spare_[i - 1];
  }

 private:
  int segments_;
  float start_[2 * Team::kMaxThreads + 1];
  float spare_[2 * Team::kMaxThreads];  // what each segment has beyond the least share
};
