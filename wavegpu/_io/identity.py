"""What stored work was made from, so that a rerun can tell whether it may go on with it.

An identity is a table of texts, by the names that a user knows. Every option that changes the numbers is in it without
being named here. Tables of version 1 have no version in them, and are still matched: see `Identity.first_version`.
What goes into the checksums, and in which order, is fixed by the surveys that users have stored.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import Absorber, Boundary
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._io import canonical, stamps
from wavegpu._io.fingerprint import fingerprint
from wavegpu._numerics.arrays import compact, row_blocks
from wavegpu._problem.options import Options

IdentityTable = Mapping[str, str]

VERSION_KEY = "version of the identity"
VERSION = 2
# Options that came after the first release, each with the value that does what was done before it. At that value it is
# left out, so that older work is still known. These values never change, even if a default does.
NEUTRAL: dict[str, object] = {"tolerance": 0.01, "surfaces": "auto", "max_frequency": None}
MISFIT_PART = "misfit."  # starts the names of the values that a misfit function refers to


@dataclass(frozen=True)
class Identity:
    """Everything that decides the numbers of one call of `simulate_survey` or `invert`."""

    table: IdentityTable
    first_version: IdentityTable  # what version 1 would have stored for the same call
    undecided: tuple[str, ...]  # the options of this call whose values version 1 could not tell from others
    misfit: object = None  # the user's function, if there is one

    @classmethod
    def of_survey(cls, model: Model, options: Options, shots: Sequence[Shot]) -> "Identity":
        """Return the identity of a survey whose shots have been placed in the model."""
        common = {"model": _model_checksum(model), "shots": _shots_checksum(shots)}
        common |= {name: canonical.dumps(value) for name, value in _without_neutral(options.physical()).items()}
        table = {VERSION_KEY: str(VERSION), **common}

        first_version = common | {"boundary": canonical.dumps(_with_least_widths(options.boundary))}
        if common["spacing"] == canonical.dumps("model"):
            first_version["spacing"] = canonical.dumps(None)

        undecided = []
        if _has_a_least_width(options.boundary):
            undecided.append("boundary")
        if options.plan is not None:
            table["plan"] = _plan_checksum(options.plan)
            undecided.append("plan")
        return cls(table, first_version, tuple(undecided))

    @classmethod
    def of_inversion(
        cls,
        start: Model,
        options: Options,
        shots: Sequence[Shot],
        gathers: Iterable[Any],
        limits: Mapping[str, tuple[Array, Array]],
        choices: Mapping[str, Any],
    ) -> "Identity":
        """Return the identity of an inversion. It leaves out the bands, which a rerun may add to.

        Each of `gathers` has `data` and `weights` by component, and `limits` has each parameter's lowest and highest
        values. `choices` are the other keywords of `invert` that change its numbers, "misfit" among them.
        """
        survey = cls.of_survey(start, options, shots)
        common = {
            "data or weights": _values_checksum(_data_and_weights(gathers)),
            "bounds or fixed cells": _values_checksum(bound for pair in limits.values() for bound in pair),
            **{name: repr(value) for name, value in _without_neutral(choices).items()},
        }
        table = {**survey.table, **common}
        first_version = {**survey.first_version, **common}
        misfit = choices["misfit"]
        if isinstance(misfit, str):
            return cls(table, first_version, survey.undecided)
        table |= fingerprint("misfit", misfit)
        first_version["misfit"] = repr(getattr(misfit, "__name__", "a function"))
        return cls(table, first_version, (*survey.undecided, "misfit"), misfit)

    def differences(self, stored: IdentityTable) -> list[str]:
        """Return the names of what was changed, added or dropped since `stored` was written."""
        current = self.first_version if is_first_version(stored) else self.table
        # A stored table may lack parts of the misfit function: see `without_running_state`.
        added = [name for name in current if name not in stored and not name.startswith(MISFIT_PART)]
        changed = [name for name in (*stored, *added) if stored.get(name) != current.get(name)]
        # Of a function that has changed, what it refers to need not be listed.
        return [name for name in changed if not any(name.startswith(f"{outer}.") for outer in changed)]

    def without_running_state(self, stored: IdentityTable) -> IdentityTable:
        """Return `stored` without what the misfit function has changed since this call began, such as a counter.

        Such a value is no setting, and a rerun in another process could never have the same.
        """
        if self.misfit is None:
            return stored
        now = fingerprint("misfit", self.misfit)
        changed = {name for name in self.table if name.startswith(MISFIT_PART) and now.get(name) != self.table[name]}
        return {name: text for name, text in stored.items() if name not in changed}

    def table_with_stamp(self, stamp: str | None) -> IdentityTable | None:
        """Return whichever of the two tables a SEG-Y file with this line in its header was made from, if either."""
        return next((table for table in (self.table, self.first_version) if stamp_of(table) == stamp), None)

    def has_stamp(self, stamp: str | None) -> bool:
        """Return whether a SEG-Y file with this line in its header was made by the same call."""
        return self.table_with_stamp(stamp) is not None


def is_first_version(table: IdentityTable) -> bool:
    """Return whether a table is of version 1, which was stored before `spacing="auto"` became the default."""
    return VERSION_KEY not in table


def stamp_of(table: IdentityTable) -> str:
    """Return the table's version and checksum, as one line of a SEG-Y text header."""
    return f"{stamps.SURVEY}{table.get(VERSION_KEY, 1)} {_text_checksum(sorted(table.items()))}"


def undecided_warning(output: object, names: Iterable[str]) -> str:
    """Return the warning for work of version 1 that is resumed although it may have been made with other options."""
    keywords = " and ".join(f"{name}=" for name in names)
    return (
        f"{output} is from an earlier release, which did not record all of {keywords}. "
        "It is taken to be unchanged. If you have changed it, start again with overwrite=True (--overwrite)."
    )


def _without_neutral(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in NEUTRAL or value != NEUTRAL[name]}


def _absorbers(boundary: Boundary) -> dict[str, Absorber]:
    """Return by edge the absorbers that were given as objects, and not by name."""
    return {name: side for name, side in boundary._by_edge.items() if isinstance(side, Absorber)}


def _with_least_widths(boundary: Boundary) -> Boundary:
    """Return the boundary as version 1 stored it: `Sponge()`, whose width is chosen, became `Sponge(40)`."""
    return replace(boundary, **{name: type(side)(side._cells) for name, side in _absorbers(boundary).items()})


def _has_a_least_width(boundary: Boundary) -> bool:
    """Return whether any absorber is one of a pair that version 1 stored alike, such as `PML()` and `PML(16)`."""
    return any(side._cells == side._least_width for side in _absorbers(boundary).values())


def _data_and_weights(gathers: Iterable[Any]) -> Iterator[Array]:
    for gather in gathers:
        yield from gather.data.values()
        yield from gather.weights.values()


def _text_checksum(value: Any) -> str:
    return hashlib.sha256(canonical.dumps(value).encode()).hexdigest()


def _add_property(checksum: Any, values: Array) -> None:
    """Add a model's array to a checksum, in blocks so that it is not copied. A constant counts as one number."""
    values = compact(values)
    for rows in row_blocks(values.shape):
        checksum.update(np.ascontiguousarray(values[rows]).data)


def _model_checksum(model: Model) -> str:
    checksum = hashlib.sha256(canonical.dumps([model.shape, model.spacing, model.origin]).encode())
    for values in (model.vp, model.vs, model.rho):
        if values is None:
            checksum.update(b"none")
        else:
            _add_property(checksum, values)
    for number, surface in enumerate((model.topography, *model.horizons)):
        if surface is not None:
            checksum.update(f"surface {number}".encode() + surface.tobytes())
    for name, values in model._arrays.items():
        if name not in BASICS:
            checksum.update(f"{name} at {model.q_frequency}".encode())
            _add_property(checksum, values)
    return checksum.hexdigest()


def _shots_checksum(shots: Sequence[Shot]) -> str:
    checksum = hashlib.sha256()
    for shot in shots:
        receivers = shot.receivers
        checksum.update(canonical.dumps([shot.sources, receivers.record, len(receivers)]).encode())
        positions = [values for values in (receivers.x, receivers.y, receivers.z) if values is not None]
        checksum.update(np.concatenate(positions).data)
        if isinstance(receivers, Fibre):
            checksum.update(np.r_[receivers.gauge_length, receivers._corners.positions.ravel()].data)
    return checksum.hexdigest()


def _values_checksum(arrays: Iterable[Array]) -> str:
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(np.ascontiguousarray(array, float).data)
    return checksum.hexdigest()


def _plan_checksum(plan: FixedPlan) -> str:
    bounds = []
    for name in sorted(plan.bounds):
        lowest, highest = plan.bounds[name]
        bounds.append((name, _values_checksum([lowest]), _values_checksum([highest])))
    return _text_checksum([_model_checksum(plan.model), bounds, plan.wavelet])
