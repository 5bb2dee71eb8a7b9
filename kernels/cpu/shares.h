// How the rows are divided among threads. Cores differ in speed and rows in cost, so the shares follow the
// time that each thread took for its last tile. Results do not depend on them.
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
  Shares(int threads, const float* saved) : threads_(threads) {
    const bool fits = saved[0] == threads;
    for (int rank = 0; rank <= threads; ++rank) start_[rank] = fits && rank ? saved[rank] : float(rank) / threads;
  }

  void save(float* saved) const {
    saved[0] = threads_;
    for (int rank = 1; rank <= threads_; ++rank) saved[rank] = start_[rank];
  }

  int segments() const { return threads_ == 1 ? 1 : 2 * threads_; }

  // Where a segment starts, as a fraction of the rows.
  float cut(int segment) const { return (start_[segment / 2] + start_[(segment + 1) / 2]) / 2; }

  void rebalance(const float* busy) {
    float mean = 0, spare[Team::kMaxThreads], total = 0;
    for (int rank = 0; rank < threads_; ++rank) mean += busy[rank] / threads_;
    for (int rank = 0; rank < threads_; ++rank) {
      const float gain = 0.8f + 0.2f * min(2.f, (mean + 1e-9f) / (busy[rank] + 1e-9f));
      total += spare[rank] = max(1e-6f, (start_[rank + 1] - start_[rank]) * gain - kLeast / threads_);
    }
    for (int rank = 1; rank < threads_; ++rank)
      start_[rank] = start_[rank - 1] + kLeast / threads_ + (1 - kLeast) * spare[rank - 1] / total;
  }

 private:
  int threads_;
  float start_[Team::kMaxThreads + 1];
};
