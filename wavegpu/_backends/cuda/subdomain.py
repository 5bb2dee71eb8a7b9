"""A subdomain on a GPU. Each pass launches the tiles of the edges, packs those, and then launches the interior."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda import device, tiles
from wavegpu._backends.cuda.module import BLOCK, OPTIONS, blocks_for
from wavegpu._backends.cuda.solver import CudaSolver
from wavegpu._backends.halos import Halos, HaloStrip
from wavegpu._backends.sources import joined
from wavegpu._numerics.boxes import cells_in
from wavegpu._scheme.program import Program

MOST_BLOCKS = 1 << 12  # for one strip
WORD_BYTES = 4  # `copy_strips` moves words of this size, whatever the precision


class CudaSubdomainSolver(CudaSolver):
    """The `SubdomainSolver` of the cuda back end."""

    tiles: tiles.SubdomainTiles

    def __init__(self, program: Program, beside: CudaSolver | None, above: CudaSolver | None) -> None:
        super().__init__(program, beside, above)
        self.halos = Halos(self.scheme, self.kernel_arguments.written(), self.store.zeros)
        kernel = device.cupy().RawModule(code=joined("cuda/halos.cu"), options=OPTIONS).get_function("copy_strips")
        self.packers = [self._copier(kernel, strips.outgoing, inward=False) for strips in self.halos.strips]
        self.unpackers = [self._copier(kernel, strips.incoming, inward=True) for strips in self.halos.strips]

    def _copier(self, kernel: Callable[..., None], strips: list[HaloStrip], *, inward: bool) -> Callable[[], None]:
        """Return a function that launches the copy of some strips into their buffers, or out of them."""
        if not strips:
            return lambda: None
        itemsize = self.scheme.dtype.itemsize
        strides = self.layout.strides
        words_per_cell = itemsize // WORD_BYTES
        table = [
            structs.Strip(
                self.origin(strip.array) + itemsize * int(self.layout.offsets([span.start for span in strip.cells])),
                self.store.address(self.halos.packed(strip, inward=inward)),
                words_per_cell * cells_in(strip.cells),
                words_per_cell * strides[0],
                words_per_cell * strides[-2],
                len(strip.cells[-2]),
                words_per_cell * len(strip.cells[-1]),
            )
            for strip in strips
        ]
        most_words = max(struct.words for struct in table)
        blocks = (min(blocks_for(most_words), MOST_BLOCKS), len(table))
        arguments = (np.uint64(self.store.structs(table)), np.int32(inward))
        return partial(kernel, blocks, (BLOCK,), arguments, stream=self.stream)

    def stepping(self, samples: int) -> Iterator[Any]:
        # The device's context is left at each pause, as the caller goes on to another GPU.
        edge_count = len(self.tiles.edge_tiles)
        launches = self.launches(samples)
        while True:
            with self.device:
                next_pass = next(launches, None)
                if next_pass is None:
                    break
                number, launch = next_pass
                launch(range(edge_count))
                self.packers[number]()
            yield self.halos.buffers_of(number)
            with self.device:
                launch(range(edge_count, self.tiles.count))
            yield self.halos.buffers_of(number)
            with self.device:
                self.unpackers[number]()
            yield number
        self.step += samples * self.scheme.clock.stride
