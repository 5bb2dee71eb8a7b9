"""A vertical plane wave, which is sent by a level sheet of sources with one in each column."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavegpu._basics.traced import Assembly, linear, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave
from wavegpu._descriptions.components import Quantity
from wavegpu._equations.equation import Equation
from wavegpu._equations.fields import directions_of, quantity_of
from wavegpu._equations.first_order import FirstOrder
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceRows, SourceTable
from wavegpu._grid.axis import stagger
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._scheme.scheme import Scheme

# The derivative in time that takes a wavelet of each kind of motion to the velocity. -1 is the integral.
_ORDER_TO_VELOCITY = {Quantity.ACCELERATION: -1, Quantity.VELOCITY: 0, Quantity.DISPLACEMENT: 1}


def sheet(scheme: Scheme, wave: PlaneWave, field: str) -> tuple[list[Array], float]:
    """Return the coordinates of the sheet's sources in a field, along each axis, and the area that each stands for."""
    horizontal_axes = scheme.block.axes[1:]
    across = [
        axis.origin + axis.spacing * (np.arange(axis.nodes) + stagger(scheme.equation.is_half(field, number)))
        for number, axis in enumerate(horizontal_axes, 1)
    ]
    columns = [x.ravel() for x in np.meshgrid(*across, indexing="ij")]
    area = float(np.prod([axis.spacing for axis in horizontal_axes]))
    return [np.full(len(columns[0]), wave.z), *columns], area


def forcings(equation: Equation, wave: PlaneWave, sources: SourceTable, local: Medium) -> list[Forcing]:
    """Return the forcings per unit area that send a plane wave both up and down. `local` is the medium at the sheet."""
    if wave.component == "pressure":
        return [_as_pressure_sheet(forcing, local) for forcing in equation.forcings(sources, local)]
    assert isinstance(equation, FirstOrder)
    return _force_sheets(equation, wave.component, local)


def _as_pressure_sheet(forcing: Forcing, local: Medium) -> Forcing:
    """Return a pressure source's forcing times 2 / vp and differentiated in time, so that a sheet sends the wavelet."""
    return replace(
        forcing,
        factor=partial(_scaled, 2 / local.vp.item(), forcing.factor),
        order=forcing.order + 1,
        filters=forcing.filters and [replace(forcing.filters[0], power=-0.5)],
    )


def _force_sheets(equation: FirstOrder, component: str, local: Medium) -> list[Forcing]:
    """Return the forces that send a component of motion. Twice the impedance times a velocity sends that velocity.

    The impedance is a matrix, so an anisotropic medium may need forces along several axes.
    """
    axes = [directions_of(velocity) for velocity in equation.velocities]
    direction = directions_of(component)
    stiffness = local.stiffness(equation.ndim)
    impedance = _square_root([[stiffness[f"{a}z{b}z"].item() * local.rho.item() for a in axes] for b in axes])
    loss = local.extra(LOSS if direction == "z" else SHEAR_LOSS).item()
    filters = [SourceFilter(equation.relaxation, loss, 0, 0, power=-0.5)] if equation.relaxation else None
    order = _ORDER_TO_VELOCITY[quantity_of(component)]
    return [
        Forcing(velocity, partial(_scaled, 2 * entry, _buoyancy), order, filters=filters)
        for velocity, entry in zip(equation.velocities, impedance[axes.index(direction)], strict=True)
        if abs(plain(entry)) > 1e-9 * plain(impedance).max()
    ]


def _square_root(entries: list[list[Any]]) -> Array:
    """Return the square root of a symmetric matrix, whose entries may be traced.

    In the basis of its eigenvectors, the root changes by the matrix's change over the sum of two eigenvalues' roots.
    That map is its own transpose.
    """
    size = len(entries)
    matrix = Assembly((size, size), float)
    for i, j in np.ndindex(size, size):
        matrix[i, j] = entries[i][j]
    eigenvalues, vectors = np.linalg.eigh(matrix.values)
    roots = np.sqrt(np.maximum(eigenvalues, 0))
    sums = np.add.outer(roots, roots)

    def derivative(change: Array) -> Array:
        return vectors @ (vectors.T @ change @ vectors / np.where(sums > 0, sums, np.inf)) @ vectors.T

    # Applied to the matrix itself, the derivative gives half of the root, which is traced with all of its derivative.
    half = linear(derivative, derivative, matrix.whole())
    return half + plain(half)


def _scaled(
    scale: float, factor: Callable[[Medium, SourceRows], Array | float], medium: Medium, rows: SourceRows
) -> Array | float:
    return scale * factor(medium, rows)


def _buoyancy(medium: Medium, rows: SourceRows) -> Array:
    return 1 / medium.rho
