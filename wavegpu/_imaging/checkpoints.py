"""Going through the source's wavefield backward in bounded memory, by binomial checkpointing (Griewank 1992)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from wavegpu._planning.plan import in_bytes
from wavegpu._running.stepper import Stepper


@dataclass(frozen=True)
class Storage:
    frames: int
    checkpoints: int

    @classmethod
    def within(cls, budget: int, samples: int, frame_bytes: int, state_bytes: int) -> "Storage":
        """The split of the budget that recomputes least."""
        if budget < frame_bytes:
            raise ValueError(
                f"memory_limit={budget} bytes cannot hold one frame of the wavefield, which takes "
                f"{in_bytes(frame_bytes)}. Allow more, or use a coarser spacing."
            )
        if budget >= samples * frame_bytes:
            return cls(samples, 0)
        counts = range(min(samples, (budget - frame_bytes) // state_bytes + 1))
        splits = (cls(min(samples, (budget - count * state_bytes) // frame_bytes), count) for count in counts)
        return min(splits, key=lambda split: _repeats(-(-samples // split.frames), split.checkpoints + 1))


def _repeats(blocks: int, states: int) -> int:
    """How often a block has to be recomputed, at most. The start counts as a state."""
    if states == 1:
        return blocks - 1
    return next(repeats for repeats in range(blocks) if math.comb(states + repeats, repeats) >= blocks)


def backward(stepper: Stepper, samples: int, storage: Storage, store: Callable[[int], None]) -> Iterator[range]:
    """Runs of the slots that hold the samples' frames, from the last sample to the first. `store` fills a slot.

    By the first of them, the run has been to its end.
    """
    blocks = -(-samples // storage.frames)
    starts = [max(0, samples - (blocks - block) * storage.frames) for block in range(blocks + 1)]
    saved = [0]  # the block at whose start each checkpoint was made
    for block in reversed(range(blocks)):
        while saved[-1] > block:
            saved.pop()
        if stepper.done:
            stepper.go_back(len(saved) - 1 or None, starts[saved[-1]])
        while free := storage.checkpoints + 1 - len(saved):
            repeats = _repeats(block + 1 - saved[-1], free + 1)
            middle = max(saved[-1] + 1, block + 1 - math.comb(free + repeats, repeats))
            if middle >= block:
                break
            stepper.advance_to(starts[middle])
            stepper.solver.save(len(saved))
            saved.append(middle)
        slots = range(starts[block + 1] - starts[block])
        stepper.advance_to(starts[block])
        stepper.sweep("store", slots, store)
        yield slots[::-1]
