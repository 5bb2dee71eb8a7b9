"""Going through the source's wavefield backward in bounded memory, by binomial checkpointing (Griewank 1992)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Storage:
    """For the frames of so many samples. Checkpoints that are `spilled` lie on the "host" or the "disk"."""

    samples: int
    frames: int
    checkpoints: int = 0
    spilled: str = ""

    @property
    def blocks(self) -> int:
        return -(-self.samples // self.frames)

    @property
    def runs(self) -> float:
        """How often the source's field is computed, on average."""
        blocks, states = self.blocks, self.checkpoints + 1
        repeats, short = _repeats(blocks, states), blocks * self.frames - self.samples  # by which the first block is
        again = repeats and repeats * blocks - math.comb(states + repeats, repeats - 1)
        return 1 + (again * self.frames - repeats * short) / self.samples

    @classmethod
    def within(cls, budget: int, samples: int, frame_bytes: int, state_bytes: int) -> "Storage":
        """The split of the budget that recomputes least. It has a frame, whatever the budget."""
        if budget >= samples * frame_bytes:
            return cls(samples, samples)
        counts = range(max(1, min(samples, (budget - frame_bytes) // state_bytes + 1)))
        splits = (cls(samples, max(1, (budget - count * state_bytes) // frame_bytes), count) for count in counts)
        return min(splits, key=lambda split: split.runs)

    @classmethod
    def spilling(cls, where: str, samples: int, frames: int, most: int) -> "Storage":
        """With up to `most` checkpoints, of which more than a few dozen would save next to nothing."""
        blocks = -(-samples // frames)
        return cls(samples, frames, max(0, min(most, blocks - 2, math.isqrt(8 * blocks))), where)


def _repeats(blocks: int, states: int) -> int:
    """How often a block has to be recomputed, at most. The start counts as a state."""
    if states == 1:
        return blocks - 1
    return next(repeats for repeats in range(blocks) if math.comb(states + repeats, repeats) >= blocks)


class Run(Protocol):
    @property
    def done(self) -> int: ...

    def advance_to(self, samples: int) -> None: ...

    def save(self, checkpoint: int) -> None: ...

    def go_back(self, checkpoint: int | None, samples: int) -> None: ...


def backward(run: Run, storage: Storage, store: Callable[[range], None]) -> Iterator[range]:
    """Runs of the slots that hold the samples' frames, from the last sample to the first.

    `store` advances a sample for each of some slots, and fills it. By the first of them, the run has been to its end.
    """
    blocks = storage.blocks
    starts = [max(0, storage.samples - (blocks - block) * storage.frames) for block in range(blocks + 1)]
    saved = [0]  # the block at whose start each checkpoint was made
    for block in reversed(range(blocks)):
        while saved[-1] > block:
            saved.pop()
        if run.done:
            run.go_back(len(saved) - 1 or None, starts[saved[-1]])
        while free := storage.checkpoints + 1 - len(saved):
            repeats = _repeats(block + 1 - saved[-1], free + 1)
            middle = max(saved[-1] + 1, block + 1 - math.comb(free + repeats, repeats))
            if middle >= block:
                break
            run.advance_to(starts[middle])
            run.save(len(saved))
            saved.append(middle)
        slots = range(starts[block + 1] - starts[block])
        run.advance_to(starts[block])
        store(slots)
        yield slots[::-1]
