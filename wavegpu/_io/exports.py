"""A result as ObsPy's and xarray's objects, through which it reaches MiniSEED, SAC and netCDF."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics import mapped
from wavegpu._basics.types import axis_names
from wavegpu._descriptions.acquisition import STRAINS, coordinates, unit_of
from wavegpu._descriptions.anisotropy import ANGLES, STIFFNESSES
from wavegpu._descriptions.components import STRAIN_RATE, Quantity, directions_of
from wavegpu._running.result import Result
from wavegpu._version import __version__


class _Orientation(NamedTuple):
    """The direction of a component of motion."""

    code: str  # the last character of a SEED channel
    azimuth: int  # SAC's, in degrees
    incidence: int  # SAC's, in degrees from straight up


# A SEED channel is a band code, an instrument code and an orientation code.
_BAND_CODES = {"F": 1000, "C": 250, "H": 80, "B": 10, "M": 1.001, "L": 0.5, "V": 0.05, "U": 0}  # the least rate in Hz
_INSTRUMENT_CODES = {Quantity.VELOCITY: "H", Quantity.DISPLACEMENT: "X", Quantity.ACCELERATION: "N"}
# SEED's Z points up and wavegpu's z down, so the axes take the codes 1, 2 and 3.
_ORIENTATIONS = {"x": _Orientation("1", 90, 90), "y": _Orientation("2", 0, 90), "z": _Orientation("3", 0, 180)}
# The instrument and the orientation together, for what is no motion.
_OTHER_CODES = {"pressure": "DH", STRAIN_RATE: "SF"} | {name: f"S{number}" for number, name in enumerate(STRAINS, 1)}
_STATIONS = 100_000  # a station's code has five digits, and the location's counts on from there

_PROPERTY_UNITS = {
    "vp": "m/s",
    "vs": "m/s",
    "rho": "kg/m3",
    **dict.fromkeys(ANGLES, "degree"),
    **dict.fromkeys(STIFFNESSES, "Pa"),
}


def _import_extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"to_{name}() needs {name}. Install wavegpu with its extra `{name}` ({error}).") from None


def to_obspy(result: Result, starttime: Any) -> Any:
    """Return the traces as an ObsPy `Stream`, receiver by receiver. Several sources are given their mean position."""
    obspy = _import_extra("obspy")
    ndim = result.model.ndim
    axes = axis_names(ndim)
    interval = result.plan.sample_interval
    band_code = next(code for code, least_rate in _BAND_CODES.items() if 1 / interval >= least_rate)
    start = obspy.UTCDateTime(0 if starttime is None else starttime)
    sac_times = _sac_times(start)
    source = dict(zip(axes, np.mean(coordinates(result.shot.sources, ndim), axis=1).tolist(), strict=True))

    traces = []
    for number, position in enumerate(np.transpose(coordinates([result.shot.receivers], ndim)).tolist()):
        receiver = dict(zip(axes, position, strict=True))
        offset = float(np.linalg.norm([receiver[axis] - source[axis] for axis in axes[1:]]))
        location, station = divmod(number, _STATIONS)
        for component, values in result.traces.items():
            header = {
                "network": "SY",
                "station": f"{station:05d}",
                "location": f"{location:02d}",
                "channel": band_code + _instrument_and_orientation(component),
                "starttime": start,
                "delta": interval,
                "quantity": component,
                "units": unit_of(component),
                "coordinates": receiver,
                "source": source,
                "distance": offset,
                "sac": _sac_header(component, receiver, source, offset) | sac_times,
            }
            traces.append(obspy.Trace(np.array(values[number]), header))
    return obspy.Stream(traces)


def _instrument_and_orientation(component: str) -> str:
    """Return the last two characters of a component's SEED channel."""
    quantity = Quantity.of(component)
    if quantity.is_motion:
        return _INSTRUMENT_CODES[quantity] + _ORIENTATIONS[directions_of(component)].code
    return _OTHER_CODES[component]


def _sac_times(start: Any) -> dict[str, float]:
    """Return SAC's reference time, which holds whole milliseconds, and the origin time `o` after it.

    With a reference time, the origin stays where it is when a trace is trimmed.
    """
    milliseconds, microseconds = divmod(start.microsecond, 1000)
    return {
        "nzyear": start.year,
        "nzjday": start.julday,
        "nzhour": start.hour,
        "nzmin": start.minute,
        "nzsec": start.second,
        "nzmsec": milliseconds,
        "o": microseconds / 1e6,
    }


def _sac_header(component: str, receiver: dict[str, float], source: dict[str, float], offset: float) -> dict[str, Any]:
    """Return the SAC fields that say what a trace records, and where. The positions and the offset are in metres."""
    header = {"dist": offset / 1e3, "lcalda": 0, "kuser0": unit_of(component), "kuser1": component[:8]}
    positions = [point.get(axis, 0.0) for point in (receiver, source) for axis in "xyz"]
    header |= {f"user{number}": position for number, position in enumerate(positions)}
    if Quantity.of(component).is_motion:
        orientation = _ORIENTATIONS[directions_of(component)]
        header |= {"cmpaz": orientation.azimuth, "cmpinc": orientation.incidence}
    return header


def to_xarray(result: Result) -> Any:
    """Return the traces, the model, the snapshots and the energy as an xarray `Dataset`."""
    mapped.require_all_unchanged(result.model._arrays)
    attributes: dict[str, Any] = {
        "history": f"wavegpu {__version__}",
        "equation": result.plan.equation,
        "plan": str(result.plan),
    }
    if result.model.q_frequency:
        attributes["q_frequency"] = result.model.q_frequency
    return _import_extra("xarray").Dataset(_xarray_variables(result), _xarray_coordinates(result), attributes)


def _xarray_coordinates(result: Result) -> dict[str, Any]:
    """Return the dimension, the values and the attributes of each coordinate, by name."""
    model = result.model
    axes = axis_names(model.ndim)
    coords: dict[str, Any] = {"time": ("time", result.time, {"units": "s"})}
    for role, points in (("receiver", [result.shot.receivers]), ("source", result.shot.sources)):
        for axis, positions in zip(axes, coordinates(points, model.ndim), strict=True):
            coords[f"{role}_{axis}"] = (role, positions, _position_attributes(axis))
    for axis, start, step, size in zip(axes, model.origin, model.spacing, model.shape, strict=True):
        coords[axis] = (axis, start + step * np.arange(size), _position_attributes(axis))
    if result.snapshots:
        coords["snapshot_time"] = ("snapshot_time", result.snapshot_times, {"units": "s"})
    return coords


def _xarray_variables(result: Result) -> dict[str, Any]:
    """Return the dimensions, the values and the attributes of each data variable, by name."""
    model = result.model
    axes = tuple(axis_names(model.ndim))
    variables: dict[str, Any] = {}
    for name, traces in result.traces.items():
        variables[name] = (("receiver", "time"), traces, {"units": unit_of(name)})
    for name, values in model._arrays.items():
        variables[name] = (axes, values, {"units": _PROPERTY_UNITS.get(name, "1")})
    if model.topography is not None:
        variables["topography"] = (axes[1:], model.topography, _position_attributes("z"))
    if model.horizons:
        variables["horizons"] = (("horizon", *axes[1:]), np.array(model.horizons), _position_attributes("z"))
    for name, snapshots in result.snapshots.items():
        variables[f"snapshot_{name}"] = (("snapshot_time", *axes), snapshots, {"units": unit_of(name)})
    if result.energy is not None:
        variables["energy"] = ("time", result.energy, {"units": "J" if model.ndim == 3 else "J/m"})
    return variables


def _position_attributes(axis: str) -> dict[str, str]:
    return {"units": "m", "positive": "down"} if axis == "z" else {"units": "m"}
