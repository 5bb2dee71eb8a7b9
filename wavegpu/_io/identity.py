"""What stored work was made from, so that a rerun can tell whether it may go on with it.

An identity is a table of texts, by the names that a user knows. Every setting that changes the numbers is in it without
being named here. Tables of version 1 have no version in them, and are still matched: see `Identity.first_version`.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import Absorber, Boundary
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._io import codec, stamps
from wavegpu._io.fingerprint import fingerprint
from wavegpu._numerics.arrays import compact, row_blocks
from wavegpu._problem.options import Options

Table = Mapping[str, str]

VERSION_KEY, VERSION = "version of the identity", 2
# Options that came after the first release, each with the value that does what was done before it. At that value it is
# left out, so that older work is still known. These values never change, even if a default does.
NEUTRAL: dict[str, object] = {"tolerance": 0.01, "surfaces": "auto", "max_frequency": None}
MISFIT_PART = "misfit."  # starts the names of the values that a misfit function refers to


@dataclass(frozen=True)
class Identity:
    """Everything that decides the numbers of one call of `simulate_survey` or `invert`."""

    table: Table
    first_version: Table  # what version 1 would have stored for the same call
    undecided: tuple[str, ...]  # the options of this call that version 1 could not tell from others
    misfit: object = None  # the user's function, if there is one

    @classmethod
    def of_survey(cls, model: Model, settings: Options, shots: Sequence[Shot]) -> "Identity":
        """The shots have been placed in the model."""
        shared = {"model": _model_checksum(model), "shots": _shots_checksum(shots)}
        shared |= {name: codec.dumps(value) for name, value in _stated(settings.physical()).items()}
        table = {VERSION_KEY: str(VERSION), **shared}
        first_version = shared | {"boundary": codec.dumps(_with_least_widths(settings.boundary))}
        if shared["spacing"] == codec.dumps("model"):
            first_version["spacing"] = codec.dumps(None)
        undecided = ["boundary"] if _has_a_least_width(settings.boundary) else []
        if settings.plan is not None:
            table["plan"] = _plan_checksum(settings.plan)
            undecided.append("plan")
        return cls(table, first_version, tuple(undecided))

    @classmethod
    def of_inversion(
        cls,
        start: Model,
        settings: Options,
        shots: Sequence[Shot],
        gathers: Iterable[Any],
        limits: Mapping[str, tuple[Array, Array]],
        choices: Mapping[str, Any],
    ) -> "Identity":
        """All but the bands, which a rerun may add to.

        Each of `gathers` has `data` and `weights` by component, and `limits` has each parameter's lowest and highest
        values. `choices` are the other keywords of `invert` that change its numbers, "misfit" among them.
        """
        survey, misfit = cls.of_survey(start, settings, shots), choices["misfit"]
        recorded = (array for gather in gathers for kind in (gather.data, gather.weights) for array in kind.values())
        shared = {
            "data or weights": _values_checksum(recorded),
            "bounds or fixed cells": _values_checksum(array for pair in limits.values() for array in pair),
            **{name: repr(value) for name, value in _stated(choices).items()},
        }
        table, first_version = {**survey.table, **shared}, {**survey.first_version, **shared}
        if isinstance(misfit, str):
            return cls(table, first_version, survey.undecided)
        first_version["misfit"] = repr(getattr(misfit, "__name__", "a function"))
        return cls(table | fingerprint("misfit", misfit), first_version, (*survey.undecided, "misfit"), misfit)

    def differences(self, stored: Table) -> list[str]:
        """The names of what was changed, added or dropped since `stored` was written."""
        ours = self.first_version if is_first_version(stored) else self.table
        names = [*stored, *(name for name in ours if name not in stored and not name.startswith(MISFIT_PART))]
        changed = [name for name in names if stored.get(name) != ours.get(name)]
        # Of a function that has changed, what it refers to need not be listed.
        return [name for name in changed if not any(name.startswith(f"{outer}.") for outer in changed)]

    def without_running_state(self, stored: Table) -> Table:
        """`stored` without what the misfit function has changed since this call began, such as a count of its calls.

        Such a value is no setting, and a rerun in another process could never have the same.
        """
        if self.misfit is None:
            return stored
        now = fingerprint("misfit", self.misfit)
        changed = {name for name in self.table if name.startswith(MISFIT_PART) and now.get(name) != self.table[name]}
        return {name: text for name, text in stored.items() if name not in changed}

    def table_with_stamp(self, stamp: str | None) -> Table | None:
        """The one of its two tables that a SEG-Y file with this line was made from, if either."""
        return next((table for table in (self.table, self.first_version) if stamp_of(table) == stamp), None)

    def has_stamp(self, stamp: str | None) -> bool:
        return self.table_with_stamp(stamp) is not None


def is_first_version(table: Table) -> bool:
    """Whether it was stored before `spacing="auto"` became the default."""
    return VERSION_KEY not in table


def stamp_of(table: Table) -> str:
    """The table as one line of a SEG-Y text header."""
    checksum = hashlib.sha256(codec.dumps(sorted(table.items())).encode()).hexdigest()
    return f"{stamps.SURVEY}{table.get(VERSION_KEY, 1)} {checksum}"


def unconfirmed(output: object, names: Iterable[str]) -> str:
    """The warning for work of version 1 that is taken up although it may have been made with other options."""
    return (
        f"{output} is from an earlier release, which did not record all of {' and '.join(f'{n}=' for n in names)}. "
        "It is taken to be unchanged. If you have changed it, start again with overwrite=True (--overwrite)."
    )


def _stated(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in NEUTRAL or value != NEUTRAL[name]}


def _absorbers(boundary: Boundary) -> dict[str, Absorber]:
    """By side, those that were given as objects and not by name."""
    return {name: side for name, side in vars(boundary).items() if isinstance(side, Absorber)}


def _with_least_widths(boundary: Boundary) -> Boundary:
    """As version 1 stored it: `Sponge()`, whose width is chosen, became `Sponge(40)`."""
    return replace(boundary, **{name: type(side)(side._cells) for name, side in _absorbers(boundary).items()})


def _has_a_least_width(boundary: Boundary) -> bool:
    return any(side._cells == side._least_width for side in _absorbers(boundary).values())


def _add(checksum: Any, values: Array) -> None:
    """A block at a time, so that a large or mapped model is not copied. A constant counts as one number."""
    values = compact(values)
    for rows in row_blocks(values.shape):
        checksum.update(np.ascontiguousarray(values[rows]).data)


def _model_checksum(model: Model) -> str:
    checksum = hashlib.sha256(codec.dumps([model.shape, model.spacing, model.origin]).encode())
    for values in (model.vp, model.vs, model.rho):
        if values is None:
            checksum.update(b"none")
        else:
            _add(checksum, values)
    for number, surface in enumerate((model.topography, *model.horizons)):
        checksum.update(b"" if surface is None else f"surface {number}".encode() + surface.tobytes())
    for name, values in model._arrays.items():
        if name not in BASICS:
            checksum.update(f"{name} at {model.q_frequency}".encode())
            _add(checksum, values)
    return checksum.hexdigest()


def _shots_checksum(shots: Sequence[Shot]) -> str:
    checksum = hashlib.sha256()
    for shot in shots:
        receivers = shot.receivers
        checksum.update(codec.dumps([shot.sources, receivers.record, len(receivers)]).encode())
        checksum.update(np.concatenate([x for x in (receivers.x, receivers.y, receivers.z) if x is not None]).data)
        if isinstance(receivers, Fibre):
            checksum.update(np.r_[receivers.gauge_length, receivers._corners[1].ravel()].data)
    return checksum.hexdigest()


def _values_checksum(arrays: Iterable[Array]) -> str:
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(np.ascontiguousarray(array, float).data)
    return checksum.hexdigest()


def _plan_checksum(plan: FixedPlan) -> str:
    bounds = [(name, *(_values_checksum([end]) for end in plan.bounds[name])) for name in sorted(plan.bounds)]
    return hashlib.sha256(codec.dumps([_model_checksum(plan.model), bounds, plan.wavelet]).encode()).hexdigest()
