"""By default an inversion holds water fixed, and no ground that merely has its speed."""

import numpy as np
import pytest

import wavegpu as wg
from tests.inversion.crosswell import INTERVAL, WAVELET, X, Z, invert
from tests.support import ignoring
from wavegpu._inversion.water import water_of
from wavegpu._problem.plan_bounds import frozen_cells

LAYERED = np.where(Z < 100, 1500.0, 2000.0)
HILLS = 10 + 5 * np.sin(X[0] / 100)
SEA = X < 200
COAST = np.where(SEA[0], 40, 40 - (X[0] - 190) / 10)
NONE, TOP = np.zeros(Z.shape, bool), Z < 100

CASES = {
    "a sea": (wg.Model(LAYERED, 15), TOP),
    "over a gradient": (wg.Model(np.where(Z < 80, 1480, 1500 + Z), 15), Z < 80),
    "down to a horizon": (wg.Model(np.where(Z < 50, 1490 + Z / 5, 2000.0), 15, horizons=[50]), Z < 50),
    "a sea whose surface is given": (wg.Model(LAYERED, 15, topography=0), TOP),
    "a rough sea with its density": (wg.Model(LAYERED, 15, rho=np.where(TOP, 1025, 2000), topography=HILLS), TOP),
    "a sea of constant density": (wg.Model(LAYERED, 15, rho=2000), TOP),
    "a fluid on a solid": (wg.Model(np.full(Z.shape, 2000.0), 15, vs=np.where(Z < 20, 0, 900), rho=2000), Z < 20),
    "a lake beside slow ground": (wg.Model(np.where(TOP & ~SEA, 1450, LAYERED), 15, topography=COAST), TOP & SEA),
    "a uniform start": (wg.Model(np.full(Z.shape, 1500.0), 15), NONE),
    "a gradient": (wg.Model(1500 + Z, 15), NONE),
    "soil on hills": (wg.Model(LAYERED, 15, topography=HILLS), NONE),
    "soil over a horizon": (wg.Model(LAYERED, 15, topography=HILLS, horizons=[100]), NONE),
    "soil under a vacuum": (wg.Model(np.where(Z < 3 * HILLS, 0, LAYERED), 15), NONE),
    "soil on a plain": (wg.Model(LAYERED, 15, topography=20), NONE),
    "soil with its density": (wg.Model(LAYERED, 15, rho=np.where(TOP, 1800, 2300)), NONE),
    "soil on a plateau": (wg.Model(np.where(SEA, 2000, LAYERED), 15, topography=np.where(SEA[0], 40, 20)), NONE),
}


@pytest.mark.parametrize(("model", "expected"), CASES.values(), ids=CASES)
def test_water_is_found(model, expected):
    ground = ~frozen_cells(model, "vp")
    np.testing.assert_array_equal(water_of(model) & ground, expected & ground)


def test_a_lake_in_3d_is_told_from_the_soil_around_it():
    z, y, x = 15.0 * np.indices((12, 14, 16))
    distance = np.hypot(x - 110, y - 100)
    vp = np.where(z < 100, np.where(distance < 60, 1480, 1520), 2000)
    model = wg.Model(vp, 15, topography=np.minimum(40, 52 - distance[0] / 5))
    np.testing.assert_array_equal(water_of(model) & ~frozen_cells(model, "vp"), (distance < 60) & (z > 40) & (z < 100))


@pytest.mark.parametrize(
    ("kind", "record", "depth", "is_water"),
    [
        ("force_z", "pressure", 0, False),
        ("pressure", "vz", 0, False),
        ("pressure", ("pressure", "vz"), 8, True),  # a streamer with geophones in it
        ("pressure", "vz", 100, True),  # nodes on the sea floor
    ],
)
def test_hammers_and_geophones_stand_on_land(kind, record, depth, is_water):
    source = wg.Source(x=30, z=depth, wavelet=WAVELET, kind=kind)
    shot = wg.Shot(source, wg.Receivers(x=[200, 300], z=depth, record=record))
    assert water_of(wg.Model(LAYERED, 15, rho=1900), [shot]).any() == is_water


@ignoring(wg.causes.InterfacesWarning)  # of the soil's base, which is no horizon
def test_slow_ground_on_land_is_inverted_for():
    change = 40 * TOP * np.sin(X / 140)
    start, true = (wg.Model(vp, 15, topography=HILLS) for vp in (LAYERED, LAYERED + change))
    shot = wg.Shot(wg.Source(x=30, depth=20, wavelet=WAVELET), wg.Receivers(x=[200, 300, 400], depth=20))
    inversion = invert([wg.simulate(true, shot, 0.5, sample_interval=INTERVAL)], [shot], start)
    assert (inversion.model.vp - start.vp)[2:6, 3:20].mean() > 10 and "water" not in inversion.notes
