// Finds races: two CUDA threads that touch one word in one launch, one of them writing, with no barrier between them.
//
// The kernels are compiled with -fsanitize=thread, and these hooks stand in for that sanitizer's run time. Device and
// shared memory come from the arena of memory.py, where each word has a shadow with its last writer and a reader.
// Threads run one after the other between barriers, so the first reader that is not ordered is the one to keep.
#pragma once
#include <stddef.h>
#include <stdint.h>

// Marks the emulator's own functions, whose accesses are not checked.
#define UNWATCHED __attribute__((no_sanitize_thread))

namespace races {

// What is known of one word of 4 bytes. A stamp says who touched it and when: it is a phase, counted over all launches,
// times 1024 plus a thread. A phase ends at a barrier or with its block.
struct Shadow {
  uint64_t written, read;  // stamps
  uint64_t cached;         // the last launch that read it through the read-only cache
};

// The layout of Arena in memory.py. It has 0 bytes under AddressSanitizer, and then no race is sought.
struct Arena {
  char* start;
  size_t bytes;
  Shadow* shadows;
  uint64_t phase;
};

constexpr size_t kSharedBytes = 1 << 20;  // the arena starts with shared memory, which each block has to itself

static Arena* arena;
static char* start;
static size_t bytes;
static uint64_t launch_start, block_start, phase_start;  // the first stamp of each
static uint64_t current_stamp;
static const char* error;  // the last race of this launch, or null
constexpr const char* kStale = "a word is read through the read-only cache and written in one launch";

UNWATCHED inline void next_phase() { phase_start = ++arena->phase * 1024; }
UNWATCHED inline void next_block() {
  next_phase();
  block_start = phase_start;
}
UNWATCHED inline void next_launch(Arena* launch_arena) {
  arena = launch_arena;
  start = arena->start;
  bytes = arena->bytes;
  error = nullptr;
  next_block();
  launch_start = block_start;
}

// Returns whether no barrier lies between an earlier access and the current thread's. That is so if it came from
// another block, or from another thread in this phase. Stamps before `oldest` no longer count.
UNWATCHED __attribute__((always_inline)) inline bool unordered(uint64_t stamp, uint64_t oldest) {
  return stamp >= oldest && (stamp < block_start || (stamp >= phase_start && stamp != current_stamp));
}

// Checks a read or a write against the shadows of its words, and records it there.
template <bool kWrites>
UNWATCHED __attribute__((always_inline)) inline void touch(const void* address, size_t size) {
  const size_t offset = static_cast<const char*>(address) - start;
  if (offset >= bytes) return;
  const uint64_t oldest = offset < kSharedBytes ? block_start : launch_start;
  for (Shadow *word = arena->shadows + offset / 4, *end = word + (size + 3) / 4; word < end; ++word) {
    if (unordered(word->written, oldest))
      error = kWrites ? "race: two threads write one word" : "race: a thread reads what another writes";
    if (kWrites && word->cached == launch_start) error = kStale;
    const bool read_by_another = unordered(word->read, oldest);
    if (kWrites && read_by_another) error = "race: a thread writes what another reads";
    if (kWrites || !read_by_another) (kWrites ? word->written : word->read) = current_stamp;
  }
}

// Checks and records a read through the read-only cache. That cache does not see stores, so no thread of the launch may
// write the word, even with a barrier between.
UNWATCHED inline void promise_constant(const void* address, size_t size) {
  const size_t offset = static_cast<const char*>(address) - start;
  if (offset >= bytes) return;
  for (Shadow *word = arena->shadows + offset / 4, *end = word + (size + 3) / 4; word < end; ++word) {
    if (word->written >= launch_start) error = kStale;
    word->cached = launch_start;
  }
}

}  // namespace races

#if defined(__SANITIZE_THREAD__)
#pragma GCC visibility push(hidden)
#define HOOKS(size)                                                                                  \
  extern "C" UNWATCHED void __tsan_read##size(void* address) { races::touch<false>(address, size); } \
  extern "C" UNWATCHED void __tsan_write##size(void* address) { races::touch<true>(address, size); }
HOOKS(1);
HOOKS(2);
HOOKS(4);
HOOKS(8);
HOOKS(16);
extern "C" UNWATCHED void __tsan_read_range(void* address, size_t size) { races::touch<false>(address, size); }
extern "C" UNWATCHED void __tsan_write_range(void* address, size_t size) { races::touch<true>(address, size); }
extern "C" UNWATCHED void __tsan_init() {}
#pragma GCC visibility pop
#endif
