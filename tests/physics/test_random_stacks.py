"""A seeded survey of flat stacks, with default settings, against the exact solver.

`python -m tests.physics.test_random_stacks [honesty] [verify] [growth]` makes the same checks, and prints the figures
that docs/accuracy.md quotes.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest

import wavegpu as wg
from tests.physics.stacks import against_exact, heard, random_case

SEEDS = range(200)
pytestmark = [pytest.mark.slow, pytest.mark.parametrize("seed", SEEDS)]


@cache
def honesty(seed):
    """The misfit, and whether the run warned."""
    case = random_case(seed)
    result, said = heard(wg.simulate, case.model, case.shot, case.duration, boundary=case.boundary)
    return float(against_exact(result, case.layers)), bool(said)


def verify(seed):
    """What `verify` says over the true misfit, if that lies between 1% and 30%."""
    case, (true, _) = random_case(seed), honesty(seed)
    if not 0.01 <= true <= 0.3:
        return None
    return wg.verify(case.model, case.shot, case.duration, boundary=case.boundary).misfit / true


def growth(seed, longer=1):
    """Of the energy, from the middle of a long record to its end. Traces would not do: slow waves arrive late.

    Trapped waves carry energy in and out of the margins, where it is not counted. A rise is therefore judged on a
    record 8 times as long, in which such a beat evens out and true growth is raised to that power.
    """
    case = random_case(seed)
    duration = longer * max(20 * case.transit, 2 * case.duration)
    options = {"boundary": case.boundary, "energy": True, "sample_interval": duration / 100}
    result, said = heard(wg.simulate, case.model, case.shot, duration, **options)
    energy = result.energy
    rise = np.inf if "grows" in said else float(energy[75:].max() / max(energy[45:75].max(), 1e-8 * energy.max()))
    return growth(seed, 8) if 1 < rise < np.inf and longer == 1 else rise


def test_a_stack_is_right_to_two_percent_or_warns(seed):
    misfit, warned = honesty(seed)
    assert warned or misfit <= 0.02


def test_verify_is_within_a_factor_of_two(seed):
    ratio = verify(seed)
    if ratio is None:
        pytest.skip("its misfit is not between 1% and 30%")
    assert 0.5 <= ratio <= 2


def test_nothing_grows_over_twenty_transits(seed):
    assert growth(seed) <= 1


def _each(check):
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(SEEDS, pool.map(check, SEEDS), strict=True):
            print(check.__name__, seed, found, flush=True)
            yield found


def main(parts):
    if "honesty" in parts:
        misfits, warned = map(np.array, zip(*_each(honesty), strict=True))
        for low, high in ((0, 0.005), (0.005, 0.02), (0.02, np.inf)):
            within = (misfits > low) & (misfits <= high)
            print(f"Misfit from {low:.1%} to {high:.1%}: {within.sum()} stacks, of which {warned[within].sum()} warn.")
        print(f"The worst silent misfit is {misfits[~warned].max():.2%}.")
    if "verify" in parts:
        ratios = [ratio for ratio in _each(verify) if ratio is not None]
        print(f"verify gives {min(ratios):.2f} to {max(ratios):.2f} times the true misfit, on {len(ratios)} stacks.")
    if "growth" in parts:
        print(f"The energy grows by a factor of {max(_each(growth)):.3f} at most.")


if __name__ == "__main__":
    main(sys.argv[1:] or ("honesty", "verify", "growth"))
