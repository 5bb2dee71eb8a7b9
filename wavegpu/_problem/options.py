"""The keywords of a run, checked. They come in three groups: the numerics, the outputs and the resources."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Self

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.stretch import Stretch
from wavegpu._numerics.integrators import INTEGRATORS
from wavegpu._numerics.operators.names import as_operator
from wavegpu._numerics.operators.operator import Operator

Callback = Callable[[float, Mapping[str, Array]], object]

TOLERANCE_SHARE = 0.2  # of the tolerance, for each error that is cheap to reduce: the operator's and the absorbers'


@dataclass(frozen=True)
class Devices:
    """The GPUs that a shot runs on."""

    numbers: tuple[int, ...]
    why: str = ""  # the reason, if the planner chose them
    demand: float = 1.0  # the memory that the call needs on each, over what a forward run needs


@dataclass(frozen=True)
class ChosenSpacing:
    """A spacing that "auto" chose for another run, with the way in which it grows with depth."""

    metres: tuple[float, ...]  # the finest, along each axis
    coarsening: Any = None  # a `Coarsening`, unless every depth has that spacing


@dataclass(frozen=True, eq=False, kw_only=True)
class Numerics:
    """How the wave equation is solved. Each of these can change the traces."""

    operator: Operator | str = "auto"
    integrator: str = "auto"
    boundary: Boundary = Boundary()  # noqa: RUF009 (it is frozen)
    spacing: Any = "auto"  # or "model", or metres: one number, or one for each axis; or a `ChosenSpacing`
    max_frequency: float | None = None
    tolerance: float = 0.01
    stretch: Stretch | str | None = "auto"
    surfaces: str = "auto"
    staggered: bool = True
    dt: float | None = None
    dispersion_correction: bool = True
    dtype: Any = "float32"
    plan: FixedPlan | None = None

    @property
    def chooses_spacing(self) -> bool:
        """Whether the spacing is "auto", and so is left to the planner."""
        return _is_auto(self.spacing)

    def _checked_numerics(self) -> dict[str, Any]:
        checks.choice("integrator", self.integrator, ["auto", *INTEGRATORS])
        checks.choice("surfaces", self.surfaces, ["auto", "given", "image"])
        checks.instance("boundary", self.boundary, Boundary)
        if self.plan is not None:
            checks.instance("plan", self.plan, FixedPlan)
        if not (isinstance(self.stretch, Stretch | None) or _is_auto(self.stretch)):
            raise ValueError(f"stretch={checks.brief(self.stretch)} must be 'auto', None or a wg.Stretch.")
        if isinstance(self.spacing, str):
            checks.choice("spacing", self.spacing, ["auto", "model"])
        tolerance = checks.positive("tolerance", self.tolerance)
        if not 1e-4 <= tolerance < 1:
            raise ValueError(f"tolerance={tolerance:g} must be at least 0.0001 and below 1: 0.01 is a misfit of 1%.")
        return {
            "operator": self.operator if _is_auto(self.operator) else as_operator(self.operator),
            "spacing": "model" if self.spacing is None else self.spacing,  # as stored results name the model's grid
            "max_frequency": _positive_or_none("max_frequency", self.max_frequency),
            "tolerance": tolerance,
            "staggered": checks.flag("staggered", self.staggered),
            "dt": _positive_or_none("dt", self.dt),
            "dispersion_correction": checks.flag("dispersion_correction", self.dispersion_correction),
            "dtype": _precision(self.dtype),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Outputs:
    """What a run keeps of its wavefield, and where that goes."""

    duration: float
    sample_interval: float | None = None
    snapshots: Any = None  # once checked, an array of times
    snapshot_fields: Any = None
    energy: bool = False
    callback: Callback | None = None
    callback_interval: float | None = None
    output: PathLike | None = None
    streams_snapshots: bool = field(default=False, metadata={"keyword": False})  # to a file, as they are made

    def _checked_outputs(self) -> dict[str, Any]:
        duration = checks.positive("duration", self.duration)
        sample_interval = _positive_or_none("sample_interval", self.sample_interval)
        if sample_interval and sample_interval > duration:
            raise ValueError(
                f"sample_interval={sample_interval:g} is longer than duration={duration:g}. Both are in seconds."
            )
        if self.callback is not None and not callable(self.callback):
            raise ValueError("callback must be a function of (time, fields).")
        if not isinstance(self.output, str | os.PathLike | None):
            raise ValueError(f"output={checks.brief(self.output)} must be the name of a file.")
        return {
            "duration": duration,
            "sample_interval": sample_interval,
            "snapshots": _snapshot_times(self.snapshots, duration),
            "energy": checks.flag("energy", self.energy),
            "callback_interval": _positive_or_none("callback_interval", self.callback_interval),
            "streams_snapshots": self.streams_snapshots or self.output is not None,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Resources:
    """Where a run takes place. None of these changes its result by more than rounding."""

    backend: str = "auto"
    threads: int | None = None
    devices: Any = None  # once checked, `Devices` or None
    comm: Any = None  # once checked, a `Communicator`
    progress: bool | None = None

    def _checked_resources(self) -> dict[str, Any]:
        checks.choice("backend", self.backend, ["auto", "cuda", "cpu", "numpy"])
        if not isinstance(self.comm, Communicator | None):
            raise ValueError(
                "comm= is not available in a call that goes on working after it returns. Use wg.born, wg.migrate or "
                "wg.gradient."
            )
        checked: dict[str, Any] = {"comm": self.comm or SINGLE_PROCESS}
        if self.threads is not None:
            checked["threads"] = checks.whole_number("threads", self.threads)
        if self.progress is not None:
            checks.flag("progress", self.progress)
        if checked["comm"].rank > 0:
            checked["progress"] = False
        if self.devices is not None:
            if self.backend not in ("auto", "cuda"):
                raise ValueError(f"devices= names GPUs, which backend={self.backend!r} does not use. Leave one out.")
            checked |= {"devices": _devices(self.devices), "backend": "cuda"}
        return checked


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(Numerics, Outputs, Resources):
    """All that a call says beside its model and its shots. `keywords.py` documents each option for users."""

    def __post_init__(self) -> None:
        for name, value in (self._checked_outputs() | self._checked_numerics() | self._checked_resources()).items():
            object.__setattr__(self, name, value)

    @classmethod
    def of_call(cls, caller: str, duration: float, keywords: Mapping[str, Any], refused: Collection[str] = ()) -> Self:
        """Return the options of a public call, which does not take the keywords that are `refused`."""
        check_keywords(caller, keywords, refused)
        return cls(duration=duration, **keywords)

    def physical(self) -> dict[str, Any]:
        """Return the keywords that a result depends on beyond rounding, as plain values, but for any fixed plan."""
        numerics = [option.name for option in fields(Numerics) if option.name != "plan"]
        names = ("duration", "sample_interval", *numerics, "energy", "snapshots", "snapshot_fields")
        values = {name: getattr(self, name) for name in names}
        values |= {"dtype": self.dtype.name, "snapshots": tuple(self.snapshots.tolist())}
        if not isinstance(self.spacing, str | ChosenSpacing):
            values["spacing"] = np.asarray(self.spacing, float).tolist()
        return values


# The keywords of `simulate`, with their defaults.
DEFAULTS = {
    option.name: option.default
    for group in (Numerics, Outputs, Resources)
    for option in fields(group)
    if option.default is not MISSING and option.metadata.get("keyword", True)
}
# Those that watch the whole wavefield of one shot.
WATCHING = ("snapshots", "snapshot_fields", "energy", "callback", "callback_interval")


def check_keywords(caller: str, keywords: Mapping[str, Any], refused: Collection[str] = ()) -> None:
    """Refuse a keyword that `simulate` does not have, and any of the `refused` ones that is not at its default."""
    for name, value in keywords.items():
        if name not in DEFAULTS:
            raise TypeError(f"{caller} has no keyword {name!r}.{checks.suggestion(name, DEFAULTS)}")
        if name == "output" and name in refused:
            raise TypeError(f"{caller} has no keyword 'output': it writes no file. Save what it returns.")
        if name in refused and value is not DEFAULTS[name]:
            raise ValueError(f"{name}= is not available in {caller}. Use wg.simulate for the shot that needs it.")


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _positive_or_none(name: str, value: Any) -> float | None:
    return None if value is None else checks.positive(name, value)


def _devices(devices: Any) -> Devices:
    if isinstance(devices, Devices):
        return devices
    numbers = list(devices) if isinstance(devices, Iterable) and not isinstance(devices, str) else []
    if not numbers:
        raise ValueError(f"devices={checks.brief(devices)} must be a list of the GPUs' numbers, such as [0, 1].")
    return Devices(tuple(checks.whole_number(f"devices[{index}]", number, 0) for index, number in enumerate(numbers)))


def _precision(dtype: Any) -> np.dtype:
    try:
        name = None if dtype is None else np.dtype(dtype).name
    except TypeError:
        name = dtype
    return np.dtype(checks.choice("dtype", name, ["float32", "float64"]))


def _snapshot_times(snapshots: Any, duration: float) -> Array:
    times = np.atleast_1d(checks.real_array("snapshots", () if snapshots is None else snapshots, np.float64))
    if times.ndim != 1:
        raise ValueError(f"snapshots has shape {times.shape}. It must be a list of times in seconds.")
    is_outside = (times < 0) | (times > duration * (1 + 1e-9))
    if is_outside.any():
        first = checks.first_where("snapshots", times, is_outside)
        raise ValueError(f"{first}. Times must lie between 0 and duration={duration:g} s.")
    return times
