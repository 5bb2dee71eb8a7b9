"""A result as ObsPy's and xarray's objects, through which it reaches MiniSEED, SAC and netCDF."""

from importlib import import_module
from typing import Any

import numpy as np

from wavegpu._basics import mapped
from wavegpu._basics.types import axis_names
from wavegpu._descriptions.acquisition import STRAINS, coordinates, unit_of
from wavegpu._descriptions.anisotropy import ANGLES, STIFFNESSES
from wavegpu._descriptions.components import STRAIN_RATE
from wavegpu._running.result import Result
from wavegpu._version import __version__

# SEED's band codes, by the least sampling rate in Hz.
_BANDS = ((1000, "F"), (250, "C"), (80, "H"), (10, "B"), (1.001, "M"), (0.5, "L"), (0.05, "V"), (0, "U"))
# SEED's Z points up and ours down, so the axes take the codes 1, 2 and 3. With them go SAC's azimuth and incidence.
_ORIENTATIONS = {"x": ("1", 90, 90), "y": ("2", 0, 90), "z": ("3", 0, 180)}
_UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m3"} | dict.fromkeys(ANGLES, "degree") | dict.fromkeys(STIFFNESSES, "Pa")
_CHANNELS = {"pressure": "DH", STRAIN_RATE: "SF"} | {name: f"S{n}" for n, name in enumerate(STRAINS, 1)}


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"to_{name}() needs {name}. Install wavegpu with its extra `{name}` ({error}).") from None


def to_obspy(result: Result, starttime: Any) -> Any:
    obspy, ndim, interval = _library("obspy"), result.model.ndim, result.plan.sample_interval
    axes, band = axis_names(ndim), next(code for rate, code in _BANDS if 1 / interval >= rate)
    source = dict(zip(axes, np.mean(coordinates(result.shot.sources, ndim), axis=1).tolist(), strict=True))
    places = np.transpose(coordinates([result.shot.receivers], ndim)).tolist()
    start = obspy.UTCDateTime(0 if starttime is None else starttime)
    # With a reference time, the origin `o` stays where it is when a trace is trimmed. SAC's holds whole milliseconds.
    milliseconds, microseconds = divmod(start.microsecond, 1000)
    times = {"nzyear": start.year, "nzjday": start.julday, "nzhour": start.hour, "nzmin": start.minute}
    times |= {"nzsec": start.second, "nzmsec": milliseconds, "o": microseconds / 1e6}
    traces = []
    for number, place in enumerate(dict(zip(axes, place, strict=True)) for place in places):
        distance = float(np.linalg.norm([place[axis] - source[axis] for axis in axes[1:]]))
        positions = [point.get(axis, 0.0) for point in (place, source) for axis in "xyz"]
        for name, values in result.traces.items():
            sac = {"dist": distance / 1e3, "lcalda": 0, "kuser0": unit_of(name), "kuser1": name[:8], **times}
            sac |= {f"user{n}": value for n, value in enumerate(positions)}
            channel = _CHANNELS.get(name, "")
            if not channel:
                code, sac["cmpaz"], sac["cmpinc"] = _ORIENTATIONS[name[1]]
                channel = {"v": "H", "u": "X", "a": "N"}[name[0]] + code
            header: dict[str, Any] = {"network": "SY", "station": f"{number % 100_000:05d}", "channel": band + channel}
            header |= {"location": f"{number // 100_000:02d}"}
            header |= {"starttime": start, "delta": interval}
            header |= {"quantity": name, "units": unit_of(name), "coordinates": place, "source": source}
            traces.append(obspy.Trace(np.array(values[number]), header | {"distance": distance, "sac": sac}))
    return obspy.Stream(traces)


def to_xarray(result: Result) -> Any:
    model, shot, axes = result.model, result.shot, tuple(axis_names(result.model.ndim))
    mapped.require_all_unchanged(model._arrays)

    def metres(axis: str) -> dict[str, str]:
        return {"units": "m"} | ({"positive": "down"} if axis == "z" else {})

    coords: dict[str, Any] = {"time": ("time", result.time, {"units": "s"})}
    for role, points in (("receiver", [shot.receivers]), ("source", shot.sources)):
        for axis, values in zip(axes, coordinates(points, model.ndim), strict=True):
            coords[f"{role}_{axis}"] = (role, values, metres(axis))
    for axis, start, step, size in zip(axes, model.origin, model.spacing, model.shape, strict=True):
        coords[axis] = (axis, start + step * np.arange(size), metres(axis))

    data: dict[str, Any] = {
        name: (("receiver", "time"), v, {"units": unit_of(name)}) for name, v in result.traces.items()
    }
    for name, values in model._arrays.items():
        data[name] = (axes, values, {"units": _UNITS.get(name, "1")})
    if model.topography is not None:
        data["topography"] = (axes[1:], model.topography, metres("z"))
    if model.horizons:
        data["horizons"] = (("horizon", *axes[1:]), np.array(model.horizons), metres("z"))
    if result.snapshots:
        coords["snapshot_time"] = ("snapshot_time", result.snapshot_times, {"units": "s"})
    for name, frames in result.snapshots.items():
        data[f"snapshot_{name}"] = (("snapshot_time", *axes), frames, {"units": unit_of(name)})
    if result.energy is not None:
        data["energy"] = ("time", result.energy, {"units": "J" if model.ndim == 3 else "J/m"})
    attributes: dict[str, Any] = {
        "history": f"wavegpu {__version__}",
        "equation": result.plan.equation,
        "plan": str(result.plan),
    }
    attributes |= {"q_frequency": model.q_frequency} if model.q_frequency else {}
    return _library("xarray").Dataset(data, coords, attributes)
