"""The arithmetic that the processor can do, and that a step needs."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

from wavegpu._backends.bandwidth import shortest_time
from wavegpu._backends.cpu import build, processor
from wavegpu._scheme.scheme import Scheme

CHAINS, ROUNDS = 12, 20_000_000
SOURCE = """typedef float Value __attribute__((vector_size(%d)));
extern "C" void multiply_and_add(Value* values, long rounds) {
  Value sums[12], factor = values[12];
  for (int i = 0; i < 12; ++i) sums[i] = values[i];
  for (long round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (int i = 0; i < 12; ++i) sums[i] = sums[i] * factor + factor;
  }
  for (int i = 0; i < 12; ++i) values[i] = sums[i];
}"""


def peak_flops(threads: int) -> float:
    """Measure the operations a second of fused multiply-adds in float32, each counted as two."""
    size = processor.vector_bytes()
    library = build.compiler().build(SOURCE % size)
    space = ctypes.create_string_buffer(1024 * (threads + 1))  # a kilobyte for each thread, and room to align

    def work(rank: int) -> None:
        library.multiply_and_add(
            ctypes.c_void_p((ctypes.addressof(space) | 63) + 1 + 1024 * rank), ctypes.c_long(ROUNDS)
        )

    with ThreadPoolExecutor(threads) as pool:
        return threads * ROUNDS * CHAINS * size / 2 / shortest_time(lambda: list(pool.map(work, range(threads))))


def flops(scheme: Scheme) -> int:
    """Return the operations of a step in an inner cell: three for each pair of a stencil, and five for each output."""
    return sum(
        3 * scheme.block.inline_radius * len(update.derivatives) + 5 * len(update.outputs)
        for update in scheme.schedule.updates
    )
