"""Models in the formats of seismic processing: SEG-Y, Seismic Unix and RSF."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import rsf, segy, units
from wavegpu._io.formats import note
from wavegpu._io.models.contents import FileAxis, FileProperty
from wavegpu._io.models.layout import FileLayout
from wavegpu._io.models.names import UNIT_KINDS
from wavegpu._io.models.quantities import other_quantity_in_titles, other_than_vp, unit_in_titles

_TIME_LABELS = ("time", "t", "twt", "traveltime", "twowaytime")


def read_segy(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    """Return the property in a SEG-Y file, which has a trace for each column of the model."""
    traces = segy.open_segy(path)
    headers = traces.headers()
    text_header = segy.text_header(path)
    may_be_cube = layout.fastest != "x" and (layout.shape is None or len(layout.shape) == 3)
    values = _as_cube(traces, headers, layout) if may_be_cube else None
    if values is None:
        values = _in_trace_order(traces, layout)
        x = headers["cdp_x"]
        if values.ndim == 2 and len(x) > 1 and (x[1:] < x[:-1]).all():
            note("Its x coordinate falls from trace to trace. The model's x rises in the order of the traces.")

    # The text header has lines of 80 characters, each of which starts with a mark such as "C 1".
    titles = [text_header[start + 3 : start + 80] for start in range(0, len(text_header), 80)]
    unit = unit_in_titles(name, titles)
    if unit is None and name != "rho" and traces.revision and (headers["unit"] == segy.METRES_A_SECOND).all():
        unit = units.parse("m/s")
    other_quantity = "" if unit else other_quantity_in_titles(name, titles)
    return {name: FileProperty(values, unit, lengths_in_feet=traces.feet, other_quantity=other_quantity)}


def _in_trace_order(traces: segy.TraceFile, layout: FileLayout) -> Array:
    """Return the traces as the model's columns, one after another."""
    if layout.shape and layout.fastest != "x" and layout.shape[0] != traces.samples:
        raise ValueError(f"Its traces have {traces.samples} samples, so shape={layout.shape} must start with that.")
    return layout.arrange(traces[:], default_fastest="z")


def _line_indices(line_numbers: Array) -> Array:
    """Return 0, 1, 2 and so on for each trace's inline or crossline, whose numbers may rise or fall in the file."""
    distinct, first_traces, indices = np.unique(line_numbers, return_index=True, return_inverse=True)
    return indices if first_traces[0] <= first_traces[-1] else len(distinct) - 1 - indices


def _as_cube(traces: segy.TraceFile, headers: dict[str, Array], layout: FileLayout) -> Array | None:
    """Return (z, y, x), with each trace where its inline and crossline put it; or None if the traces form a line."""
    inlines = _line_indices(headers["inline"])
    crosslines = _line_indices(headers["crossline"])
    counts = (int(inlines.max()) + 1, int(crosslines.max()) + 1)
    trace_count = traces.shape[0]
    position_count = len(np.unique(inlines * counts[1] + crosslines))
    is_crooked_line = math.prod(counts) != trace_count and position_count <= sum(counts)
    if min(counts) < 2 or is_crooked_line:
        return None
    lines = f"{counts[0]} inlines and {counts[1]} crosslines"
    if not position_count == trace_count == math.prod(counts):
        raise ValueError(
            f"It has {lines}, and its {trace_count} traces are not one for each pair. Fill the cube, or cut it."
        )
    trace_at = np.empty(counts, int)  # by (inline, crossline)
    trace_at[inlines, crosslines] = np.arange(trace_count)

    # How x and y change along the first inline, and across the inlines. An inline is usually a row of constant y.
    x = headers["cdp_x"].astype(float)[trace_at]
    y = headers["cdp_y"].astype(float)[trace_at]
    x_along, x_across = x[0, -1] - x[0, 0], x[-1, 0] - x[0, 0]
    y_along, y_across = y[0, -1] - y[0, 0], y[-1, 0] - y[0, 0]
    has_directions = abs(x_along * y_across) != abs(x_across * y_along)
    inlines_run_along_y = abs(x_along * y_across) < abs(x_across * y_along)
    if layout.shape and counts[0] != counts[1] and sorted(layout.shape[1:]) == sorted(counts):
        shape_is_transposed = layout.shape[1:] != counts
        if has_directions and inlines_run_along_y != shape_is_transposed:
            note(
                f"It has {lines}. shape={layout.shape} is followed, though its coordinates have x and y the other way."
            )
        inlines_run_along_y = shape_is_transposed
    elif not has_directions and inlines[1] != inlines[0]:
        note("It is sorted by crossline, and has no coordinates. Its inlines are taken to run along x.")
    changes = (x_across, y_along) if inlines_run_along_y else (x_along, y_across)
    if has_directions and min(changes) < 0:
        note(
            "Its x or y coordinate falls from inline to inline, or from crossline to crossline. The model's both rise."
        )
    return np.moveaxis(traces[:][trace_at.T if inlines_run_along_y else trace_at], -1, 0)


def read_su(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    """Return the property in a Seismic Unix file, with the axes of its first header's d1, f1, d2 and f2."""
    traces = segy.open_su(path)
    values = _in_trace_order(traces, layout)
    header = {field: float(f"{column[0]:.7g}") for field, column in traces.headers(1).items()}  # they are float32
    along_traces = FileAxis(header["d1"], header["f1"])
    across_traces = FileAxis(header["d2"], header["f2"])
    axes = (across_traces, along_traces) if layout.fastest == "x" else (along_traces, across_traces)
    are_sensible = values.ndim == 2 and all(1e-6 < axis.step < 1e5 and abs(axis.start) < 1e9 for axis in axes)
    return {name: FileProperty(values, axes=axes if are_sensible else None)}


def read_rsf(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    """Return the property in an RSF file, turned by the labels of its axes."""
    cube = rsf.read_rsf(path, mapped=layout.mapped)
    labels = []
    axes = []
    for number in range(cube.values.ndim, 0, -1):  # RSF's axis 1 is the array's last
        if cube.values.shape[-number] > 1:
            label, axis = _rsf_axis(cube, number, layout)
            labels.append(label)
            axes.append(axis)

    label, unit_in_label = units.name_and_unit(cube.word("label"))
    spelling = cube.word("unit") or unit_in_label
    if spelling and units.parse(spelling) is None:
        note(f"Its unit={spelling!r} is not known, and converts nothing.")
    other_quantity = ""
    if "slowness" in label:
        other_quantity = "slowness"
    elif name == "vp":  # a file that is computed from vp's keeps its label, so the others' labels say little
        description = cube.word("label")
        if units.parse(spelling, "density"):
            description += " density"
        other_quantity = other_than_vp(description)
    stored = layout.orient(cube.values.squeeze(), labels, axes, default_fastest="z")
    return {name: replace(stored, unit=units.parse(spelling, *UNIT_KINDS[name]), other_quantity=other_quantity)}


def _rsf_axis(cube: rsf.Cube, number: int, layout: FileLayout) -> tuple[str, FileAxis]:
    """Return the label and the axis with this number. One in time is refused, unless the user passed the spacing."""
    label, unit_in_label = units.name_and_unit(cube.word(f"label{number}"))
    spelling = cube.word(f"unit{number}") or unit_in_label
    if label in _TIME_LABELS or units.parse(spelling, "time"):
        message = (
            f"Its axis {number} is time (label{number}={label!r}, unit{number}={spelling!r}), and a model is in depth."
        )
        if not layout.has_spacing:
            raise ValueError(f"{message} Convert it; or if only the label is wrong, pass spacing=.")
        note(f"{message} It is read as depth, at the spacing given.")
        return "", FileAxis(step=0.0)
    unit = units.parse(spelling, "length")
    axis = FileAxis(
        step=cube.number(f"d{number}") or 0.0,
        start=cube.number(f"o{number}") or 0.0,
        scale=unit.scale if unit else None,
        may_be_metres=not spelling,
    )
    return label, axis
