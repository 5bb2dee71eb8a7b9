"""From a shot's sources to the cells that they act on, and the signals that they send."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._scheme import plane_wave
from wavegpu._scheme.scheme import Scheme

MOST_FILTERS = 1000  # in a shot with more sources, the filters are rounded so that like sources share a signal
SOURCES_AT_A_TIME = 512  # so many are spread over their cells together, which keeps the temporaries small


@dataclass(frozen=True)
class SignalKey:
    """What a source sends: the `order`-th derivative of a wavelet, filtered and delayed. Like sources share one."""

    wavelet: Ricker | Wavelet
    order: int
    filtered: SourceFilter | None
    delay: float


@dataclass(frozen=True, eq=False)
class Emission:
    """What one forcing of some sources adds to the rate of a field: in each of `cells`, a weight times a signal."""

    field: str
    turn: int  # the forcing's number among those of its sources
    sources: SourceTable
    signals: list[SignalKey]  # of each source
    rows: Array  # for each entry, in ascending order: which of the sources it belongs to
    cells: Array  # flat indices into the block
    weights: Array


def emissions(scheme: Scheme, shot: Shot) -> Iterator[Emission]:
    """Yield all that a shot's sources add to the fields' rates in the scheme's tier."""
    for table in _tables_near_tier(scheme, shot):
        for start in range(0, len(table), SOURCES_AT_A_TIME):
            yield from _emissions_of(scheme, table[start : start + SOURCES_AT_A_TIME], len(shot.sources))


def emissions_by_source(scheme: Scheme, shot: Shot) -> Iterator[Emission]:
    """Yield a shot's emissions one source at a time and in the shot's order, as derivatives by each source need."""
    tables = _tables_near_tier(scheme, shot)
    singles = [table[row : row + 1] for table in tables for row in range(len(table))]
    for single in sorted(singles, key=lambda table: table.numbers[0]):
        yield from _emissions_of(scheme, single, len(shot.sources))


def _tables_near_tier(scheme: Scheme, shot: Shot) -> Iterator[SourceTable]:
    """Yield the sources of each kind that may act on the scheme's tier."""
    for table in SourceTable.of_each_kind(shot.sources, scheme.ndim):
        yield table if table.plane_wave else table[scheme.points.near_tier(table.positions)]


def _emissions_of(scheme: Scheme, sources: SourceTable, sources_in_shot: int) -> Iterator[Emission]:
    """Yield an emission for each forcing of some sources of one kind, unless it acts on no cell."""
    local = scheme.points.medium_around(sources.positions)
    if sources.plane_wave:
        forcings = plane_wave.forcings(scheme.equation, sources.plane_wave, sources, local)
    else:
        forcings = scheme.equation.forcings(sources, local)
    for turn, forcing in enumerate(forcings):
        rows, cells, weights = _entries(scheme, sources, forcing)
        if not len(cells):
            continue
        filters: list[SourceFilter | None] = [*forcing.filters] if forcing.filters else [None] * len(sources)
        if sources_in_shot > MOST_FILTERS:
            filters = [exact and exact.rounded() for exact in filters]
        by_source = zip(sources.wavelet_numbers.tolist(), filters, sources.delays.tolist(), strict=True)
        signals = [SignalKey(sources.wavelets[n], forcing.order, filtered, delay) for n, filtered, delay in by_source]
        yield Emission(forcing.field, turn, sources, signals, rows, cells, weights)


def _entries(scheme: Scheme, sources: SourceTable, forcing: Forcing) -> tuple[Array, Array, Array]:
    """Return the source's row, the flat cell index and the weight of each entry of a forcing."""
    field = forcing.field
    if sources.plane_wave:
        positions, area = plane_wave.sheet(scheme, sources.plane_wave, field)
        row_of_point = np.zeros(len(positions[0]), int)
    else:
        row_of_point = np.arange(len(sources)) if forcing.acts is None else np.flatnonzero(forcing.acts)
        positions = [x[row_of_point] for x in sources.positions]
        area = 1.0
    if not len(row_of_point):
        return row_of_point, row_of_point, np.zeros(0)
    points, cells, weights = scheme.points.delta_functions(forcing.spread_like or field, positions)
    z_indices = np.unravel_index(cells, scheme.shape)[0]
    is_in_tier = (z_indices >= scheme.cells[0].start) & (z_indices < scheme.cells[0].stop)
    rows, cells, weights, z_indices = (
        values[is_in_tier] for values in (row_of_point[points], cells, weights, z_indices)
    )
    if not len(cells):
        return rows, cells, weights
    is_free = scheme.symmetry(field, 0).free_samples(scheme.shape[0])[z_indices]  # a wall may hold the field at zero
    weights = area * weights * is_free * sources.amplitudes[rows]
    of_each_cell = rows if len(sources) > 1 else ...  # the values of a single source broadcast
    return rows, cells, weights * forcing.factor(scheme.materials.at(cells, field), of_each_cell)
