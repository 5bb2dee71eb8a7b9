"""Checks of the keywords, data and weights that the imaging calls are given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu import causes
from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._io.stamps import describe_wavelet
from wavegpu._problem.options import WATCHING, check_keywords
from wavegpu._running.result import Result

POSITION_TOLERANCE = 0.02  # of the model's smallest spacing: how far the data's positions may lie from the shots'


def check_linearisable(caller: str, keywords: Mapping[str, Any]) -> None:
    """Raise an error if a call that linearises the solver is given a keyword, or an integrator, that it cannot use."""
    check_keywords(caller, keywords, refused=(*WATCHING, "output"))
    if keywords.get("integrator") in ("symplectic3", "rk4"):
        raise ValueError(
            f"{caller} needs integrator='leapfrog', not {keywords['integrator']!r}. With the dispersion correction "
            "it is as accurate, and cheaper."
        )


@dataclass(frozen=True)
class Gather:
    """One shot's data and their weights, each a (receiver, time) array by component."""

    data: dict[str, Array]
    weights: dict[str, Array]
    was_array: bool = False  # whether the user gave one array and no dict, as a misfit function then expects
    max_frequency: float | None = None  # in Hz, if the data are known to have been simulated with one

    @classmethod
    def unweighted(cls, data: dict[str, Array]) -> "Gather":
        return cls(data, {name: np.broadcast_to(1.0, traces.shape) for name, traces in data.items()})


class CheckedGathers(Sequence[Gather]):
    """A user's data as a `Gather` for each shot, all checked. They are read one at a time, and none is kept.

    Data that know their shot get a warning if it had other positions or wavelets.

    Args:
        data: in any form that `migrate` takes.
        weights: in any form that `migrate` takes.
        shots: that the data belong to.
        interval: between the data's samples, in seconds.
        spacing: of the model, in metres.
        zero_non_finite: read a trace with a NaN, an infinity or a masked sample as zeros. Otherwise it is refused.
    """

    def __init__(
        self,
        data: Any,
        weights: Any,
        shots: Sequence[Shot],
        interval: float,
        spacing: Sequence[float],
        zero_non_finite: bool = False,
    ) -> None:
        self.shots = shots
        self.interval = interval
        self.zero_non_finite = zero_non_finite
        self.entries = _data_by_shot(data, shots)
        self.weights = _weights_by_shot(weights, shots)

        shapes = []  # of every component, with the number of its shot
        differences = {}  # by the number of each shot whose data were made with another
        for number, shot in enumerate(shots):
            entry = self.entries[number]
            shapes += [(number, traces.shape) for traces in self._gather(entry, number).data.values()]
            data_shot = entry.shot if isinstance(entry, Result) else getattr(self.entries, "_shots", shots)[number]
            if data_shot is not shot:
                difference = describe_difference(data_shot, shot, POSITION_TOLERANCE * min(spacing))
                if difference:
                    differences[number] = difference
        if differences:
            _warn_of_other_shots(differences)
        self.samples = _common_sample_count(shapes)

    def __len__(self) -> int:
        return len(self.shots)

    def __getitem__(self, number: Any) -> Any:
        return self._gather(self.entries[number], number)

    def _gather(self, entry: Any, number: int) -> Gather:
        """Return the gather of one shot's entry in the data, which is an array, a dict or a `Result`."""
        label = f"data[{number}]"
        record = self.shots[number].receivers.record
        was_array = not isinstance(entry, Mapping) and len(record) == 1
        max_frequency = getattr(self.entries, "_max_frequency", None)
        if isinstance(entry, Result):
            max_frequency = entry.settings.get("max_frequency")
            if not np.isclose(entry.plan.sample_interval, self.interval, rtol=1e-6, atol=0):
                raise ValueError(
                    f"{label} is sampled every {entry.plan.sample_interval:g} s, not sample_interval={self.interval:g}."
                )
            # A result may have more components than the shot records. If it has none of those, the error names its own.
            entry = {name: traces for name, traces in entry.traces.items() if name in record} or entry.traces

        if isinstance(entry, Mapping):
            if not entry or entry.keys() - {*record}:
                components = ", ".join(map(str, entry)) or "nothing"
                raise ValueError(f"{label} has {components}, but shot {number} records {', '.join(record)}.")
            data = {name: self._traces(f"{label}[{name!r}]", entry[name], number) for name in record if name in entry}
        elif was_array:
            data = {record[0]: self._traces(label, entry, number)}
        else:
            raise ValueError(f"Shot {number} records {', '.join(record)}, so {label} must be a dict by component.")
        return Gather(data, _weights_by_component(self.weights[number], data, record), was_array, max_frequency)

    def _traces(self, label: str, entry: Any, number: int) -> Array:
        """Return one component of a shot's data as a checked (receiver, time) array."""
        traces = checks.real_array(label, entry, mend=_zero_non_finite_traces if self.zero_non_finite else None)
        receivers = len(self.shots[number].receivers)
        if traces.ndim != 2 or len(traces) != receivers or traces.shape[1] < 2:
            advice = " Transpose it." if traces.ndim == 2 and traces.shape[1] == receivers else ""
            raise ValueError(
                f"{label} has shape {traces.shape}, but shot {number} has {receivers} receivers. It must be "
                f"(receiver, time), with at least 2 samples.{advice}"
            )
        return traces


def _zero_non_finite_traces(traces: Array) -> None:
    if traces.ndim == 2:
        traces[~np.isfinite(traces).all(axis=1)] = 0


def _data_by_shot(data: Any, shots: Sequence[Shot]) -> Any:
    """Return the data as something to index by the shot's number. If they can be indexed already, they stay unread."""
    is_one_gather = isinstance(data, Mapping) or getattr(data, "ndim", 0) == 2
    if isinstance(data, Result) or (len(shots) == 1 and is_one_gather):
        data = [data]
    if not isinstance(data, Iterable) or isinstance(data, str | Mapping) or getattr(data, "ndim", 3) < 1:
        raise ValueError(f"data must be one (receiver, time) array per shot, not {type(data).__name__}.")
    entries: Any = data if hasattr(data, "__len__") and hasattr(data, "__getitem__") else list(data)
    if len(entries) != len(shots):
        advice = getattr(entries, "_unfinished_message", "") or "Give one (receiver, time) array per shot."
        raise ValueError(f"data has {len(entries)} gathers for {len(shots)} shots. {advice}")
    return entries


def _weights_by_shot(weights: Any, shots: Sequence[Shot]) -> Any:
    """Return the weights as something to index by the shot's number."""
    is_by_shot = isinstance(weights, list | tuple) or getattr(weights, "ndim", 0) == 3
    if not is_by_shot:
        return [weights] * len(shots)
    if len(weights) != len(shots):
        raise ValueError(f"weights has {len(weights)} entries for {len(shots)} shots. Give one for each.")
    return weights


def _weights_by_component(weights: Any, data: Mapping[str, Array], record: Sequence[str]) -> dict[str, Array]:
    """Return one shot's weights, broadcast to the shape of each component of its data. Any that are missing are 1."""
    if not isinstance(weights, Mapping):
        weights = dict.fromkeys(data, 1.0 if weights is None else weights)
    unrecorded = weights.keys() - {*record}
    if unrecorded:
        names = ", ".join(map(repr, unrecorded))
        raise ValueError(f"weights has {names}, but the receivers record {', '.join(record)}.")
    by_component = {}
    for name, traces in data.items():
        checked = checks.real_array("weights", weights.get(name, 1.0), np.float64)
        try:
            by_component[name] = np.broadcast_to(checked, traces.shape)
        except ValueError:
            raise ValueError(
                f"weights has shape {checked.shape}, which does not broadcast to (receiver, time) = {traces.shape}. "
                "One for each receiver is a column."
            ) from None
    return by_component


def _common_sample_count(shapes: Sequence[tuple[int, tuple[int, ...]]]) -> int:
    """Return the length of all traces, given the shape of each component of the data with the number of its shot."""
    _, (_, samples) = shapes[0]
    for number, shape in shapes:
        if shape[1] != samples:
            raise ValueError(
                f"data[{number}] has shape {shape}, but data[0] has {samples} samples. "
                "Every gather must have the same number."
            )
    return samples


def _warn_of_other_shots(differences: Mapping[int, str]) -> None:
    number, difference = next(iter(differences.items()))
    message = f"data[{number}] was made with {difference} than shots[{number}] has, and is used as if it were not."
    if len(differences) > 1:
        message += f" So are {len(differences) - 1} more."
    checks.warn(message, causes.OtherDataWarning)


def describe_difference(data_shot: Shot, shot: Shot, tolerance: float, wavelets: bool = True) -> str:
    """Return what the shot that made some data has and `shot` has not, such as "another wavelet (...)", or else "".

    Positions may differ by `tolerance` metres. Without `wavelets`, only the positions are compared.
    """
    ndim = 2 if data_shot.receivers.y is None or shot.receivers.y is None else 3
    for role, data_points, points in (
        ("sources", data_shot.sources, shot.sources),
        ("receivers", [data_shot.receivers], [shot.receivers]),
    ):
        data_positions = np.array(coordinates(data_points, ndim))
        positions = np.array(coordinates(points, ndim))
        if data_positions.shape != positions.shape:
            return f"another geometry ({data_positions.shape[1]} {role} for {positions.shape[1]})"
        distance = np.abs(data_positions - positions).max()
        if distance > tolerance:
            return f"another geometry (the positions of its {role} differ by {distance:.3g} m)"
    if not wavelets:
        return ""
    for data_source, source in zip(data_shot.sources, shot.sources, strict=True):
        description = describe_wavelet(data_source.wavelet, data_source.kind)
        if description != describe_wavelet(source.wavelet, source.kind):
            return f"another wavelet ({description})"
        if (data_source.amplitude, data_source.delay) != (source.amplitude, source.delay):
            return f"another source (of amplitude {data_source.amplitude:g} and delay {data_source.delay:g} s)"
    return ""
