"""Meshes whose tiers a test chooses itself, for the `spacing` keyword."""

from dataclasses import replace

import numpy as np

import wavegpu as wg
from tests.imaging.cases import Case
from tests.support import job_of
from wavegpu._discretisation.tiers import FEWEST_ROWS, Coarsening, Cut, RowProfile
from wavegpu._problem.options import ChosenSpacing


def in_one_layer(spacing, ndim, cuts, factors, rows=None):
    """Return a spacing with cuts at some shares of the depth. `rows` are factors on dz at the top and the bottom."""
    coarsening = Coarsening((rows and RowProfile((0, 1), rows),), tuple(Cut(0, share) for share in cuts), factors)
    return ChosenSpacing((spacing,) * ndim, coarsening)


def at_random(model, shot, seed, tiers=3, most=2.0, **options):
    """Return the spacing of these options with graded rows, and with up to so many tiers that are cut anywhere.

    Each is up to `most` times coarser, whatever the medium. That tests all but the accuracy.
    """
    rng = np.random.default_rng(seed)
    job = job_of(model, shot, 1.0, **options | {"backend": "numpy"})
    plain = job.scheme.discretisation.tiers
    layer_count = len(plain.conforming.layers) if plain.conforming else 1
    profiles = tuple(RowProfile((0, 1), tuple(rng.permutation([1, rng.uniform(1, 1.5)]))) for _ in range(layer_count))
    graded = plain.coarsened(Coarsening(profiles))
    allowed = graded.may_start_a_tier()
    starts = []
    while allowed.any() and len(starts) < tiers - 1:
        starts.append(rng.choice(np.flatnonzero(allowed)))
        allowed &= np.abs(np.arange(len(allowed)) - starts[-1]) >= FEWEST_ROWS
    layers, shares = graded.row_places()
    cuts = tuple(Cut(int(layers[row]), float(shares[row])) for row in sorted(starts))
    factors = tuple(rng.permutation(np.geomspace(1, most, len(cuts) + 1)).tolist())
    return ChosenSpacing(job.chosen_spacing.metres, Coarsening(profiles, cuts, factors))


def tiered_case(physics, ground, shape=(56, 50), seed=0, **options):
    """Return an imaging `Case` on three tiers, with sources and receivers in all of them and near their cuts."""
    case = Case.of(physics, ground, shape, **options)
    shallow, deep = case.shot.sources
    y = {"y": [3, 77, 101, 200, 150]} if len(shape) == 3 else {}
    points = {"x": [5, 100, 121, 200, 380], "z": [24, 188, 219, 400, 270], **y}
    receivers = wg.Receivers(record=case.shot.receivers.record, **points)
    case = replace(case, shot=wg.Shot([shallow, replace(deep, z=231.0)], receivers))
    case.options["spacing"] = at_random(case.model(), case.shot, seed, **case.options)
    return case
