// The threads of the CPU's kernels.
//
// They are plain POSIX threads, so they need no OpenMP run time. None outlives a call, so fork() stays safe.
#pragma once
#include <pthread.h>
#include <sched.h>

// Makes this thread flush subnormal numbers to zero for as long as the object lives. Those ahead of a wavefront would
// slow the arithmetic a hundredfold. The GPU flushes them too.
class FlushSubnormals {
#if defined(__x86_64__)
  static constexpr unsigned kFlushToZero = 0x8000, kDenormalsAreZero = 0x40;  // bits of the register MXCSR
  const unsigned saved_ = __builtin_ia32_stmxcsr();

 public:
  FlushSubnormals() { __builtin_ia32_ldmxcsr(saved_ | kFlushToZero | kDenormalsAreZero); }
  ~FlushSubnormals() { __builtin_ia32_ldmxcsr(saved_); }
#elif defined(__aarch64__)
  static constexpr unsigned long kFlushToZero = 1ul << 24;  // a bit of the register FPCR
  unsigned long saved_;

 public:
  FlushSubnormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved_));
    asm volatile("msr fpcr, %0" ::"r"(saved_ | kFlushToZero));
  }
  ~FlushSubnormals() { asm volatile("msr fpcr, %0" ::"r"(saved_)); }
#endif
};

// Threads that run one function together, and can wait for each other at a barrier.
class Team {
 public:
  static constexpr int kMaxThreads = 512;

  // Calls work(team, rank) on up to `threads` threads, and waits for them all. The caller's thread has rank 0.
  // The team is smaller if the system refuses a thread.
  template <class Work>
  static void run(int threads, Work work) {
    struct Member {
      Team* team;
      Work* work;
      int rank;
      pthread_t thread;
    } members[kMaxThreads];
    const auto start = [](void* argument) -> void* {
      const Member& member = *static_cast<Member*>(argument);
      [[maybe_unused]] const FlushSubnormals flush;
      wait_while(member.team->size_, 0);  // the size is known only once all threads have been created
      (*member.work)(*member.team, member.rank);
      return nullptr;
    };

    Team team;
    int size = 1;
    for (; size < threads && size < kMaxThreads; ++size) {
      members[size] = {&team, &work, size, {}};
      if (pthread_create(&members[size].thread, nullptr, start, &members[size])) break;
    }
    __atomic_store_n(&team.size_, size, __ATOMIC_RELEASE);
    members[0] = {&team, &work, 0, {}};
    start(&members[0]);
    for (int rank = 1; rank < size; ++rank) pthread_join(members[rank].thread, nullptr);
  }

  int size() const { return size_; }

  // Returns when every thread of the team has called it.
  void barrier() {
    const int round = __atomic_load_n(&round_, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&arrived_, 1, __ATOMIC_ACQ_REL) < size_) return wait_while(round_, round);
    arrived_ = 0;
    __atomic_store_n(&round_, round ^ 1, __ATOMIC_RELEASE);
  }

 private:
  static constexpr int kMaxSpins = 4000;

  // Waits until a variable no longer has a value. Waits are short, so it spins at first. Then it yields, in case there
  // are more threads than cores.
  static void wait_while(const int& variable, int value) {
    for (int spins = 0; __atomic_load_n(&variable, __ATOMIC_ACQUIRE) == value;)
      if (spins < kMaxSpins)
        ++spins;
      else
        sched_yield();
  }

  int size_ = 0;
  // Each of these has a cache line to itself.
  alignas(64) int arrived_ = 0;  // how many threads are at the barrier
  alignas(64) int round_ = 0;    // flips each time that the barrier opens
};
