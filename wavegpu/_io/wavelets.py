"""Reading a wavelet from a table, from an array or from a file of traces."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Wavelet
from wavegpu._io import archives, arrays, text, units
from wavegpu._io.archives import Entry, bare_name
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table
from wavegpu._io.traces import traces_in

# What the columns or the arrays may be called.
_TIME = ("time", "t")
_AMPLITUDE = ("amplitude", "amp", "value", "wavelet", "w")
_INTERVAL = ("dt", "sampleinterval")

_FORMATS = ("text", "segy", "su", "rsf", "npy", *archives.FORMATS)
_PASS_INTERVAL = "Pass sample_interval= in seconds."
_MOST_LEADING_ZEROS = 1e6


def read_wavelet(
    path: PathLike,
    *,
    sample_interval: float | None = None,
    decimal: str | None = None,
    trace: int | None = None,
    format: str | None = None,
) -> Wavelet:
    """Read a wavelet from a table of time and amplitude, from amplitudes alone, or from a trace in SEG-Y, SU or RSF.

    The table or the amplitudes may be text, or arrays in NumPy's files, MATLAB's, HDF5 or netCDF 4.

    Its times are kept, so one that starts before 0 is fired from then on, and the record still starts at 0.

    Args:
        path: the file.
        sample_interval: in seconds. It overrides the file's.
        decimal: "." or ",", for text in which that cannot be told.
        trace: which one, counted from 0, in a file of several.
        format: "text", "segy", "su", "rsf", "npy", "npz", "mat" or "hdf5", where the name does not tell.
    """
    interval = None if sample_interval is None else checks.positive("sample_interval", sample_interval)
    with reading(path) as file:
        format = format_of(file, format, _FORMATS, otherwise="text")
        if format == "text":
            return _from_text(text.read_text(file), interval, decimal)
        if format == "npy":
            return _from_array(arrays.read_npy(file), interval)
        if format in archives.FORMATS:
            with archives.opened(file, format) as entries:
                return _from_archive(entries, interval)
        return _from_traces(file, format, interval, trace)


def _from_samples(samples: Array, interval: float, start: float = 0.0) -> Wavelet:
    """Return the wavelet with these samples from `start` seconds on. A delay of whole samples becomes leading zeros."""
    if samples.ndim != 1:
        raise ValueError(f"It holds an array of shape {samples.shape}, and a wavelet is one row of amplitudes.")
    delay = round(start / interval, 6)  # in samples
    if 0 <= delay <= _MOST_LEADING_ZEROS and delay.is_integer():
        return Wavelet(np.pad(samples, (int(delay), 0)) if delay else samples, interval)
    return Wavelet(samples, interval, start=start)


def _from_traces(file: Path, format: str, interval: float | None, trace: int | None) -> Wavelet:
    traces = traces_in(file, format, interval)
    count = traces.data.shape[0]
    index = trace or 0
    if (trace is None and count > 1) or checks.whole_number("trace", index, 0) >= count:
        message = f"It has {count} traces. Choose one with trace=, counted from 0."
        components = traces.component.tolist()
        for component in ("sweep", "far-field signature"):
            if component in components:
                message += f" Trace {components.index(component)} is a {component}."
        raise ValueError(message)
    samples = traces.data[index : index + 1][0]
    if traces.sample_interval is None:
        raise ValueError(f"It does not give its sample interval. {_PASS_INTERVAL}")
    return _from_samples(samples, traces.sample_interval, traces.start)


def _from_array(values: Array, interval: float | None) -> Wavelet:
    """Return the wavelet in an array of amplitudes, or of two columns or rows of which the first holds the times."""
    values = values.squeeze()
    if values.ndim == 2 and min(values.shape) == 2:
        times, samples = values.astype(float).T if values.shape[1] == 2 else values.astype(float)
        return _from_times(times, samples, None, interval, _at_sample)
    if interval is None:
        raise ValueError(f"It has no times. {_PASS_INTERVAL}")
    return _from_samples(values, interval)


def _from_archive(entries: Mapping[str, Entry], interval: float | None) -> Wavelet:
    """Return the wavelet in an archive's array of amplitudes, with the times or the interval that lie beside that."""
    series = [member for member, entry in entries.items() if entry.size > 1]
    unreadable = [member for member, entry in entries.items() if entry.problem]
    time_members = _members_named(_TIME, series + unreadable)
    candidates = _members_named((*_AMPLITUDE, "samples"), series + unreadable)
    candidates = candidates or [member for member in series if member not in time_members] or unreadable
    candidates = archives.distinct(candidates, entries)
    if len(candidates) != 1 or len(time_members) > 1:
        contents = f"the arrays {', '.join(list(entries)[:30])}" if candidates else "no array of amplitudes"
        raise ValueError(f"It holds {contents}. Keep one wavelet in it, called 'amplitude', and its times as 'time'.")
    amplitude_member = candidates[0]
    samples = entries[amplitude_member].filled().squeeze()

    if time_members:
        time_member = time_members[0]
        times = entries[time_member].filled().astype(float).ravel()
        if times.shape != samples.shape:
            raise ValueError(
                f"Its {amplitude_member} has the shape {samples.shape}, and its {time_member} {times.shape}."
            )
        unit = archives.unit_of(time_member, entries[time_member], "time")
        return _from_times(times, samples, unit, interval, _at_sample)

    step, unit = _stored_interval(entries, amplitude_member)
    if step is None or samples.ndim != 1:
        return _from_array(samples, interval)
    times = checks.positive("dt", np.squeeze(step)) * np.arange(len(samples))
    return _from_times(times, samples, unit, interval, _at_sample)


def _members_named(names: tuple[str, ...], members: list[str]) -> list[str]:
    """Return the members with the first of these names that any has."""
    for name in names:
        matches = [member for member in members if bare_name(member) == name]
        if matches:
            return matches
    return []


def _stored_interval(entries: Mapping[str, Entry], amplitude_member: str) -> tuple[Any, units.Unit | None]:
    """Return the sample interval in an archive's entries or attributes, and its unit. Either may be None."""
    members = _members_named(_INTERVAL, [member for member, entry in entries.items() if entry.size == 1])
    if members:
        entry = entries[members[0]]
        return entry.filled(), archives.unit_of(members[0], entry, "time")
    attributes = entries[amplitude_member].attributes
    return attributes.get("dt", attributes.get("sample_interval")), None


def _at_sample(index: int) -> str:
    return f"at sample {index}"


def _from_text(content: str, interval: float | None, decimal: str | None) -> Wavelet:
    """Return the wavelet in a table of times and amplitudes, or in one column of amplitudes."""
    sheet = Sheet(content, decimal)
    table = Table(sheet, (*_TIME, *_AMPLITUDE))
    if decimal is None and sheet.may_be_one_column and len(table.header) < 2 and not _starts_with_times(table):
        return _from_text(content, interval, decimal=",")
    if sheet.width <= 2:
        if table.has_known_names and _header_is_title(table):
            table = Table(sheet, ())
        if not table.has_known_names:
            table.rename(["time", "amplitude"] if sheet.width == 2 else ["amplitude"])
    time_column = table.find(_TIME)
    amplitude_column = table.find(_AMPLITUDE)
    if amplitude_column is None and time_column is not None and len(table.header) == 2:
        amplitude_column = 1 - time_column  # the other one
    if amplitude_column is None:
        raise ValueError("It needs a column of amplitudes, alone or beside one of times. Call them time and amplitude.")
    if time_column is None:
        return _from_amplitudes(table.values([amplitude_column])[0], interval)
    times, samples = table.values([time_column, amplitude_column])
    unit = table.unit(time_column, ["time"], _TIME, _AMPLITUDE)
    return _from_times(times, samples, unit, interval, lambda row: f"on line {table.line_of(row)}")


def _header_is_title(table: Table) -> bool:
    """Return whether the header of one or two columns is a title such as "Ricker wavelet", or misses their times."""
    if len(table.header) != table.sheet.width:
        return table.sheet.delimiter == " " or (table.header_row is not None and len(table.header_row.cells) == 1)
    time_column = table.find(_TIME)
    amplitude_column = table.find(_AMPLITUDE)
    names_both = time_column is not None and amplitude_column is not None
    if table.sheet.pattern != "nn" or time_column == 0 or names_both:
        return False
    first, second = table.values([0, 1])
    first_is_index = (
        first[0] in (0, 1) and (np.diff(first) == 1).all() and not units.parse(table.header[0].unit, "time")
    )
    if first_is_index and amplitude_column == 1:
        return False
    return _rise_evenly(first) and not _rise_evenly(second)


def _starts_with_times(table: Table) -> bool:
    """Return whether each row has two cells, of which the first rises evenly from row to row."""
    rows = [row.cells for row in table.sheet.rows(table.first_row) if row.is_numeric]
    times = np.array([text.number_with_any_mark(cells[0]) or 0.0 for cells in rows] or [0.0])
    return _rise_evenly(times) and all(len(cells) == 2 for cells in rows)


def _from_amplitudes(values: Array, interval: float | None) -> Wavelet:
    """Return the wavelet in a column without times. SPECFEM3D's starts with the interval, and some with a count too."""
    first = float(values[0])
    rest = values[1:]
    first_may_be_interval = 0 < first < 1
    if interval is None:
        message = f"It has no column of times. {_PASS_INTERVAL}"
        if first_may_be_interval:
            message += f" If its first value, {first:g}, is the interval, as in SPECFEM3D's files, pass that."
        raise ValueError(message)

    is_interval = [abs(value - interval) <= 1e-3 * interval for value in values[:2]]
    has_count = len(values) > 6 and len(values) - 2 in values[:2]
    if has_count and any(is_interval):
        note("It starts with the count and the interval, and its samples are taken to follow that.")
        return _from_samples(values[2:], interval)
    if len(values) > 2 and is_interval == [True, False]:
        note("It starts with the interval, and its samples are taken to follow that.")
        return _from_samples(rest, interval)
    if first_may_be_interval and len(rest) > 4 and np.abs(rest[:3]).max() < 0.01 * first < 0.01 * np.abs(rest).max():
        raise ValueError(
            f"Its first value, {first:g}, stands alone before the wavelet, as the interval does in SPECFEM3D's files, "
            f"and sample_interval={interval:g} differs from it. Pass that interval, or delete the line. If it is a "
            "sample, add a column of times."
        )
    return _from_samples(values, interval)


def _from_times(
    times: Array, samples: Array, unit: units.Unit | None, interval: float | None, place_of: Callable[[int], str]
) -> Wavelet:
    """Return the wavelet with these samples at even times, which are in `unit` or else in seconds.

    The user's `interval` overrides that of the times. `place_of` describes where a sample is in the file.
    """
    times = times * (unit.scale if unit else 1)
    step, deviations = _step_and_deviations(times)
    if not _rise_evenly(times):
        raise ValueError(f"Its times must rise evenly, and {place_of(int(np.argmax(deviations)))} they do not.")
    if interval is None:
        if step >= 0.1 and unit is None:
            raise ValueError(
                f"Its times are {step:g} apart, which may be milliseconds. Call them 'time (s)' or 'time (ms)', "
                "or pass sample_interval= in seconds."
            )
        interval = float(f"{step:.12g}")
    elif unit is not None and abs(interval / step - 1) > 0.01:
        note(f"Its times are {step:g} s apart, and sample_interval={interval:g} is used instead.")
    delay = times[0] / step  # in samples
    if abs(delay - np.rint(delay)) <= 0.1:  # the times were rounded when they were written
        delay = np.rint(delay)
    return _from_samples(samples, interval, start=interval * delay)


def _rise_evenly(times: Array) -> bool:
    step, deviations = _step_and_deviations(times)
    return bool(step > 0 and deviations.max() <= 0.1 * step)


def _step_and_deviations(times: Array) -> tuple[float, Array]:
    """Return the mean step between times, and how far each time is from where that step would put it."""
    with np.errstate(all="ignore"):
        step = float(times[-1] - times[0]) / max(1, len(times) - 1)
        return step, np.abs(times - times[0] - step * np.arange(len(times)))
