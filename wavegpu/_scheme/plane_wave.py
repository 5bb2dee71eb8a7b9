"""A plane wave is sent by a level sheet of sources, one in each column."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavegpu._basics.traced import Assembly, linear, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave
from wavegpu._equations.equation import Equation
from wavegpu._equations.first_order import FirstOrder
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._scheme.scheme import Scheme


def sheet(scheme: Scheme, wave: PlaneWave, field: str) -> tuple[list[Array], float]:
    """The positions of its points, and the area that each stands for."""
    across = [
        axis.origin + axis.spacing * (np.arange(axis.nodes) + scheme.equation.is_half(field, a) / 2)
        for a, axis in enumerate(scheme.block.axes[1:], 1)
    ]
    columns = [x.ravel() for x in np.meshgrid(*across, indexing="ij")]
    return [np.full(len(columns[0]), wave.z), *columns], float(
        np.prod([axis.spacing for axis in scheme.block.axes[1:]])
    )


def forcings(equation: Equation, wave: PlaneWave, sources: SourceTable, local: Medium) -> list[Forcing]:
    """Per area. A force of twice the impedance times a velocity sends that velocity each way."""
    if wave.component == "pressure":
        return [
            replace(
                own,
                factor=partial(_scaled, 2 / local.vp.item(), own.factor),
                order=own.order + 1,
                filters=own.filters and [replace(own.filters[0], power=-0.5)],
            )
            for own in equation.forcings(sources, local)
        ]
    assert isinstance(equation, FirstOrder)
    axes, stiffness = [name[1] for name in equation.velocities], local.stiffness(equation.ndim)
    impedance = _root([[stiffness[f"{a}z{b}z"].item() * local.rho.item() for a in axes] for b in axes])
    loss = local.extra(LOSS if wave.component[1] == "z" else SHEAR_LOSS).item()
    filters = [SourceFilter(equation.relaxation, loss, 0, 0, power=-0.5)] if equation.relaxation else None
    return [
        Forcing(f"v{a}", partial(_scaled, 2 * size, _buoyancy), "avu".index(wave.component[0]) - 1, filters=filters)
        for a, size in zip(axes, impedance[axes.index(wave.component[1])], strict=True)
        if abs(plain(size)) > 1e-9 * plain(impedance).max()
    ]


def _root(rows: list[list[Any]]) -> Array:
    """Of a symmetric matrix. Its derivative is a symmetric map, as each pair of eigenvectors has a factor."""
    matrix = Assembly((len(rows),) * 2, float)
    for i, j in np.ndindex(len(rows), len(rows)):
        matrix[i, j] = rows[i][j]
    squares, vectors = np.linalg.eigh(matrix.values)
    roots = np.sqrt(np.maximum(squares, 0))
    sums = np.add.outer(roots, roots)

    def derivative(change: Array) -> Array:
        return vectors @ (vectors.T @ change @ vectors / np.where(sums > 0, sums, np.inf)) @ vectors.T

    half = linear(derivative, derivative, matrix.whole())  # of the root, and with the whole of its derivative
    return half + plain(half)


def _scaled(
    size: float, factor: Callable[[Medium, Array], Array | float], medium: Medium, rows: Array
) -> Array | float:
    return size * factor(medium, rows)


def _buoyancy(medium: Medium, rows: Array) -> Array:
    return 1 / medium.rho
