// Loads and stores of 4, 8 or 16 bytes that a thread makes only if it wants to.
//
// They are written in PTX, where an instruction can be masked by a predicate. From an `if`, the compiler would make a
// branch. No load can be issued ahead of a branch, so each would make the thread wait once more for memory.
// The tests' emulator, which runs no PTX, gets the same functions in plain C++.
#pragma once

#define WG_INLINE __device__ __forceinline__

#ifdef __CUDA_ARCH__

// The operands are the predicate, the address and then one, two or four words.
#define WG_MASKED(instruction, wanted) "{.reg .pred p; setp.ne.b32 p, " wanted ", 0; @p " instruction ";}"
#define WG_MASKED_LOAD(load)                                                                                       \
  unsigned w[4] = {};                                                                                              \
  if constexpr (sizeof(T) == 4)                                                                                    \
    asm(WG_MASKED(load ".b32 %0, [%2]", "%1") : "+r"(w[0]) : "r"(int(wanted)), "l"(address));                      \
  else if constexpr (sizeof(T) == 8)                                                                               \
    asm(WG_MASKED(load ".v2.b32 {%0, %1}, [%3]", "%2") : "+r"(w[0]), "+r"(w[1]) : "r"(int(wanted)), "l"(address)); \
  else                                                                                                             \
    asm(WG_MASKED(load ".v4.b32 {%0, %1, %2, %3}, [%5]", "%4")                                                     \
        : "+r"(w[0]), "+r"(w[1]), "+r"(w[2]), "+r"(w[3])                                                           \
        : "r"(int(wanted)), "l"(address));                                                                         \
  T value;                                                                                                         \
  memcpy(&value, w, sizeof value);                                                                                 \
  return value

// Returns what is at an address if it is wanted, and otherwise zeros. The compiler is not told that this reads memory.
// So the launch may write the address only later, from this thread, and with a value that is made from this one.
template <class T>
WG_INLINE T masked_load(bool wanted, const T* address) {
  WG_MASKED_LOAD("ld.global");
}

// Does the same through the read-only cache, for an address that the launch does not write at all.
template <class T>
WG_INLINE T masked_fetch(bool wanted, const T* address) {
  WG_MASKED_LOAD("ld.global.nc");
}

// Does the same as masked_load for what the launch will not need again, which the caches then drop first.
template <class T>
WG_INLINE T masked_last_load(bool wanted, const T* address) {
  WG_MASKED_LOAD("ld.global.cs");
}

// Stores a value if that is wanted. The caches drop it first, too. The compiler is not told that this writes memory, so
// the thread may load the address again only after a barrier.
template <class T>
WG_INLINE void masked_store(bool wanted, T* address, T value) {
  unsigned w[4] = {};
  memcpy(w, &value, sizeof value);
  if constexpr (sizeof(T) == 4)
    asm volatile(WG_MASKED("st.global.cs.b32 [%1], %2", "%0")::"r"(int(wanted)), "l"(address), "r"(w[0]));
  else if constexpr (sizeof(T) == 8)
    asm volatile(WG_MASKED("st.global.cs.v2.b32 [%1], {%2, %3}", "%0")::"r"(int(wanted)), "l"(address), "r"(w[0]),
                 "r"(w[1]));
  else
    asm volatile(WG_MASKED("st.global.cs.v4.b32 [%1], {%2, %3, %4, %5}", "%0")::"r"(int(wanted)), "l"(address),
                 "r"(w[0]), "r"(w[1]), "r"(w[2]), "r"(w[3]));
}

// Asks for an address to be brought into the L2 cache. It takes no register, and the address need not be valid.
WG_INLINE void prefetch(const void* address) { asm volatile("prefetch.global.L2 [%0];" ::"l"(address)); }

#else

template <class T>
WG_INLINE T masked_load(bool wanted, const T* address) {
  return wanted ? *address : T{};
}

template <class T>
WG_INLINE T masked_fetch(bool wanted, const T* address) {
  return wanted ? __ldg(address) : T{};
}

template <class T>
WG_INLINE T masked_last_load(bool wanted, const T* address) {
  return masked_load(wanted, address);
}

template <class T>
WG_INLINE void masked_store(bool wanted, T* address, T value) {
  if (wanted) *address = value;
}

WG_INLINE void prefetch(const void*) {}

#endif
