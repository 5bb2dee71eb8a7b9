"""Wavelets from tables, from arrays and from files of traces."""

from collections.abc import Callable, Mapping
from pathlib import Path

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

_TIME, _AMPLITUDE = ("time", "t"), ("amplitude", "amp", "value", "wavelet", "w")
_FORMATS = ("text", "segy", "su", "rsf", "npy", *archives.FORMATS)
_INTERVAL = ("dt", "sampleinterval")
_NO_INTERVAL = "Pass sample_interval= in seconds."


def read_wavelet(
    path: PathLike,
    *,
    sample_interval: float | None = None,
    decimal: str | None = None,
    trace: int | None = None,
    format: str | None = None,
) -> Wavelet:
    """A wavelet from a table of time and amplitude, from amplitudes alone, or from a trace in SEG-Y, SU or RSF.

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
        kind = format_of(file, format, _FORMATS, otherwise="text")
        if kind == "text":
            return _from_table(text.read_text(file), interval, decimal)
        if kind == "npy":
            return _from_array(arrays.read_npy(file), interval)
        if kind in archives.FORMATS:
            with archives.opened(file, kind) as entries:
                return _from_archive(entries, interval)
        return _from_traces(file, kind, interval, trace)


def _evenly(samples: Array, interval: float | None, lack: str, start: float = 0.0) -> Wavelet:
    if interval is None:
        raise ValueError(f"{lack} {_NO_INTERVAL}")
    if samples.ndim != 1:
        raise ValueError(f"It holds an array of shape {samples.shape}, and a wavelet is one row of amplitudes.")
    lead = round(start / interval, 6)
    if 0 <= lead <= 1e6 and lead.is_integer():
        return Wavelet(np.pad(samples, (int(lead), 0)) if lead else samples, interval)
    return Wavelet(samples, interval, start=start)


def _from_traces(file: Path, kind: str, interval: float | None, trace: int | None) -> Wavelet:
    traces = traces_in(file, kind, interval)
    count = traces.data.shape[0]
    if (trace is None and count > 1) or checks.whole_number("trace", trace or 0, 0) >= count:
        names = traces.component.tolist()
        likely = [
            f" Trace {names.index(name)} is a {name}." for name in ("sweep", "far-field signature") if name in names
        ]
        raise ValueError(f"It has {count} traces. Choose one with trace=, counted from 0.{''.join(likely)}")
    samples = traces.data[trace or 0 : (trace or 0) + 1][0]
    return _evenly(samples, traces.sample_interval, "It does not give its sample interval.", traces.start)


def _from_array(values: Array, interval: float | None) -> Wavelet:
    """From amplitudes, or from two columns or rows of which the first holds the times."""
    values = values.squeeze()
    if values.ndim == 2 and min(values.shape) == 2:
        times, samples = values.astype(float).T if values.shape[1] == 2 else values.astype(float)
        return _from_times(times, samples, None, interval, _at_sample)
    return _evenly(values, interval, "It has no times.")


def _from_archive(entries: Mapping[str, Entry], interval: float | None) -> Wavelet:
    """From an array of amplitudes, with the array of times or the interval that lies beside it."""

    def first_named(names: tuple[str, ...], among: list[str]) -> list[str]:
        return next(filter(None, ([member for member in among if bare_name(member) == name] for name in names)), [])

    series = [member for member, entry in entries.items() if entry.size > 1]
    unreadable = [member for member, entry in entries.items() if entry.problem]
    clocks = first_named(_TIME, series + unreadable)
    named = first_named((*_AMPLITUDE, "samples"), series + unreadable)
    chosen = archives.distinct(named or [member for member in series if member not in clocks] or unreadable, entries)
    if len(chosen) != 1 or len(clocks) > 1:
        held = f"the arrays {', '.join(list(entries)[:30])}" if chosen else "no array of amplitudes"
        raise ValueError(f"It holds {held}. Keep one wavelet in it, called 'amplitude', and its times as 'time'.")
    entry = entries[chosen[0]]
    samples = entry.filled().squeeze()
    if clocks:
        times = entries[clocks[0]].filled().astype(float).ravel()
        if times.shape != samples.shape:
            raise ValueError(f"Its {chosen[0]} has the shape {samples.shape}, and its {clocks[0]} {times.shape}.")
        return _from_times(
            times, samples, archives.unit_of(clocks[0], entries[clocks[0]], "time"), interval, _at_sample
        )

    step, unit = entry.attributes.get("dt", entry.attributes.get("sample_interval")), None
    if members := first_named(_INTERVAL, [member for member in entries if entries[member].size == 1]):
        step, unit = entries[members[0]].filled(), archives.unit_of(members[0], entries[members[0]], "time")
    if step is None or samples.ndim != 1:
        return _from_array(samples, interval)
    times = checks.positive("dt", np.squeeze(step)) * np.arange(len(samples))
    return _from_times(times, samples, unit, interval, _at_sample)


def _at_sample(index: int) -> str:
    return f"at sample {index}"


def _from_table(content: str, interval: float | None, decimal: str | None) -> Wavelet:
    table = Table(Sheet(content, decimal), (*_TIME, *_AMPLITUDE))
    sheet = table.sheet
    if decimal is None and sheet.may_be_one_column and len(table.header) < 2 and not _has_times(table):
        return _from_table(content, interval, ",")
    if sheet.width <= 2 and table.is_known and _is_title(table):
        table = Table(sheet, ())
    if sheet.width <= 2 and not table.is_known:
        table.rename(["time", "amplitude"][-sheet.width :])
    time, amplitude = table.find(_TIME), table.find(_AMPLITUDE)
    if amplitude is None and time is not None and len(table.header) == 2:
        amplitude = 1 - time
    if amplitude is None:
        raise ValueError("It needs a column of amplitudes, alone or beside one of times. Call them time and amplitude.")
    if time is None:
        return _from_amplitudes(table.values([amplitude])[0], interval)
    times, samples = table.values([time, amplitude])
    unit = table.unit(time, ["time"], _TIME, _AMPLITUDE)
    return _from_times(times, samples, unit, interval, lambda row: f"on line {table.line_of(row)}")


def _is_title(table: Table) -> bool:
    """Whether the header of one or two columns is a title such as "Ricker wavelet", or does not name their times."""
    if len(table.header) != table.sheet.width:
        return table.sheet.delimiter == " " or (table.top is not None and len(table.top.cells) == 1)
    time, amplitude = table.find(_TIME), table.find(_AMPLITUDE)
    if table.sheet.pattern != "nn" or time == 0 or (time is not None and amplitude is not None):
        return False
    first, second = table.values([0, 1])
    is_index = first[0] in (0, 1) and (np.diff(first) == 1).all() and not units.parse(table.header[0][1], "time")
    return _rise_evenly(first) and not _rise_evenly(second) and not (is_index and amplitude == 1)


def _from_amplitudes(values: Array, interval: float | None) -> Wavelet:
    """From a column without times. SPECFEM3D's starts with the interval, and some have a count too."""
    first, rest = float(values[0]), values[1:]
    if interval is None:
        hint = f" If its first value, {first:g}, is the interval, as in SPECFEM3D's files, pass that." * (0 < first < 1)
        raise ValueError(f"It has no column of times. {_NO_INTERVAL}{hint}")
    lead = [index for index, value in enumerate(values[:2]) if abs(value - interval) <= 1e-3 * interval]
    counted = len(values) > 6 and len(values) - 2 in values[:2]
    if len(values) > 2 and lead and (lead == [0] or counted):
        note(f"It starts with {'the count and ' * counted}the interval, and its samples are taken to follow that.")
        return _evenly(values[2 if counted else 1 :], interval, "")
    if 0 < first < 1 and len(rest) > 4 and np.abs(rest[:3]).max() < 0.01 * first < 0.01 * np.abs(rest).max():
        raise ValueError(
            f"Its first value, {first:g}, stands alone before the wavelet, as the interval does in SPECFEM3D's files, "
            f"and sample_interval={interval:g} differs from it. Pass that interval, or delete the line. If it is a "
            "sample, add a column of times."
        )
    return _evenly(values, interval, "")


def _from_times(
    times: Array, samples: Array, unit: units.Unit | None, interval: float | None, place_of: Callable[[int], str]
) -> Wavelet:
    """From times in the file's `unit`, if it gives one. `place_of` says where in the file a row is."""
    times = times * (unit.scale if unit else 1)
    step, error = _unevenness(times)
    if not _rise_evenly(times):
        raise ValueError(f"Its times must rise evenly, and {place_of(int(np.argmax(error)))} they do not.")
    if interval is None and step >= 0.1 and unit is None:
        raise ValueError(
            f"Its times are {step:g} apart, which may be milliseconds. Call them 'time (s)' or 'time (ms)', "
            "or pass sample_interval= in seconds."
        )
    if interval is not None and unit is not None and abs(interval / step - 1) > 0.01:
        note(f"Its times are {step:g} s apart, and sample_interval={interval:g} is used instead.")
    lead, interval = times[0] / step, interval or float(f"{step:.12g}")
    return _evenly(samples, interval, "", interval * (np.rint(lead) if abs(lead - np.rint(lead)) <= 0.1 else lead))


def _rise_evenly(times: Array) -> bool:
    step, error = _unevenness(times)
    return bool(step > 0 and error.max() <= 0.1 * step)


def _unevenness(times: Array) -> tuple[float, Array]:
    """The mean step, and how far each time is from where that puts it."""
    with np.errstate(all="ignore"):
        step = float(times[-1] - times[0]) / max(1, len(times) - 1)
        return step, np.abs(times - times[0] - step * np.arange(len(times)))


def _has_times(table: Table) -> bool:
    """Whether the first of two cells rises evenly from row to row."""
    cells = [row.cells for row in table.sheet.rows(table.first) if row.is_numeric]
    times = np.array([text.either(row[0]) or 0.0 for row in cells] or [0.0])
    return _rise_evenly(times) and all(len(row) == 2 for row in cells)
