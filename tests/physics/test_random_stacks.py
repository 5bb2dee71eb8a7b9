"""A seeded survey of flat stacks, with default settings, against the exact solver. docs/accuracy.md has its figures.

`python -m tests.physics.test_random_stacks` runs the same checks and prints those figures.
"""

from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

import wavegpu as wg
from tests.physics.stacks import against_exact, heard, random_case

SEEDS = range(200)


class Outcome(NamedTuple):
    misfit: float
    warned: bool
    verified: float | None  # what verify says, over the true misfit
    growth: float  # of the energy, from the middle of a long record to its end
    said_to_grow: bool


def outcome(seed):
    case = random_case(seed)
    arguments, options = (case.model, case.shot), {"boundary": case.boundary}
    result, said = heard(wg.simulate, *arguments, case.duration, **options)
    true = against_exact(result, case.layers)
    verified = wg.verify(*arguments, case.duration, **options).misfit / true if 0.01 <= true <= 0.3 else None
    # The energy is judged, because slow guided waves may reach a receiver late and large.
    duration = max(20 * case.transit, 2 * case.duration)
    long, said_late = heard(wg.simulate, *arguments, duration, energy=True, sample_interval=duration / 100, **options)
    growth = long.energy[75:].max() / max(long.energy[45:75].max(), 1e-8 * long.energy.max())
    return Outcome(float(true), bool(said), verified and float(verified), float(growth), "grows" in said_late)


def faults(found):
    checks = {
        "silently wrong": found.misfit > 0.02 and not found.warned,
        "verify is off": found.verified is not None and not 0.5 <= found.verified <= 2,
        "grows": found.growth > 1.01 or found.said_to_grow,
    }
    return [name for name, failed in checks.items() if failed]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_stack_is_right_or_warns_and_never_grows(seed):
    found = outcome(seed)
    assert not faults(found), found


def main():
    outcomes = []
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(SEEDS, pool.map(outcome, SEEDS), strict=True):
            print(seed, found, *faults(found), flush=True)
            outcomes.append(found)
    misfits, warned = np.array([o.misfit for o in outcomes]), np.array([o.warned for o in outcomes])
    for low, high in ((0, 0.005), (0.005, 0.02), (0.02, np.inf)):
        within = (misfits > low) & (misfits <= high)
        print(f"Misfit from {low:.1%} to {high:.1%}: {within.sum()} stacks, of which {warned[within].sum()} warn.")
    ratios = [o.verified for o in outcomes if o.verified is not None]
    print(f"Worst silent misfit {misfits[~warned].max():.2%}. Largest growth {max(o.growth for o in outcomes):.2f}.")
    print(f"verify over the truth: {min(ratios):.2f} to {max(ratios):.2f} on {len(ratios)} stacks.")
    raise SystemExit(any(map(faults, outcomes)))


if __name__ == "__main__":
    main()
