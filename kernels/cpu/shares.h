// How the rows are divided among threads. Cores differ in speed and rows in cost, so the shares follow the
// time that each segment took in the last tile. Results do not depend on them.
#pragma once
#include <time.h>

#include "cpu/team.h"
#include "cpu/vector.h"

inline double seconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

// Every thread holds a copy, and they all change it in the same way.
class Shares {
 public:
  static constexpr float kLeast = 0.6f;  // of an equal share

  // `saved` counts only if a team of this size left it.
  Shares(int threads, const float* saved) : segments_(threads == 1 ? 1 : 2 * threads) {
    const bool fits = saved[0] == threads;
    for (int i = 0; i <= segments_; ++i) start_[i] = fits && i ? saved[i] : float(i) / segments_;
  }

  void save(float* saved) const {
    saved[0] = (segments_ + 1) / 2;
    for (int i = 1; i <= segments_; ++i) saved[i] = start_[i];
  }

  int segments() const { return segments_; }

  // Where a segment starts, as a fraction of the rows.
  float cut(int segment) const { return start_[segment]; }

  // Segments that run side by side, the even ones and then the odd ones, should take equally long.
  void rebalance(const float* busy) {
    const float least = kLeast / segments_;
    for (int turn = 0; turn < 2; ++turn) {
      float mean = 0, total = 0;
      for (int i = turn; i < segments_; i += 2) mean += 2 * busy[i] / segments_;
      for (int i = turn; i < segments_; i += 2) {
        const float gain = 0.8f + 0.2f * min(2.f, (mean + 1e-9f) / (busy[i] + 1e-9f));
        total += spare_[i] = max(1e-6f, (start_[i + 1] - start_[i]) * gain - least);
      }
      for (int i = turn; i < segments_; i += 2) spare_[i] *= (1 - kLeast) / 2 / total;
    }
    for (int i = 1; i < segments_; ++i) start_[i] = start_[i - 1] + least + spare_[i - 1];
  }

 private:
  int segments_;
  float start_[2 * Team::kMaxThreads + 1], spare_[2 * Team::kMaxThreads];
};
