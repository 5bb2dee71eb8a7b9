"""Going backward through the saved wavefields in bounded memory, by binomial checkpointing (Griewank 1992).

The record is cut into blocks of as many samples as there is room for saved wavefields. From the last block to the
first, the forward run goes back to a checkpoint, advances to the block, and saves the block's wavefields.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Protocol


class SpillPlace(Enum):
    """Where checkpoints lie that are not in the solver's memory. The value is the word for it in a plan."""

    HOST = "host"
    DISK = "disk"


@dataclass(frozen=True)
class Storage:
    """How the forward run of a record of `samples` samples is kept for the backward pass."""

    samples: int
    wavefields: int  # how many saved wavefields are held at a time
    checkpoints: int = 0
    spilled_to: SpillPlace | None = None

    @property
    def blocks(self) -> int:
        return math.ceil(self.samples / self.wavefields)

    @property
    def forward_runs(self) -> float:
        """How often each sample of the forward run is computed, on average."""
        states = self.checkpoints + 1
        repeats = _most_repeats(self.blocks, states)
        if not repeats:
            return 1.0
        repeated_blocks = repeats * self.blocks - math.comb(states + repeats, repeats - 1)
        missing_samples = self.blocks * self.wavefields - self.samples  # from the first block, which is the short one
        return 1 + (repeated_blocks * self.wavefields - repeats * missing_samples) / self.samples

    @classmethod
    def within(cls, budget: int, samples: int, wavefield_bytes: int, checkpoint_bytes: int) -> "Storage":
        """Return the split of `budget` bytes that recomputes least. It has a saved wavefield, whatever the budget."""
        if budget >= samples * wavefield_bytes:
            return cls(samples, samples)
        most_checkpoints = max(0, min(samples - 1, (budget - wavefield_bytes) // checkpoint_bytes))
        splits = (
            cls(samples, max(1, (budget - checkpoints * checkpoint_bytes) // wavefield_bytes), checkpoints)
            for checkpoints in range(most_checkpoints + 1)
        )
        return min(splits, key=lambda split: split.forward_runs)

    @classmethod
    def spilling(cls, place: SpillPlace, samples: int, wavefields: int, most_checkpoints: int) -> "Storage":
        """Return a storage that spills its checkpoints. More than a few dozen of those would save next to nothing."""
        blocks = math.ceil(samples / wavefields)
        checkpoints = max(0, min(most_checkpoints, blocks - 2, math.isqrt(8 * blocks)))
        return cls(samples, wavefields, checkpoints, place)


def _most_repeats(blocks: int, states: int) -> int:
    """Return how often a block has to be recomputed, at most. `states` counts the checkpoints and the start."""
    if states == 1:
        return blocks - 1
    return next(repeats for repeats in range(blocks) if math.comb(states + repeats, repeats) >= blocks)


class Rewindable(Protocol):
    """A forward run that can go back to its checkpoints, which are numbered from 1."""

    @property
    def done(self) -> int:
        """The number of samples from the start to its present state."""

    def advance_to(self, samples: int) -> None: ...

    def save(self, checkpoint: int) -> None: ...

    def go_back(self, checkpoint: int | None, samples: int) -> None:
        """Restore a checkpoint that was made after so many samples, or with None the start."""


def backward(run: Rewindable, storage: Storage, save_wavefields: Callable[[range], None]) -> Iterator[range]:
    """Yield the slots that hold the saved wavefields, a block at a time, from the last sample to the first.

    `save_wavefields` advances the run by a sample for each of some slots, and fills that slot. When the first block is
    yielded, the run has been to its end.
    """
    blocks = storage.blocks
    starts = [max(0, storage.samples - (blocks - block) * storage.wavefields) for block in range(blocks + 1)]
    checkpointed = [0]  # by the number of each checkpoint, the block at whose start it was made; number 0 is the start
    for block in reversed(range(blocks)):
        while checkpointed[-1] > block:
            checkpointed.pop()
        if run.done:
            latest = len(checkpointed) - 1
            run.go_back(latest if latest > 0 else None, starts[checkpointed[-1]])
        while len(checkpointed) <= storage.checkpoints:
            unused = storage.checkpoints + 1 - len(checkpointed)
            repeats = _most_repeats(block + 1 - checkpointed[-1], unused + 1)
            next_block = max(checkpointed[-1] + 1, block + 1 - math.comb(unused + repeats, repeats))
            if next_block >= block:
                break
            run.advance_to(starts[next_block])
            run.save(len(checkpointed))
            checkpointed.append(next_block)
        slots = range(starts[block + 1] - starts[block])
        run.advance_to(starts[block])
        save_wavefields(slots)
        yield slots[::-1]
