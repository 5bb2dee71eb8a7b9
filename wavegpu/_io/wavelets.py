"""Wavelets from tables and from files of traces."""

from pathlib import Path

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Wavelet
from wavegpu._io import arrays, text
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table
from wavegpu._io.traces import traces_in

_TIME, _AMPLITUDE = ("time", "t"), ("amplitude", "amp", "value", "wavelet", "w")
_FORMATS = ("text", "segy", "su", "rsf", "npy")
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

    Its times are kept, so one that starts before 0 is fired from then on, and the record still starts at 0.

    Args:
        path: the file.
        sample_interval: in seconds. It overrides the file's.
        decimal: "." or ",", for text in which that cannot be told.
        trace: which one, counted from 0, in a file of several.
        format: "text", "segy", "su", "rsf" or "npy", where the name does not tell.
    """
    interval = None if sample_interval is None else checks.positive("sample_interval", sample_interval)
    with reading(path) as file:
        kind = format_of(file, format, _FORMATS, otherwise="text")
        if kind == "text":
            return _from_table(text.read_text(file), interval, decimal)
        if kind == "npy":
            return _evenly(arrays.read_npy(file).squeeze(), interval, "It has no times.")
        return _from_traces(file, kind, interval, trace)


def _evenly(samples: Array, interval: float | None, lack: str, start: float = 0.0) -> Wavelet:
    if interval is None:
        raise ValueError(f"{lack} {_NO_INTERVAL}")
    lead = round(start / interval, 6)
    if 0 <= lead <= 1e6 and lead.is_integer():
        return Wavelet(np.pad(samples, (int(lead), 0)) if lead else samples, interval)
    return Wavelet(samples, interval, start=start)


def _from_traces(file: Path, kind: str, interval: float | None, trace: int | None) -> Wavelet:
    traces = traces_in(file, kind, interval)
    count = traces.data.shape[0]
    if (trace is None and count > 1) or checks.whole("trace", trace or 0, 0) >= count:
        names = traces.component.tolist()
        likely = [
            f" Trace {names.index(name)} is a {name}." for name in ("sweep", "far-field signature") if name in names
        ]
        raise ValueError(f"It has {count} traces. Choose one with trace=, counted from 0.{''.join(likely)}")
    samples = traces.data[trace or 0 : (trace or 0) + 1][0]
    return _evenly(samples, traces.sample_interval, "It does not give its sample interval.", traces.start)


def _from_table(content: str, interval: float | None, decimal: str | None) -> Wavelet:
    table = Table(Sheet(content, decimal), (*_TIME, *_AMPLITUDE))
    sheet = table.sheet
    if decimal is None and sheet.may_be_one_column and len(table.header) < 2 and not _has_times(table):
        return _from_table(content, interval, ",")
    time, amplitude = table.find(_TIME), table.find(_AMPLITUDE)
    if sheet.width <= 2 and not table.is_known:
        table.rename(["time", "amplitude"][-sheet.width :])
        time, amplitude = table.find(_TIME), table.find(_AMPLITUDE)
    if amplitude is None and time is not None and len(table.header) == 2:
        amplitude = 1 - time
    if amplitude is None:
        raise ValueError("It needs a column of amplitudes, alone or beside one of times. Call them time and amplitude.")
    if time is None:
        return _evenly(table.values([amplitude])[0], interval, "It has no column of times.")

    times, samples = table.values([time, amplitude])
    unit = table.unit(time, ["time"], _TIME, _AMPLITUDE)
    times = times * (unit.scale if unit else 1)
    step, error = _unevenness(times)
    if not error.max() <= 0.1 * step or step == 0:
        raise ValueError(f"Its times must rise evenly, and on line {table.line_of(int(np.argmax(error)))} they do not.")
    if interval is None and step >= 0.1 and unit is None:
        raise ValueError(
            f"Its times are {step:g} apart, which may be milliseconds. Call the column 'time (s)' or 'time (ms)', "
            "or pass sample_interval= in seconds."
        )
    if interval is not None and unit is not None and abs(interval / step - 1) > 0.01:
        note(f"Its times are {step:g} s apart, and sample_interval={interval:g} is used instead.")
    lead, interval = times[0] / step, interval or float(f"{step:.12g}")
    return _evenly(samples, interval, "", interval * (np.rint(lead) if abs(lead - np.rint(lead)) <= 0.1 else lead))


def _unevenness(times: Array) -> tuple[float, Array]:
    """The mean step, and how far each time is from where that puts it."""
    with np.errstate(all="ignore"):
        step = float(times[-1] - times[0]) / max(1, len(times) - 1)
        return step, np.abs(times - times[0] - step * np.arange(len(times)))


def _has_times(table: Table) -> bool:
    """Whether the first of two cells rises evenly from row to row."""
    cells = [row.cells for row in table.sheet.rows(table.first) if row.is_numeric]
    step, error = _unevenness(np.array([text.either(row[0]) or 0.0 for row in cells] or [0.0]))
    return step > 0 and error.max() <= 0.1 * step and all(len(row) == 2 for row in cells)
