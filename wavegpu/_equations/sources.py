"""Sources as a table of arrays, and what each does to the rates of an equation's fields."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MOMENT_TENSOR, MomentTensor, PlaneWave, Source, coordinates
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._medium.medium import Medium

TENSOR_AXES = "xyz"  # the order of the rows and columns of a table's moment tensors

# For each of some cells, the table's row of the source that acts there. `...` stands for the table's only source.
SourceRows = Array | EllipsisType


@dataclass(frozen=True, eq=False)
class SourceTable:
    """Some sources of one shot that are of one kind. Each array has a row for each source."""

    kind: str  # as `Source.kind`, or MOMENT_TENSOR
    plane_wave: PlaneWave | None  # the table's only source, if that is a plane wave
    numbers: Array  # of the sources within their shot
    positions: list[Array]  # in metres, along each axis
    tensors: Array  # (source, 3, 3): the moment tensors, which are the identity for an explosion or a pressure source
    wavelets: Sequence[Ricker | Wavelet]  # the shot's distinct wavelets
    wavelet_numbers: Array  # each source's index into `wavelets`
    amplitudes: Array  # the factors on the wavelets
    delays: Array  # in seconds, by which the wavelets start later

    @classmethod
    def of_each_kind(cls, sources: Sequence[Source], ndim: int) -> Iterator["SourceTable"]:
        """Yield the tables that hold a shot's sources between them."""
        distinct_wavelets = dict.fromkeys(source.wavelet for source in sources)
        wavelets = {wavelet: number for number, wavelet in enumerate(distinct_wavelets)}
        groups: dict[str | int, list[int]] = {}
        for number, source in enumerate(sources):
            group_key = number if isinstance(source, PlaneWave) else _kind_of(source)  # a plane wave has its own table
            groups.setdefault(group_key, []).append(number)
        for numbers in groups.values():
            group = [sources[number] for number in numbers]
            yield cls(
                kind=_kind_of(group[0]),
                plane_wave=group[0] if isinstance(group[0], PlaneWave) else None,
                numbers=np.array(numbers),
                positions=coordinates(group, ndim),
                tensors=_tensors_of(group),
                wavelets=list(wavelets),
                wavelet_numbers=np.array([wavelets[source.wavelet] for source in group]),
                amplitudes=np.array([source.amplitude for source in group]),
                delays=np.array([source.delay for source in group]),
            )

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | Array) -> "SourceTable":
        return replace(
            self,
            numbers=self.numbers[rows],
            positions=[x[rows] for x in self.positions],
            tensors=self.tensors[rows],
            wavelet_numbers=self.wavelet_numbers[rows],
            amplitudes=self.amplitudes[rows],
            delays=self.delays[rows],
        )

    def moment(self, first_axis: str, second_axis: str) -> Array:
        """Return one component of every source's moment tensor, such as that of "x" and "z"."""
        return self.tensors[:, TENSOR_AXES.index(first_axis), TENSOR_AXES.index(second_axis)]


@dataclass(frozen=True)
class Forcing:
    """What a table's sources add to one field's rate: factor(x) delta(x - xs) times the `order`-th derivative of w(t).

    `factor` is given the medium in some cells, and for each of those the row of the source that acts there.
    """

    field: str
    factor: Callable[[Medium, SourceRows], Array | float]
    order: int = 0
    spread_like: str | None = None  # a field whose mirror images the delta function has, if not the forced one's
    filters: Sequence[SourceFilter] | None = None  # of each source's wavelet, in an attenuating medium
    acts: Array | None = None  # whether each source has this forcing, if not all do


def _kind_of(source: Source) -> str:
    return MOMENT_TENSOR if isinstance(source.kind, MomentTensor) else source.kind


def _tensors_of(sources: Sequence[Source]) -> Array:
    """Return the moment tensors of sources of one kind."""
    if not isinstance(sources[0].kind, MomentTensor):
        return np.broadcast_to(sources[0]._moment_tensor(TENSOR_AXES), (len(sources), 3, 3))
    names = ["".join(sorted(first + second)) for first in TENSOR_AXES for second in TENSOR_AXES]
    return np.array([[getattr(source.kind, name) for name in names] for source in sources]).reshape(-1, 3, 3)
