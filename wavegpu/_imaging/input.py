"""Checks of what the imaging functions are given."""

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


def check_linearisable(caller: str, options: Mapping[str, Any]) -> None:
    check_keywords(caller, options, refused=(*WATCHING, "output"))
    if options.get("integrator") in ("symplectic3", "rk4"):
        raise ValueError(
            f"{caller} needs integrator='leapfrog', not {options['integrator']!r}. With the dispersion correction "
            "it is as accurate, and cheaper."
        )


@dataclass(frozen=True)
class Gather:
    """One shot's data and their weights, by component."""

    data: dict[str, Array]
    weights: dict[str, Array]
    bare: bool = False  # whether the user gave one array, and no dict
    max_frequency: float | None = None  # in Hz, if the data are known to have been simulated with one

    @classmethod
    def unweighted(cls, data: dict[str, Array]) -> "Gather":
        return cls(data, {name: np.broadcast_to(1.0, own.shape) for name, own in data.items()})


class CheckedGathers(Sequence[Gather]):
    """One for each shot, all checked. They are read one at a time, and none is kept.

    Data that know their shot must have its positions, to within a fiftieth of the model's smallest `spacing`.
    A trace with a NaN, an infinity or a masked sample is refused, or with `zero_non_finite`, read as zeros.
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
        self.mend = _zero_non_finite_traces if zero_non_finite else None
        self.entries, self.shots, self.interval = _entries(data, shots), shots, interval
        apart = isinstance(weights, list | tuple) or getattr(weights, "ndim", 0) == 3
        self.weights = weights if apart else [weights] * len(shots)
        if len(self.weights) != len(shots):
            raise ValueError(f"weights has {len(self.weights)} entries for {len(shots)} shots. Give one for each.")
        shapes, others = [], {}
        for number, shot in enumerate(shots):
            entry = self.entries[number]
            shapes += [(number, own.shape) for own in self._gather(entry, number).data.values()]
            made = entry.shot if isinstance(entry, Result) else getattr(self.entries, "_shots", shots)[number]
            if made is not shot and (words := describe_difference(made, shot, 0.02 * min(spacing))):
                others[number] = words
        for number, words in list(others.items())[:1]:
            more = f" So are {len(others) - 1} more." * (len(others) > 1)
            checks.warn(
                f"data[{number}] was made with {words} than shots[{number}] has, and is used as if it were not.{more}",
                causes.OtherDataWarning,
            )
        self.samples: int = shapes[0][1][1]
        for number, shape in shapes:
            if shape[1] != self.samples:
                raise ValueError(
                    f"data[{number}] has shape {shape}, but data[0] has {self.samples} samples. "
                    "Every gather must have the same number."
                )

    def __len__(self) -> int:
        return len(self.shots)

    def __getitem__(self, number: Any) -> Any:
        return self._gather(self.entries[number], number)

    def _gather(self, entry: Any, number: int) -> Gather:
        name, record = f"data[{number}]", self.shots[number].receivers.record
        bare = not isinstance(entry, Mapping) and len(record) == 1
        max_frequency = getattr(self.entries, "_max_frequency", None)
        if isinstance(entry, Result):
            max_frequency = entry.settings.get("max_frequency")
            if not np.isclose(entry.plan.sample_interval, self.interval, rtol=1e-6, atol=0):
                raise ValueError(
                    f"{name} is sampled every {entry.plan.sample_interval:g} s, not sample_interval={self.interval:g}."
                )
            entry = {own: values for own, values in entry.traces.items() if own in record} or entry.traces
        if not isinstance(entry, Mapping):
            if not bare:
                raise ValueError(f"Shot {number} records {', '.join(record)}, so {name} must be a dict by component.")
            data = {record[0]: self._values(name, entry, number)}
        elif not entry or entry.keys() - {*record}:
            raise ValueError(
                f"{name} has {', '.join(map(str, entry)) or 'nothing'}, but shot {number} records {', '.join(record)}."
            )
        else:
            data = {own: self._values(f"{name}[{own!r}]", entry[own], number) for own in record if own in entry}
        return Gather(data, _weights(self.weights[number], data, record), bare, max_frequency)

    def _values(self, name: str, entry: Any, number: int) -> Array:
        values, receivers = checks.real_array(name, entry, mend=self.mend), len(self.shots[number].receivers)
        if values.ndim != 2 or len(values) != receivers or values.shape[1] < 2:
            turned = " Transpose it." if values.ndim == 2 and values.shape[1] == receivers else ""
            raise ValueError(
                f"{name} has shape {values.shape}, but shot {number} has {receivers} receivers. It must be "
                f"(receiver, time), with at least 2 samples.{turned}"
            )
        return values


def _zero_non_finite_traces(traces: Array) -> None:
    if traces.ndim == 2:
        traces[~np.isfinite(traces).all(axis=1)] = 0


def _entries(data: Any, shots: Sequence[Shot]) -> Any:
    if isinstance(data, Result) or (len(shots) == 1 and (isinstance(data, Mapping) or getattr(data, "ndim", 0) == 2)):
        data = [data]
    if not isinstance(data, Iterable) or isinstance(data, str | Mapping) or getattr(data, "ndim", 3) < 1:
        raise ValueError(f"data must be one (receiver, time) array per shot, not {type(data).__name__}.")
    entries: Any = data if hasattr(data, "__len__") and hasattr(data, "__getitem__") else list(data)
    if len(entries) != len(shots):
        advice = getattr(entries, "_unfinished_message", "") or "Give one (receiver, time) array per shot."
        raise ValueError(f"data has {len(entries)} gathers for {len(shots)} shots. {advice}")
    return entries


def _weights(given: Any, data: Mapping[str, Array], record: Sequence[str]) -> dict[str, Array]:
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(data, 1.0 if given is None else given)
    if odd := by_name.keys() - {*record}:
        raise ValueError(f"weights has {', '.join(map(repr, odd))}, but the receivers record {', '.join(record)}.")
    found = {}
    for name, values in data.items():
        own = checks.real_array("weights", by_name.get(name, 1.0), np.float64)
        if own.ndim > 2 or any(
            n not in (1, size) for n, size in zip(own.shape[::-1], values.shape[::-1], strict=False)
        ):
            raise ValueError(
                f"weights has shape {own.shape}, which does not broadcast to (receiver, time) = {values.shape}. "
                "One for each receiver is a column."
            )
        found[name] = np.broadcast_to(own, values.shape)
    return found


def describe_difference(made: Shot, used: Shot, slack: float, wavelets: bool = True) -> str:
    """What `made` has that `used` has not, if anything."""
    ndim = 2 if made.receivers.y is None or used.receivers.y is None else 3
    for role, ours, theirs in (
        ("sources", made.sources, used.sources),
        ("receivers", [made.receivers], [used.receivers]),
    ):
        found, expected = np.array(coordinates(ours, ndim)), np.array(coordinates(theirs, ndim))
        if found.shape != expected.shape:
            return f"another geometry ({found.shape[1]} {role} for {expected.shape[1]})"
        if (moved := np.abs(found - expected).max()) > slack:
            return f"another geometry (the positions of its {role} differ by {moved:.3g} m)"
    for first, second in zip(made.sources, used.sources, strict=True) if wavelets else ():
        if (words := describe_wavelet(first.wavelet, first.kind)) != describe_wavelet(second.wavelet, second.kind):
            return f"another wavelet ({words})"
        if (first.amplitude, first.delay) != (second.amplitude, second.delay):
            return f"another source (of amplitude {first.amplitude:g} and delay {first.delay:g} s)"
    return ""
