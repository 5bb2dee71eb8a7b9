"""Surfaces as a model is given them or shows them, and when the grid follows them."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.grounds import model_of, undulating
from tests.physics.stacks import MOTION, ROCK, SAND, SHALE, VACUUM, WATER, flat, shoot, stack, with_warnings
from tests.support import FREE, assert_same, measured
from wavegpu._problem import surface_detection
from wavegpu._problem.jumps import Jumps

X, Z = 5.0 * np.arange(90), 5.0 * np.arange(50)[:, None]
HILLS, VP = 40 + 25 * np.sin(X / 50), np.full((50, 90), 2000.0)
SHOT = shoot("pressure", 10, (100, 120), 300, 130)


def planned(model, shot=SHOT, **options):
    """Return the plan on the model's grid, and the text of its warnings."""
    return with_warnings(model_grid.plan, model, shot, 0.5, **options)


@pytest.mark.parametrize("sky", [np.nan, 0, -999, np.inf, 340])
def test_samples_above_the_ground_may_hold_anything(sky):
    vp, vs, rho = (np.where(Z < HILLS, sky, value + Z) for value in SAND)
    model = wg.Model(vp, 5, vs=vs, rho=np.ma.masked_array(rho, Z < HILLS), topography=HILLS)
    np.testing.assert_array_equal(model.vs[Z >= HILLS], vs[Z >= HILLS])
    assert model.vp.min() > 2000 and model.rho.min() > 1900 and np.isfinite(model.vs).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"topography": HILLS[1:]}, r"topography has shape \(89,\)"),
        ({"topography": np.where(X == 10, np.nan, HILLS)}, r"topography\[2\] is nan"),
        ({"topography": HILLS + 300}, "under the last sample"),
        ({"topography": -1200}, "an elevation is minus z"),
        ({"horizons": HILLS}, r"horizons=\[surface\]"),
        ({"horizons": 100}, "must be a list"),
        ({"horizons": [100, "deep"]}, r"horizons\[1\] must hold real numbers"),
        ({"topography": 20, "rho": np.where(Z == 20, 0, VP)}, "must be positive"),
        ({"topography": 20, "rho": np.where(Z == 25, np.nan, VP)}, r"rho\[5, 0\] is nan"),
    ],
)
def test_malformed_surfaces_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        wg.Model(VP, 5, **arguments)


@pytest.mark.parametrize(
    ("model", "ground"),
    [
        (wg.Model(VP, 5, topography=HILLS), 40 + 25 * np.sin(np.array([102.5, 301]) / 50)),
        (wg.Model(VP, 5, origin=(-30, 0)), [-30, -30]),
        (wg.Model(VP * (Z > 20), 5), [22.5, 22.5]),
    ],
    ids=["hills", "first row", "vacuum"],
)
def test_depth_counts_from_the_ground(model, ground):
    shot = wg.Shot(wg.Source(x=102.5, depth=30, wavelet=wg.Ricker(10)), wg.Receivers(x=301, depth=[8, 20]))
    result = wg.simulate(model, shot, 0.3)
    np.testing.assert_allclose(
        [result.shot.sources[0].z, *result.shot.receivers.z], np.add(np.repeat(ground, [1, 2]), [30, 8, 20]), atol=1e-4
    )
    assert_same(wg.simulate_survey(model, [shot], 0.3)[0], wg.simulate(model, result.shot, 0.3), 0)


def test_a_point_has_z_or_depth_and_lies_under_the_ground():
    with pytest.raises(ValueError, match="not both"):
        wg.Receivers(x=0, z=1, depth=1)
    with pytest.raises(ValueError, match="either z, or depth"):
        wg.Source(x=0, wavelet=wg.Ricker(10))
    with pytest.raises(ValueError, match=r"Receiver 0 at z=10 m is above the ground.*depth="):
        model_grid.plan(wg.Model(VP, 5, topography=HILLS), shoot("pressure", 10, (100, 120), 80, 10), 0.5)
    shot = wg.Shot(SHOT.sources, wg.Receivers(x=80, depth=0))
    assert "pressure receiver lies on the free surface" in planned(wg.Model(VP, 5, topography=HILLS), shot)[1]


@pytest.mark.parametrize("columns", [(200,), (40, 50)], ids=["2-D", "3-D"])
def test_jumps_that_cross_the_model_are_detected_to_a_small_part_of_a_cell(columns):
    levels = [undulating(columns, z, 14, 9, seed) for seed, z in enumerate((70, 180))]
    z = Z.reshape(-1, *[1] * len(columns))
    labels = sum(z >= level for level in levels)
    labels[44:47, ..., 20:30] = 1  # a body, which is no horizon
    model = model_of(stack(WATER, 1, SAND, 2, ROCK), labels, 5)
    jumps = surface_detection.jumps_across(model, Jumps.across(model, 0))
    for (rows, _), level in zip(jumps, levels, strict=True):
        surface = surface_detection.between_samples(model, rows).z
        assert np.abs(surface - 5 * (rows - 0.5)).max() <= 2.5
        assert measured(np.sqrt(np.mean((surface - level) ** 2)) / 5) < 0.15


MARINE = flat(stack(WATER, 102.5, SAND, 182.5, SHALE), 5, 245, 445)


def test_the_plan_lists_the_surfaces_and_gives_fast_layers_coarser_rows():
    notes = planned(flat(stack(WATER, 302.5, SAND, 402.5, ROCK), 5, 700, 445), boundary=FREE)[0].notes["surfaces"]
    assert "the free surface, the fluid-solid contact at z = 302.5 m, the jump at z = 402.5 m" in notes
    water, sand, rock = (float(layer.split()[2]) for layer in notes.partition("rows: ")[2].split(", "))
    assert sand <= 5 and water == pytest.approx(1.7 * 5, rel=0.1) and rock > water


@pytest.mark.parametrize(
    "options",
    [
        {"surfaces": "image"},
        {"surfaces": "given"},
        {"operator": "recursive-3-1"},
        {"staggered": False},
        {"dt": 0.00101},
    ],
    ids=str,
)
def test_surfaces_that_were_only_detected_give_way_to_other_options(options):
    model = flat(stack(WATER, 102.5, SHALE, 107.5, SAND), 5, 245, 445)
    assert "surfaces" in planned(model)[0].notes
    assert "surfaces" not in planned(model, **options)[0].notes


def test_scalar_models_and_fluids_under_a_flat_surface_keep_the_rectangular_grid():
    for model in (wg.Model(MARINE.vp, 5), wg.Model(VP, 5, rho=1000), flat(stack(VACUUM, 22.5, WATER), 5, 245, 445)):
        assert "surfaces" not in planned(model, boundary=FREE)[0].notes


@pytest.mark.parametrize(
    "options", [{"operator": "recursive-3-1"}, {"surfaces": "image"}, {"staggered": False}], ids=str
)
def test_a_rectangular_grid_warns_that_it_does_not_follow_what_was_given(options):
    assert (
        "does not follow the horizons"
        in planned(flat(stack(WATER, 101, SAND), 5, 245, 445, horizons=[101]), **options)[1]
    )
    assert "staircase" in planned(wg.Model(VP, 5, rho=2000, topography=HILLS), **options)[1]


def test_the_image_method_puts_level_topography_where_it_is():
    shot = shoot("pressure", 10, (100, 60), [300, 400], 50)
    mirrored = model_grid.simulate(wg.Model(VP, 5, topography=21.3), shot, 0.4, operator="fourier")
    assert_same(mirrored, model_grid.simulate(wg.Model(VP, 5, topography=21.3), shot, 0.4), 0.005)


def test_a_surface_that_the_grid_cannot_resolve_warns():
    shot = wg.Shot(wg.Source(x=100, depth=5, wavelet=wg.Ricker(10)), wg.Receivers(x=400, depth=0, record=MOTION))
    smooth, rough = (
        wg.Model(VP, 5, vs=800, rho=2000, topography=undulating(90, 40, 2, width, 0)) for width in (6, 0.7)
    )
    assert not planned(smooth, shot)[1]
    assert "roughness of the ground" in planned(rough, shot)[1]


@pytest.mark.parametrize("options", [{"operator": "taylor-8"}, {"stretch": None}], ids=str)
def test_only_the_option_surfaces_chooses_the_method_where_both_can_run(options):
    model = wg.Model(np.full((40, 60), 2000.0), 10, vs=1100, rho=2000)
    shot = wg.Shot(wg.Source(x=200, z=50, wavelet=wg.Ricker(4)), wg.Receivers(x=400, z=0, record="vz"))
    options = options | {"boundary": wg.Boundary(top="free"), "spacing": "model", "tolerance": 0.2}
    assert "follows the free surface" in str(wg.plan(model, shot, 0.5, **options))
    assert "since surfaces='image' needs" in str(wg.plan(model, shot, 0.5, surfaces="image", **options))
    assert "since operator='fourier' needs" in str(wg.plan(model, shot, 0.5, **options | {"operator": "fourier"}))
