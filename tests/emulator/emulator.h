// Runs CUDA kernels on one core, a block at a time. program.py compiles them with g++ behind this header.
//
// A thread runs until it ends or waits, before the next one starts, so a missing barrier shows in one of the
// two orders in which threads can be run. Only a thread that waits keeps a fiber (a stack) to itself. Shared memory
// starts as NaN in every block.
#pragma once
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include <string>
#include <type_traits>
#include <utility>

#include "fiber.h"
#include "races.h"

#define __global__
#define __device__
#define __host__
#define __constant__
#define __grid_constant__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)

struct dim3 {
  unsigned x, y, z;
};
static dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

enum State { kNew, kReady, kAtBarrier, kAtShuffle, kDone };

// One CUDA thread of the block that is running.
struct Thread {
  dim3 index;
  State state;
  int line;                              // the source line of the barrier or the shuffle at which it waits
  int partner;                           // the lane that it reads in a shuffle
  unsigned long long offered, received;  // its value before and after a shuffle
  Context context;
};

constexpr int kMaxThreads = 1024, kWarp = 32;
constexpr int kMaxSharedArrays = 16;
constexpr size_t kSharedBytes = races::kSharedBytes / kMaxSharedArrays;  // for each array
constexpr size_t kStackBytes = 65536 + 320;                              // uneven, to spread the stacks over the cache

static Thread threads[kMaxThreads], *current;
static int count, started;  // how many threads the block has, and how many of them have started
static bool reversed;       // whether the last thread runs first
static Context scheduler;
static void (*kernel)(void**);
static void** arguments;
static void* shared_arrays[kMaxSharedArrays];
static size_t dynamic_bytes;  // the launch's dynamic shared memory
static std::string error;

// Returns one of the block's shared arrays, which is filled with NaN when it is first asked for. Under AddressSanitizer
// each array is a heap block of exactly its size. Otherwise it lies at the arena's start.
static void* shared(int number, size_t bytes) {
  if (shared_arrays[number]) return shared_arrays[number];
  return shared_arrays[number] =
             memset(races::bytes ? races::start + number * kSharedBytes : malloc(bytes), 0xff, bytes);
}

// Makes a thread the current one.
UNWATCHED static void enter(Thread* thread) {
  current = thread;
  threadIdx = thread->index;
  races::current_stamp = races::phase_start + (thread - threads);
}

// Returns the k-th thread to run.
UNWATCHED static Thread& in_order(int k) { return threads[reversed ? count - 1 - k : k]; }

// Suspends the current thread at a barrier or a shuffle, and returns to the scheduler.
UNWATCHED static void wait(State state, int line) {
  current->state = state;
  current->line = line;
  switch_context(&current->context, &scheduler);
}

// The body of a fiber. It runs one new thread after another, for as long as none of them waits.
UNWATCHED static void run_new_threads() {
  while (started < count) {
    enter(&in_order(started++));
    kernel(arguments);
    current->state = kDone;
  }
  Context finished;
  switch_context(&finished, &scheduler);
}

static bool fail(int line, const char* message) {
  error = "line " + std::to_string(line) + ": " + message;
  return false;
}

// Lets the warps that wait at a shuffle go on or, if there are none, the whole block at its barrier. Returns false if
// some of the threads that have to take part are elsewhere.
UNWATCHED static bool release() {
  bool shuffled = false;
  for (Thread* warp = threads; warp < threads + count; warp += kWarp) {
    const int lanes = threads + count - warp < kWarp ? threads + count - warp : kWarp;
    int waiting = 0, line = 0;
    for (int i = 0; i < lanes; ++i)
      if (warp[i].state == kAtShuffle && (!line || warp[i].line == line)) {
        ++waiting;
        line = warp[i].line;
      }
    if (!waiting) continue;
    if (waiting < kWarp) return fail(line, "not every lane of the warp reaches this shuffle");
    for (int i = 0; i < lanes; ++i) {
      warp[i].received = warp[warp[i].partner].offered;
      warp[i].state = kReady;
    }
    shuffled = true;
  }
  if (shuffled) return true;
  int line = 0;
  for (int t = 0; t < count; ++t)
    if (threads[t].state == kAtBarrier) line = threads[t].line;
  for (int t = 0; t < count; ++t) {
    if (threads[t].state != kAtBarrier || threads[t].line != line)
      return fail(line, "not every thread of the block reaches this __syncthreads");
    threads[t].state = kReady;
  }
  races::next_phase();
  return true;
}

// Runs all threads of the current block to their end. Returns false, and sets `error`, if they cannot get there.
UNWATCHED static bool run_block() {
  static char* const stacks = static_cast<char*>(
      mmap(nullptr, kMaxThreads * kStackBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  for (started = 0; started < count;) {
    Context fiber;
    make_context(fiber, stacks + started * kStackBytes, kStackBytes, run_new_threads);
    switch_context(&scheduler, &fiber);
  }
  for (;;) {
    int done = 0;
    for (int t = 0; t < count; ++t) done += threads[t].state == kDone;
    if (done == count) return true;
    if (!release()) return false;
    for (int k = 0; k < count; ++k)
      if (in_order(k).state == kReady) {
        enter(&in_order(k));
        switch_context(&scheduler, &current->context);
      }
  }
}

template <class... A, size_t... I>
void call(void (*function)(A...), void** values, std::index_sequence<I...>) {
  function(*static_cast<std::remove_const_t<A>*>(values[I])...);
}

// Calls a kernel, given a pointer to each of its arguments.
template <class... A>
void call(void (*function)(A...), void** values) {
  call(function, values, std::index_sequence_for<A...>{});
}

// Returns the kind and the size of each parameter, such as "V16 P8 i4" for a struct, a pointer and an int.
template <class... A>
const char* signature(void (*)(A...)) {
  static const std::string text = (std::string() + ... +
                                   ((std::is_pointer_v<A>          ? "P"
                                     : std::is_floating_point_v<A> ? "f"
                                     : std::is_integral_v<A>       ? "i"
                                                                   : "V") +
                                    std::to_string(sizeof(A)) + " "));
  return text.c_str();
}

}  // namespace emulator

// CUDA's intrinsics, as far as the kernels use them.

static inline void __syncthreads(int line = __builtin_LINE()) { emulator::wait(emulator::kAtBarrier, line); }

template <class T>
T __shfl_down_sync(unsigned mask, T value, int distance, int line = __builtin_LINE()) {
  using namespace emulator;
  if (mask != 0xffffffffu) abort();  // only whole warps are modelled
  const int lane = (current - threads) % kWarp;
  current->partner = lane + distance < kWarp ? lane + distance : lane;
  memcpy(&current->offered, &value, sizeof value);
  wait(kAtShuffle, line);
  memcpy(&value, &current->received, sizeof value);
  return value;
}

template <class T>
__forceinline__ T __ldg(const T* address) {
  races::promise_constant(address, sizeof(T));
  return *address;
}

__forceinline__ int __ffs(int bits) { return __builtin_ffs(bits); }
__forceinline__ float __fdividef(float a, float b) { return a * (1 / b); }

template <class T>
__forceinline__ T min(T a, T b) {
  return b < a ? b : a;
}

template <class T>
__forceinline__ T max(T a, T b) {
  return a < b ? b : a;
}

// Runs all blocks of a launch, with `bytes` of dynamic shared memory. Returns an error message, or null on success.
extern "C" UNWATCHED const char* launch(void (*function)(void**), const dim3* grid, const dim3* block, size_t bytes,
                                        void** values, int reverse, races::Arena* arena) {
  using namespace emulator;
  kernel = function;
  arguments = values;
  dynamic_bytes = bytes;
  reversed = reverse;
  races::next_launch(arena);
  gridDim = *grid;
  blockDim = *block;
  count = block->x * block->y * block->z;
  for (unsigned t = 0; t < unsigned(count); ++t)
    threads[t].index = {t % block->x, t / block->x % block->y, t / block->x / block->y};
  const size_t blocks = size_t(grid->x) * grid->y * grid->z;
  for (size_t k = 0; k < blocks; ++k) {
    const size_t b = reverse ? blocks - 1 - k : k;
    blockIdx = {unsigned(b % grid->x), unsigned(b / grid->x % grid->y), unsigned(b / grid->x / grid->y)};
    races::next_block();
    const bool finished = run_block();
    for (void*& array : shared_arrays) {
      if (!races::bytes) free(array);  // only without an arena is it a heap block
      array = nullptr;
    }
    if (!finished) return error.c_str();
  }
  return races::error;
}
