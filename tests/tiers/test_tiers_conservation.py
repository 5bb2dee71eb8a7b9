"""A mesh with tiers conserves energy, stays bounded with every feature, and is its own transpose."""

import traceback

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import PHYSICS, recomputing_within
from tests.imaging.test_physics import assert_derivative, fixed_plan_for
from tests.physics.combinations import combination
from tests.physics.test_combinations import assert_bounded, one_stencil_length  # noqa: F401 (a fixture)
from tests.support import ANY_GRID_ERROR, ignoring, measured, misfit, slow
from tests.tiers.meshes import at_random, tiered_case

pytestmark = ANY_GRID_ERROR  # the tiers are cut anywhere, and are too coarse for their waves


@pytest.mark.parametrize(
    ("physics", "ground", "steps"),
    [("acoustic", "box", 1000), slow("elastic", "hills", 100_000), slow("elastic", "sea", 100_000)]
    + [slow(physics, "box", 100_000) for physics in ("acoustic", "vti")],
)
def test_energy_holds_in_a_closed_box(physics, ground, steps):
    """The sources are forces, because a charge goes on working with what its wavelet's integral leaves."""
    walls = wg.Boundary(top="free", sides="rigid", bottom="rigid")
    case = tiered_case(physics, ground, kinds=("force_x", "force_z"), boundary=walls)
    model = case.model()
    duration = steps * wg.plan(model, case.shot, 1, **case.options).dt
    result = wg.simulate(model, case.shot, duration, **case.options | {"energy": True, "sample_interval": 0.05})
    assert len(result.plan.tiers) == 3
    energy = result.energy[result.time > 0.5]
    assert measured(np.ptp(energy) / energy.mean()) <= 1e-11


QUICK = {("scalar", "box")}
EACH_KIND = pytest.mark.parametrize(
    ("physics", "ground"),
    [kind if kind in QUICK else slow(*kind) for kind in ((p, g) for p in PHYSICS for g in ("box", "hills", "sea"))],
)


@EACH_KIND
def test_migration_is_the_transpose_of_born(physics, ground):
    assert measured(tiered_case(physics, ground).transposition_error()) <= 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(("physics", "ground"), [("scalar", "box"), ("acoustic", "box"), ("viscoelastic", "hills")])
def test_it_is_in_three_dimensions_too(physics, ground):
    assert measured(tiered_case(physics, ground, shape=(44, 30, 40)).transposition_error()) <= 1e-10


@EACH_KIND
def test_born_is_the_derivative_of_simulate(physics, ground):
    case = tiered_case(physics, ground)
    assert_derivative(case, {name: case.change(name) for name in case.parameters[:-1]})
    assert_derivative(case, {"wavelet": case.change("wavelet")}, **fixed_plan_for(case, "wavelet"))


def test_checkpoints_hold_all_that_a_cut_remembers():
    case = tiered_case("scalar", "box")
    arguments = (case.model(), case.shot, case.traces())
    expected = wg.migrate(*arguments, **case.options)
    with recomputing_within(1e6):
        assert misfit(wg.migrate(*arguments, **case.options), expected) <= 1e-12


@pytest.mark.slow
@ignoring(wg.causes.NegativeLossWarning)
@pytest.mark.parametrize("seed", range(100))
def test_a_combination_stays_bounded_or_is_refused(seed):
    case = combination(seed, shapes=((56, 50), (44, 26, 34)))
    case.options["operator"] = "auto"
    try:
        case.options["spacing"] = at_random(case.model, case.shot, seed, **case.options)
        assert_bounded(case, "cpu")
    except ValueError as refusal:
        *_, last = traceback.extract_tb(refusal.__traceback__)
        assert "wavegpu" in last.filename and last.line.startswith("raise"), "a library's error is no refusal"
