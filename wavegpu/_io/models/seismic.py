"""Models in the formats of seismic processing: SEG-Y, Seismic Unix and RSF."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import rsf, segy, units
from wavegpu._io.formats import note
from wavegpu._io.models.field import KINDS, Axis, Field, Layout, titled
from wavegpu._io.models.quantities import in_titles, other_than_vp


def read_segy(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    traces = segy.open_segy(path)
    headers, text = traces.headers(), segy.text_header(path)
    cube = None if layout.fastest == "x" or len(layout.shape or "zyx") == 2 else _cube(traces, headers, layout)
    values = _columns(traces, layout) if cube is None else cube
    if cube is None and values.ndim == 2 and len(x := headers["cdp_x"]) > 1 and (x[1:] < x[:-1]).all():
        note("Its x coordinate falls from trace to trace. The model's x rises in the order of the traces.")
    titles = [text[start : start + 80][3:] for start in range(0, len(text), 80)]
    unit = titled(name, titles)
    if unit is None and name != "rho" and traces.revision and (headers["unit"] == segy.METRES_A_SECOND).all():
        unit = units.parse("m/s")
    return {name: Field(values, unit, feet=traces.feet, quantity="" if unit else in_titles(name, titles))}


def _columns(traces: segy.TraceFile, layout: Layout) -> Array:
    if layout.shape and layout.fastest != "x" and layout.shape[0] != traces.samples:
        raise ValueError(f"Its traces have {traces.samples} samples, so shape={layout.shape} must start with that.")
    return layout.arranged(traces[:], "z")


def _ranks(numbers: Array) -> Array:
    """Each number's place among the distinct ones, which rise or fall as they first appear."""
    distinct, first, ranks = np.unique(numbers, return_index=True, return_inverse=True)
    return ranks if first[0] <= first[-1] else len(distinct) - 1 - ranks


def _cube(traces: segy.TraceFile, headers: dict[str, Array], layout: Layout) -> Array | None:
    """Each trace where its inline and crossline put it, if they form a grid. Inlines are rows of constant y."""
    rows, columns = _ranks(headers["inline"]), _ranks(headers["crossline"])
    counts, total = (int(rows.max()) + 1, int(columns.max()) + 1), traces.shape[0]
    distinct = len(np.unique(rows * counts[1] + columns))
    if min(counts) < 2 or (math.prod(counts) != total and distinct < sum(counts) + 1):  # a line, straight or not
        return None
    lines = f"{counts[0]} inlines and {counts[1]} crosslines"
    if not distinct == total == math.prod(counts):
        raise ValueError(f"It has {lines}, and its {total} traces are not one for each pair. Fill the cube, or cut it.")
    place = np.empty(counts, int)
    place[rows, columns] = np.arange(total)
    x, y = (headers[name].astype(float)[place] for name in ("cdp_x", "cdp_y"))
    along, across = (np.array([values[0, -1], values[-1, 0]]) - values[0, 0] for values in (x, y))
    told = abs(along[0] * across[1]) != abs(along[1] * across[0])  # whether the coordinates say which way x runs
    turned = abs(along[0] * across[1]) < abs(along[1] * across[0])
    if layout.shape and counts[0] != counts[1] and sorted(layout.shape[1:]) == sorted(counts):
        if told and turned != (layout.shape[1:] != counts):
            note(
                f"It has {lines}. shape={layout.shape} is followed, though its coordinates have x and y the other way."
            )
        turned = layout.shape[1:] != counts
    elif not told and rows[1] != rows[0]:
        note("It is sorted by crossline, and has no coordinates. Its inlines are taken to run along x.")
    if told and min(along[int(turned)], across[int(not turned)]) < 0:
        note(
            "Its x or y coordinate falls from inline to inline, or from crossline to crossline. The model's both rise."
        )
    return np.moveaxis(traces[:][place.T if turned else place], -1, 0)


def read_su(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    traces = segy.open_su(path)
    values, first = _columns(traces, layout), {name: float(f"{v[0]:.7g}") for name, v in traces.headers(1).items()}
    axes = tuple(Axis(first[f"d{a}"], first[f"f{a}"]) for a in ((2, 1) if layout.fastest == "x" else (1, 2)))
    sensible = values.ndim == 2 and all(1e-6 < axis.step < 1e5 and abs(axis.start) < 1e9 for axis in axes)
    return {name: Field(values, axes=axes if sensible else None)}


def read_rsf(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    cube = rsf.read_rsf(path, layout.mapped)
    labels, axes, kept = [], [], [a for a in range(cube.values.ndim, 0, -1) if cube.values.shape[-a] > 1]
    for a in kept:
        label, words = units.name_and_unit(cube.word(f"label{a}"))
        words = cube.word(f"unit{a}") or words
        if label in ("time", "t", "twt", "traveltime", "twowaytime") or units.parse(words, "time"):
            found = f"Its axis {a} is time (label{a}={label!r}, unit{a}={words!r}), and a model is in depth."
            if not layout.spaced:
                raise ValueError(f"{found} Convert it; or if only the label is wrong, pass spacing=.")
            note(f"{found} It is read as depth, at the spacing given.")
            labels.append("")
            axes.append(Axis(0.0))
            continue
        unit = units.parse(words, "length")
        labels.append(label)
        axes.append(
            Axis(cube.number(f"d{a}") or 0.0, cube.number(f"o{a}") or 0.0, unit.scale if unit else None, not words)
        )
    label, words = units.name_and_unit(cube.word("label"))
    words = cube.word("unit") or words
    unit = units.parse(words, *KINDS[name])
    if words and units.parse(words) is None:
        note(f"Its unit={words!r} is not known, and converts nothing.")
    quantity = "slowness" if "slowness" in label else ""
    if name == "vp":  # a file that is computed from vp's keeps its label, so the others' labels say little
        quantity = quantity or other_than_vp(f"{cube.word('label')} {'density' * bool(units.parse(words, 'density'))}")
    return {name: replace(layout.labelled(cube.values.squeeze(), labels, axes, "z"), unit=unit, quantity=quantity)}
