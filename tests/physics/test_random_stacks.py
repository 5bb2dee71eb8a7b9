"""A seeded survey of flat stacks, with default settings, against the exact solver.

`python -m tests.physics.test_random_stacks [honesty] [horizons] [verify] [growth]` makes the same checks, and prints
the figures that docs/accuracy.md quotes. With `image` too, the grid is rectangular.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import repeat

import numpy as np
import pytest

import wavegpu as wg
from tests import own_grid
from tests.physics.layered import sample
from tests.physics.stacks import against_exact, heard, random_case
from tests.support import measured

SEEDS = range(200)
EACH, EITHER_GRID = pytest.mark.parametrize("seed", SEEDS), pytest.mark.parametrize("surfaces", ["auto", "image"])
pytestmark = pytest.mark.slow


def grid_of(surfaces):
    """The defaults; or the model's own rectangular grid, whose errors test the warnings and `verify`."""
    return {"surfaces": surfaces, "spacing": "model" if surfaces == "image" else "auto"}


@cache
def honesty(seed, surfaces="auto"):
    """The misfit, and whether the run warned."""
    case = random_case(seed)
    result, said = heard(wg.simulate, case.model, case.shot, case.duration, boundary=case.boundary, **grid_of(surfaces))
    return float(against_exact(result, case.layers)), bool(said)


def horizons(seed):
    """The same on the model's own grid, with the horizons given, each anywhere between its two samples."""
    case, rng = random_case(seed), np.random.default_rng(seed)
    model, (first, *others) = case.model, case.layers
    layers = [first, *(layer._replace(top=layer.top + rng.uniform(-0.45, 0.45) * model.spacing[0]) for layer in others)]
    model = wg.Model(model.vp, model.spacing, vs=model.vs, rho=model.rho, horizons=[own.top for own in layers[1:]])
    points = np.array([case.shot.sources[0].z, case.shot.receivers.z[0]])
    if ((sample(layers, points)[1] > 0) != (sample(case.layers, points)[1] > 0)).any():
        model, layers = case.model, case.layers  # a point would change from water to rock
    result, said = heard(own_grid.simulate, model, case.shot, case.duration, boundary=case.boundary)
    return float(against_exact(result, layers)), bool(said)


def verify(seed, surfaces="auto"):
    """What `verify` says over the true misfit, if that lies between 1% and 30%."""
    case, (true, _) = random_case(seed), honesty(seed, surfaces)
    if not 0.01 <= true <= 0.3:
        return None
    return wg.verify(case.model, case.shot, case.duration, boundary=case.boundary, **grid_of(surfaces)).misfit / true


def growth(seed, longer=1):
    """Of the energy, from the middle of a long record to its end. Traces would not do: slow waves arrive late.

    Trapped waves carry energy in and out of the margins, where it is not counted. A rise is therefore judged on a
    record 8 times as long, in which such a beat evens out and true growth is raised to that power.
    """
    case = random_case(seed)
    duration = longer * max(20 * case.transit, 2 * case.duration)
    options = {"boundary": case.boundary, "energy": True, "sample_interval": duration / 100}
    result, said = heard(own_grid.simulate, case.model, case.shot, duration, **options)
    energy = result.energy
    rise = np.inf if "grows" in said else float(energy[75:].max() / max(energy[45:75].max(), 1e-8 * energy.max()))
    return growth(seed, 8) if 1 < rise < np.inf and longer == 1 else rise


@EACH
@EITHER_GRID
def test_a_stack_is_right_to_two_percent_or_warns(seed, surfaces):
    misfit, warned = honesty(seed, surfaces)
    print(f"measured {misfit:.3g}", "with a warning" * warned)
    assert warned or misfit <= 0.02


def test_with_their_horizons_nearly_all_are_right_to_one_percent():
    misfits, warned = map(np.array, zip(*map(horizons, SEEDS), strict=True))
    print(f"{np.sum(misfits <= 0.005)} are within 0.5%, and {warned.sum()} warn")
    assert measured(np.mean(misfits <= 0.01)) >= 0.95 and measured(misfits[~warned].max()) <= 0.02


@EACH
@EITHER_GRID
def test_verify_is_within_a_factor_of_two(seed, surfaces):
    ratio = verify(seed, surfaces)
    if ratio is None:
        pytest.skip("its misfit is not between 1% and 30%")
    assert 0.5 <= measured(ratio) <= 2


@EACH
def test_nothing_grows_over_twenty_transits(seed):
    assert growth(seed) <= 1


def _each(check, *arguments):
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(SEEDS, pool.map(check, SEEDS, *map(repeat, arguments)), strict=True):
            print(check.__name__, seed, found, flush=True)
            yield found


def main(parts):
    surfaces = "image" if "image" in parts else "auto"
    for check in (check for check in ((honesty, surfaces), (horizons,)) if check[0].__name__ in parts):
        misfits, warned = map(np.array, zip(*_each(*check), strict=True))
        for low, high in ((0, 0.005), (0.005, 0.01), (0.01, 0.02), (0.02, np.inf)):
            within = (misfits > low) & (misfits <= high)
            print(f"Misfit from {low:.1%} to {high:.1%}: {within.sum()} stacks, of which {warned[within].sum()} warn.")
        print(f"The worst silent misfit is {misfits[~warned].max():.2%}.")
    if "verify" in parts:
        ratios = [ratio for ratio in _each(verify, surfaces) if ratio is not None] or [np.nan]
        print(f"verify gives {min(ratios):.2f} to {max(ratios):.2f} times the true misfit, on {len(ratios)} stacks.")
    if "growth" in parts:
        print(f"The energy grows by a factor of {max(_each(growth)):.3f} at most.")


if __name__ == "__main__":
    main(sys.argv[1:] or ("honesty", "horizons", "verify", "growth"))
