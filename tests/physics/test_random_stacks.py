"""A seeded survey of flat stacks against the exact solver: how accurate the runs are, and how reliable their warnings.

The quick tests take every tenth of the 200 stacks, and the slow ones all of them.

`python -m tests.physics.test_random_stacks [warnings] [horizons] [verify] [growth]` makes the same runs, and prints
the figures that docs/accuracy.md quotes. With `image` too, the grid is rectangular.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.layered import sample
from tests.physics.stacks import against_exact, random_case, warnings_by_cause
from tests.support import measured, slow

SEEDS = range(200)
EVERY_TENTH = SEEDS[::10]
EACH_SEED = pytest.mark.parametrize("seed", SEEDS)
EITHER_GRID = pytest.mark.parametrize("surfaces", ["auto", "image"])
SOME_OR_ALL = pytest.mark.parametrize("seeds", [EVERY_TENTH, slow(SEEDS)], ids=["every tenth", "all"])

LIMIT = 0.02  # the misfit above which a run on a given grid should warn: twice the default tolerance
CLEARLY_RIGHT = 0.005  # a warning on a run whose misfit is below this is a false alarm


class Outcome(NamedTuple):
    misfit: float  # against the exact solver
    warned: bool


def grid_options(surfaces):
    """Return the defaults for "auto". For "image" the grid is the model's, and its errors test the warnings."""
    return {"surfaces": surfaces, "spacing": "model" if surfaces == "image" else "auto"}


@cache
def outcome_of(seed, surfaces="auto"):
    case = random_case(seed)
    options = {"boundary": case.boundary, **grid_options(surfaces)}
    result, warned = warnings_by_cause(wg.simulate, case.model, case.shot, case.duration, **options)
    return Outcome(float(against_exact(result, case.layers)), bool(warned))


def outcome_with_horizons(seed):
    """Return the outcome on the model's grid, with the horizons given, each anywhere between its two samples."""
    case = random_case(seed)
    rng = np.random.default_rng(seed)
    model = case.model
    first, *others = case.layers
    moved = [layer._replace(top=layer.top + rng.uniform(-0.45, 0.45) * model.spacing[0]) for layer in others]
    layers = [first, *moved]
    depths = np.array([case.shot.sources[0].z, case.shot.receivers.z[0]])
    _, new_vs, _ = sample(layers, depths)
    _, old_vs, _ = sample(case.layers, depths)
    if ((new_vs > 0) != (old_vs > 0)).any():  # a point would change from water to rock
        layers = case.layers
    else:
        model = wg.Model(model.vp, model.spacing, vs=model.vs, rho=model.rho, horizons=[layer.top for layer in moved])
    result, warned = warnings_by_cause(model_grid.simulate, model, case.shot, case.duration, boundary=case.boundary)
    return Outcome(float(against_exact(result, layers)), bool(warned))


def as_arrays(outcomes):
    """Return the misfits of the outcomes, and whether each warned."""
    misfits, warned = zip(*outcomes, strict=True)
    return np.array(misfits), np.array(warned)


def verify_ratio(seed, surfaces="auto"):
    """Return the misfit that `verify` measures over the true one, or None unless that lies between 1% and 30%."""
    true_misfit = outcome_of(seed, surfaces).misfit
    if not 0.01 <= true_misfit <= 0.3:
        return None
    case = random_case(seed)
    verification = wg.verify(case.model, case.shot, case.duration, boundary=case.boundary, **grid_options(surfaces))
    return verification.misfit / true_misfit


def energy_growth(seed, lengthening=1):
    """Return the energy at the end of a long record over that in its middle. Traces would not do: waves arrive late.

    Trapped waves carry energy in and out of the margins, where it is not counted. A rise is therefore judged on a
    record 8 times as long, in which such a beat evens out and true growth is raised to that power.
    """
    case = random_case(seed)
    duration = lengthening * max(20 * case.transit, 2 * case.duration)
    options = {"boundary": case.boundary, "energy": True, "sample_interval": duration / 100}
    result, warned = warnings_by_cause(model_grid.simulate, case.model, case.shot, duration, **options)
    if wg.causes.GrowthWarning in warned:
        return np.inf
    energy = result.energy
    rise = float(energy[75:].max() / max(energy[45:75].max(), 1e-8 * energy.max()))
    return energy_growth(seed, lengthening=8) if rise > 1 and lengthening == 1 else rise


@SOME_OR_ALL
def test_with_the_defaults_each_stack_is_within_one_percent_and_none_warns(seeds):
    misfits, warned = as_arrays(outcome_of(seed, "auto") for seed in seeds)
    assert measured(misfits.max()) <= 0.01, f"seed {seeds[misfits.argmax()]}"
    assert not warned.any(), f"seeds {np.array(seeds)[warned]}"


@SOME_OR_ALL
def test_on_a_rectangular_grid_no_error_is_missed_and_false_alarms_are_bounded(seeds):
    """Of all 200, none that is over the limit is silent, and 20 of the 40 that are clearly right warn."""
    misfits, warned = as_arrays(outcome_of(seed, "image") for seed in seeds)
    is_wrong = misfits > LIMIT
    is_right = misfits <= CLEARLY_RIGHT
    false_alarms = np.sum(warned & is_right)
    print(f"{is_wrong.sum()} are wrong. {is_right.sum()} are clearly right, and {false_alarms} of those warn")
    assert is_wrong.any() and warned[is_wrong].all(), f"seeds {np.array(seeds)[is_wrong & ~warned]}"
    # Half of them, and one standard deviation of that count. A rule that always warned would not pass.
    allowed = (is_right.sum() + np.sqrt(is_right.sum())) / 2
    assert false_alarms <= allowed < is_right.sum()


@pytest.mark.slow
@EACH_SEED
@EITHER_GRID
def test_a_stack_is_right_to_two_percent_or_warns(seed, surfaces):
    outcome = outcome_of(seed, surfaces)
    print(f"measured {outcome.misfit:.3g}", "with a warning" if outcome.warned else "")
    assert outcome.warned or outcome.misfit <= LIMIT


@pytest.mark.slow
def test_with_their_horizons_nearly_all_are_right_to_one_percent():
    misfits, warned = as_arrays(map(outcome_with_horizons, SEEDS))
    print(f"{np.sum(misfits <= 0.005)} are within 0.5%, and {warned.sum()} warn")
    assert measured(np.mean(misfits <= 0.01)) >= 0.95
    assert measured(misfits[~warned].max()) <= LIMIT


@pytest.mark.slow
@EACH_SEED
@EITHER_GRID
def test_verify_is_within_a_factor_of_two(seed, surfaces):
    ratio = verify_ratio(seed, surfaces)
    if ratio is None:
        pytest.skip("its misfit is not between 1% and 30%")
    assert 0.5 <= measured(ratio) <= 2


@pytest.mark.slow
@EACH_SEED
def test_nothing_grows_over_twenty_transits(seed):
    assert energy_growth(seed) <= 1


def _for_each_seed(measure, **options):
    """Yield a measure for each seed, and print it. The runs share all the cores."""
    with ProcessPoolExecutor() as pool:
        for seed, measurement in zip(SEEDS, pool.map(partial(measure, **options), SEEDS), strict=True):
            print(measure.__name__, seed, measurement, flush=True)
            yield measurement


def _print_outcomes(outcomes):
    misfits, warned = as_arrays(outcomes)
    for low, high in ((0, 0.005), (0.005, 0.01), (0.01, 0.02), (0.02, np.inf)):
        within = (misfits > low) & (misfits <= high)
        print(f"Misfit from {low:.1%} to {high:.1%}: {within.sum()} stacks, of which {warned[within].sum()} warn.")
    print(f"The worst silent misfit is {misfits[~warned].max():.2%}.")


def main(parts):
    surfaces = "image" if "image" in parts else "auto"
    if "warnings" in parts:
        _print_outcomes(_for_each_seed(outcome_of, surfaces=surfaces))
    if "horizons" in parts:
        _print_outcomes(_for_each_seed(outcome_with_horizons))
    if "verify" in parts:
        ratios = [ratio for ratio in _for_each_seed(verify_ratio, surfaces=surfaces) if ratio is not None] or [np.nan]
        print(f"verify gives {min(ratios):.2f} to {max(ratios):.2f} times the true misfit, on {len(ratios)} stacks.")
    if "growth" in parts:
        print(f"The energy grows by a factor of {max(_for_each_seed(energy_growth)):.3f} at most.")


if __name__ == "__main__":
    main(sys.argv[1:] or ("warnings", "horizons", "verify", "growth"))
