"""The keywords of a run, checked."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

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

TOLERANCE = 0.01
SHARE = 0.2  # of the tolerance, for each error that is cheap to reduce: the operator's and the absorbers'

_WHERE = ("backend", "threads", "devices", "comm")
_MACHINERY = ("plan", *_WHERE, "progress", "callback", "callback_interval", "output", "streamed")


@dataclass(frozen=True)
class Devices:
    """The GPUs that a shot runs on."""

    numbers: tuple[int, ...]
    why: str = ""  # if the planner chose them
    demand: float = 1.0  # what the call needs of each, over what a forward run does


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The keywords of `plan` and `simulate`, which document them."""

    duration: float
    sample_interval: float | None
    operator: Operator | str
    integrator: str
    boundary: Boundary
    spacing: Any  # "auto", "model", or metres: one number, or one for each axis
    max_frequency: float | None
    tolerance: float
    stretch: Stretch | str | None
    surfaces: str
    staggered: bool
    energy: bool
    dt: float | None
    dispersion_correction: bool
    snapshots: Any
    snapshot_fields: Any
    plan: FixedPlan | None
    backend: str
    dtype: Any
    threads: int | None
    devices: Any  # Cards, or None
    comm: Any  # a Team
    progress: bool | None
    callback: Callback | None
    callback_interval: float | None
    output: PathLike | None
    streamed: bool  # whether snapshots go to a file as they are made

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"duration": checks.positive("duration", self.duration)}
        for name in ("sample_interval", "dt", "callback_interval", "max_frequency"):
            if getattr(self, name) is not None:
                checked[name] = checks.positive(name, getattr(self, name))
        if checked.get("sample_interval", 0) > checked["duration"]:
            raise ValueError(
                f"sample_interval={self.sample_interval:g} is longer than duration={self.duration:g}. "
                "Both are in seconds."
            )
        if not (isinstance(self.operator, str) and self.operator == "auto"):
            checked["operator"] = as_operator(self.operator)
        checks.choice("integrator", self.integrator, ["auto", *INTEGRATORS])
        checks.choice("backend", self.backend, ["auto", "cuda", "cpu", "numpy"])
        checks.choice("surfaces", self.surfaces, ["auto", "given", "image"])
        if self.plan is not None:
            checks.instance("plan", self.plan, FixedPlan)
        checks.instance("boundary", self.boundary, Boundary)
        for name in ("dispersion_correction", "staggered", "energy"):
            checked[name] = checks.flag(name, getattr(self, name))
        if not isinstance(self.stretch, Stretch | None) and not (
            isinstance(self.stretch, str) and self.stretch == "auto"
        ):
            raise ValueError(f"stretch={checks.brief(self.stretch)} must be 'auto', None or a wg.Stretch.")
        if self.spacing is None:  # the settings of stored results name the model's own grid so
            checked["spacing"] = "model"
        elif isinstance(self.spacing, str):
            checks.choice("spacing", self.spacing, ["auto", "model"])
        checked["tolerance"] = checks.positive("tolerance", self.tolerance)
        if not 1e-4 <= checked["tolerance"] < 1:
            raise ValueError(
                f"tolerance={self.tolerance:g} must be at least 0.0001 and below 1: 0.01 is a misfit of 1%."
            )
        if self.threads is not None:
            checked["threads"] = checks.whole_number("threads", self.threads)
        if self.progress is not None:
            checks.flag("progress", self.progress)
        if self.callback is not None and not callable(self.callback):
            raise ValueError("callback must be a function of (time, fields).")
        checked["dtype"] = _precision(self.dtype)
        checked["snapshots"] = _snapshot_times(self.snapshots, checked["duration"])
        if not isinstance(self.output, str | os.PathLike | None):
            raise ValueError(f"output={checks.brief(self.output)} must be the name of a file.")
        self.__dict__.update(checked | self._placing())

    def _placing(self) -> dict[str, Any]:
        if not isinstance(self.comm, Communicator | None):
            raise ValueError(
                "comm= is not available in a call that goes on working after it returns. Use wg.born, wg.migrate or "
                "wg.gradient."
            )
        found: dict[str, Any] = {"comm": self.comm or SINGLE_PROCESS}
        if found["comm"].rank:
            found["progress"] = False
        if self.devices is not None:
            if self.backend not in ("auto", "cuda"):
                raise ValueError(f"devices= names GPUs, which backend={self.backend!r} does not use. Leave one out.")
            found |= {"devices": _cards(self.devices), "backend": "cuda"}
        return found

    @property
    def chooses_spacing(self) -> bool:
        """Whether the spacing is "auto", and so is left to the planner."""
        return isinstance(self.spacing, str) and self.spacing == "auto"

    def physical(self) -> dict[str, Any]:
        """The keywords that the result depends on beyond rounding, as plain values."""
        values = {name: value for name, value in vars(self).items() if name not in _MACHINERY}
        values |= {"dtype": self.dtype.name, "snapshots": tuple(self.snapshots.tolist())}
        if not isinstance(self.spacing, str):
            values["spacing"] = np.asarray(self.spacing, float).tolist()
        return values


def _cards(devices: Any) -> Devices:
    if isinstance(devices, Devices):
        return devices
    if isinstance(devices, str) or not isinstance(devices, Iterable) or not (numbers := list(devices)):
        raise ValueError(f"devices={checks.brief(devices)} must be a list of the GPUs' numbers, such as [0, 1].")
    return Devices(tuple(checks.whole_number(f"devices[{i}]", number, 0) for i, number in enumerate(numbers)))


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
    if (outside := (times < 0) | (times > duration * (1 + 1e-9))).any():
        raise ValueError(
            f"{checks.first_where('snapshots', times, outside)}. Times must lie between 0 and duration={duration:g} s."
        )
    return times
