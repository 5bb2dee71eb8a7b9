// A team of POSIX threads. They need no OpenMP run time, and none outlives a call, so fork() stays safe.
#pragma once
#include <pthread.h>
#include <sched.h>

// Subnormal numbers ahead of a wavefront would slow the arithmetic a hundredfold. The GPU flushes them too.
class FlushSubnormals {
#if defined(__x86_64__)
  const unsigned saved_ = __builtin_ia32_stmxcsr();

 public:
  FlushSubnormals() { __builtin_ia32_ldmxcsr(saved_ | 0x8040); }
  ~FlushSubnormals() { __builtin_ia32_ldmxcsr(saved_); }
#elif defined(__aarch64__)
  unsigned long saved_;

 public:
  FlushSubnormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved_));
    asm volatile("msr fpcr, %0" ::"r"(saved_ | 1ul << 24));
  }
  ~FlushSubnormals() { asm volatile("msr fpcr, %0" ::"r"(saved_)); }
#endif
};

class Team {
 public:
  static constexpr int kMaxThreads = 512;

  // Calls work(team, rank) on up to `threads` threads, the caller's among them.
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
      wait_while(member.team->size_, 0);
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

  void barrier() {
    const int round = __atomic_load_n(&round_, __ATOMIC_ACQUIRE);
    if (__atomic_add_fetch(&arrived_, 1, __ATOMIC_ACQ_REL) < size_) return wait_while(round_, round);
    arrived_ = 0;
    __atomic_store_n(&round_, round ^ 1, __ATOMIC_RELEASE);
  }

 private:
  // Waits are short, so spin; but give way in case there are more threads than cores.
  static void wait_while(const int& variable, int value) {
    for (int spins = 0; __atomic_load_n(&variable, __ATOMIC_ACQUIRE) == value;)
      if (spins < 4000)
        ++spins;
      else
        sched_yield();
  }

  int size_ = 0;
  alignas(64) int arrived_ = 0;
  alignas(64) int round_ = 0;
};
