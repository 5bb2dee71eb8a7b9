// Finds races: two CUDA threads that touch one word in one launch, one of them writing, with no barrier between them.
//
// The kernels are compiled with -fsanitize=thread, and these hooks stand in for that sanitizer's run time. Device and
// shared memory come from the arena of memory.py, where each word has a shadow with its last writer and a reader.
// Threads run one after the other between barriers, so the first reader that is not ordered is the one to keep.
#pragma once
#include <stddef.h>
#include <stdint.h>

#define UNWATCHED __attribute__((no_sanitize_thread))

namespace races {

// A stamp is a phase, counted over all launches, times 1024 plus a thread. A phase ends at a barrier or with its block.
struct Shadow {
  uint64_t written, read;
  uint64_t cached;  // the last launch that read it through the read-only cache
};

struct Arena {
  char* start;
  size_t bytes;
  Shadow* shadows;
  uint64_t phase;
};

constexpr size_t kSharedBytes = 1 << 20;  // at the arena's start, which each block has to itself

static Arena* arena;
static char* start;
static size_t bytes;
static uint64_t launch_start, block_start, phase_start, own;
static const char* found;
constexpr const char* kStale = "a word is read through the read-only cache and written in one launch";

UNWATCHED inline void next_phase() { phase_start = ++arena->phase * 1024; }
UNWATCHED inline void next_block() { next_phase(), block_start = phase_start; }
UNWATCHED inline void next_launch(Arena* given) {
  arena = given, start = arena->start, bytes = arena->bytes, found = nullptr;
  next_block(), launch_start = block_start;
}

UNWATCHED __attribute__((always_inline)) inline bool unordered(uint64_t stamp, uint64_t oldest) {
  return stamp >= oldest && (stamp < block_start || (stamp >= phase_start && stamp != own));
}

template <bool kWrites>
UNWATCHED __attribute__((always_inline)) inline void touch(const void* address, size_t size) {
  const size_t offset = static_cast<const char*>(address) - start;
  if (offset >= bytes) return;
  const uint64_t oldest = offset < kSharedBytes ? block_start : launch_start;
  for (Shadow *word = arena->shadows + offset / 4, *end = word + (size + 3) / 4; word < end; ++word) {
    if (unordered(word->written, oldest))
      found = kWrites ? "race: two threads write one word" : "race: a thread reads what another writes";
    if (kWrites && word->cached == launch_start) found = kStale;
    const bool read_by_another = unordered(word->read, oldest);
    if (kWrites && read_by_another) found = "race: a thread writes what another reads";
    if (kWrites || !read_by_another) (kWrites ? word->written : word->read) = own;
  }
}

// The read-only cache does not see stores, so no thread of the launch may write the word, even in order.
UNWATCHED inline void promise_constant(const void* address, size_t size) {
  const size_t offset = static_cast<const char*>(address) - start;
  if (offset >= bytes) return;
  for (Shadow *word = arena->shadows + offset / 4, *end = word + (size + 3) / 4; word < end; ++word) {
    if (word->written >= launch_start) found = kStale;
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
