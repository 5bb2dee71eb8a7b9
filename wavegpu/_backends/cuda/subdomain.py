"""A piece on a GPU. Each pass launches the tiles of the edges, packs those, and then launches the interior."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda import device, tiles
from wavegpu._backends.cuda.module import BLOCK, OPTIONS, blocks_for
from wavegpu._backends.cuda.solver import CudaSolver
from wavegpu._backends.halos import HaloBuffers, Halos, Strip
from wavegpu._backends.sources import joined
from wavegpu._numerics.boxes import cells_in
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme

MOST_BLOCKS = 1 << 12  # for one strip


class CudaPiece(CudaSolver):
    scheme: Scheme
    tiles: tiles.PieceTiles

    def __init__(self, program: Program, beside: CudaSolver | None) -> None:
        super().__init__(program, beside)
        self.halos = Halos(self.scheme, self.kernel_arguments.written(self.scheme), self.store.zeros)
        kernel = device.cupy().RawModule(code=joined("cuda/halos.cu"), options=OPTIONS).get_function("copy_strips")
        self.copy = [
            [self._copier(kernel, strips, bool(inward)) for inward, strips in enumerate(both)]
            for both in self.halos.strips
        ]

    def _copier(self, kernel: Callable[..., None], strips: list[Strip], inward: bool) -> Callable[[], None]:
        if not strips:
            return lambda: None
        size, strides = self.scheme.dtype.itemsize, self.layout.strides
        words = size // 4
        table = [
            structs.Strip(
                self.origin(strip.array) + size * int(self.layout.offsets([span.start for span in strip.cells])),
                self.store.address(self.halos.packed(strip, inward)),
                words * cells_in(strip.cells),
                words * strides[0],
                words * strides[-2],
                len(strip.cells[-2]),
                words * len(strip.cells[-1]),
            )
            for strip in strips
        ]
        blocks = (min(blocks_for(max(own.words for own in table)), MOST_BLOCKS), len(table))
        arguments = (np.uint64(self.store.structs(table)), np.int32(inward))
        return partial(kernel, blocks, (BLOCK,), arguments, stream=self.stream)

    def stepping(self, samples: int) -> Iterator[HaloBuffers]:
        """The device is left at each pause, as the caller goes on to another."""
        edges, launches = len(self.tiles.parts[0]), self._launches(samples)
        while True:
            with self.device:
                if (found := next(launches, None)) is None:
                    break
                number, launch = found
                launch(range(edges))
                self.copy[number][False]()
            yield self.halos.mail(number)
            with self.device:
                launch(range(edges, self.tiles.count))
            yield self.halos.mail(number)
            with self.device:
                self.copy[number][True]()
        self.step += samples * self.scheme.clock.stride
