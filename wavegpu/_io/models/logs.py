"""Models that vary with depth alone: logs, tables of layers, and TauP's .tvel and .nd files."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io import text, units
from wavegpu._io.formats import note
from wavegpu._io.models.field import UPWARDS, Axis, Field, Layout
from wavegpu._io.sheet import Sheet, is_rule
from wavegpu._medium.medium import Medium

LAYERED = ("top", "topdepth", "ztop", "layertop", "thickness", "thick", "h")  # columns whose rows are uniform layers
_TAUP = {"vp": "km/s", "vs": "km/s", "rho": "g/cm3", "qp": "", "qs": ""}
ELASTIC = 1e30  # a Q from which on there is no attenuation


def read_taup(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    """Rows of depth, vp, vs and perhaps density, qp and qs. The names of discontinuities may stand between them."""
    content = text.read_text(path)
    if path.suffix.lower() == ".tvel":  # its first two lines are titles, whatever they hold, unless they were cut off
        *titles, rest = [*content.split("\n", 2), "", ""][:3]
        content = "\n".join(
            [*(t if re.fullmatch(r"(\s*[-+\d.,]+(?![-+\d.,])){4,}\s*", t) else "" for t in titles), rest]
        )
    sheet = Sheet(content, layout.decimal)
    rows = [row for row in sheet.rows() if not (row.comment or is_rule(row))]
    start = next((n for n, row in enumerate(rows) if row.is_numeric and len(row.cells) > 1), 0)
    rows = [row for row in rows[start:] if set(row.pattern) != {"w"} or re.match(r"[-+.]?\d", row.cells[0])]
    width = min(max((len(row.cells) for row in rows), default=0), 6 if name in QUALITIES else 4)
    if short := next((row for row in rows if len(row.cells) < max(width, 3)), None):
        raise ValueError(f"On line {short.line}, a value is missing. Each row has depth, vp, vs and density.")
    depths, *columns = sheet.numbers(rows, [cell for row in rows for cell in row.cells[:width]]).reshape(-1, width).T
    found = {own: Field(values, units.parse(_TAUP[own])) for own, values in zip(_TAUP, columns, strict=False)}
    if name not in found:
        raise ValueError(f"It has no column of {'densities' if name == 'rho' else name}.")
    if columns[0].max() > 30:  # not the format's units, though some write it so
        found = {own: replace(field, unit=None) for own, field in found.items()}
    return from_rows("depth", depths, 1e3 if columns[0].max() <= 30 else None, found, lambda row: rows[row].line)


def from_rows(
    label: str, depths: Array, scale: float | None, found: dict[str, Field], line_of: Callable[[int], int]
) -> dict[str, Field]:
    """`label` names the column of `depths`."""
    rows = np.arange(len(depths))
    if label in UPWARDS:
        depths = -depths + 0.0
    if label in LAYERED[4:]:  # the last is a half-space, whatever its thickness
        depths = np.r_[0.0, np.cumsum(depths[:-1])]
    if depths[-1] < depths[0] and label not in LAYERED:
        rows = rows[::-1]
    if (falls := depths[rows][1:] < depths[rows][:-1]).any():
        raise ValueError(
            f"Its depths must not turn back, and on line {line_of(int(rows[1 + np.argmax(falls)]))} they do."
        )
    depths = depths[rows]
    if label in LAYERED:
        rows, depths = rows.repeat(2), np.r_[depths.repeat(2)[1:], np.inf]
    axes = (Axis(0.0, 0.0, scale),)
    return {
        own: replace(field, values=field.values[rows], axes=axes, depths=depths, feet=scale == units.FOOT)
        for own, field in found.items()
    }


def at_nodes(depths: Array, values: dict[str, Array], nodes: Array) -> dict[str, Array]:
    """Linear between rows, and a node on a jump lies below it. A log that is much finer than the grid is averaged."""
    step, finite = nodes[1] - nodes[0], depths[np.isfinite(depths)]
    if depths[0] < 0 and depths[-1] <= 0 <= nodes[0]:
        raise ValueError(
            f"Its depths run from {depths[0]:g} to {depths[-1]:g} m, above the grid, whose z points down from "
            f"{nodes[0]:g} m. If they are elevations, call their column 'elevation'."
        )
    if nodes[0] < depths[0] - step / 2 or nodes[-1] > depths[-1] + step / 2:
        note(
            f"It covers the depths from {depths[0]:g} to {finite[-1]:g} m, and the grid those from {nodes[0]:g} to "
            f"{nodes[-1]:g} m. Its first and last values are continued."
        )
    found = {name: _linear(depths, column, nodes + 1e-9 * step) for name, column in values.items()}
    edges = np.r_[nodes - step / 2, nodes[-1] + step / 2]
    dense = np.diff(np.searchsorted(np.unique(depths), edges)) > 2
    if not dense.any() or any((values.get(name, np.ones(1)) <= 0).any() for name in ("vp", "rho")):
        return found
    # Backus's mean for waves that travel vertically: of the density, and of each modulus's inverse.
    cuts = np.union1d(edges, np.clip(finite, edges[0], edges[-1]))
    middles, weights = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / step
    cells, one = np.searchsorted(edges, middles) - 1, np.ones(len(middles))
    fine = Medium(*(_linear(depths, values[name], middles) if name in values else one for name in ("vp", "vs", "rho")))
    inverse, compliance, rho = (
        np.bincount(cells, weights * part, len(nodes)) for part in (1 / fine.modulus, fine.compliance, fine.rho)
    )
    mean = Medium.from_moduli(1 / inverse, compliance, rho)
    means = {"vp": mean.vp, "vs": mean.vs, "rho": rho}
    for name, softness in (("qp", 1 / fine.modulus), ("qs", np.where(fine.vs > 0, fine.compliance, 1e-30))):
        if name in values:
            with np.errstate(divide="ignore"):
                lost = np.bincount(cells, weights * softness / _linear(depths, values[name], middles), len(nodes))
            means[name] = np.bincount(cells, weights * softness, len(nodes)) / lost
    return {name: np.where(dense, means.get(name, column), column) for name, column in found.items()}


def _linear(depths: Array, values: Array, at: Array) -> Array:
    below = np.searchsorted(depths, at, "right")
    low, high = np.clip(below - 1, 0, len(depths) - 1), np.clip(below, 0, len(depths) - 1)
    share = np.divide(at - depths[low], depths[high] - depths[low], out=np.zeros(len(at)), where=low < high)
    return values[low] + share * (values[high] - values[low])
