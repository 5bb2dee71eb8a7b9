"""A profile through the Grenoble valley (Chaljub et al. 2010), whose fill ends against rock ten times as fast."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import wavegpu as wg
from tests.cells.random_models import traces_of
from tests.support import ANY_GRID_ERROR, data, measured, misfit

METRES_A_DEGREE = 111319.5
SAMPLED = 25.0


def along_the_profile(name, x, **options):
    """Return a file's values 22.3 km north of 45.01 N, at so many metres east of 5.52 E."""
    path = data(f"grenoble/{name}")
    columns, rows = np.loadtxt(path, max_rows=1, dtype=int)[:2]
    longitude, latitude, values = np.loadtxt(path, skiprows=1).T.reshape(3, rows, columns)
    north = (latitude[:, 0] - 45.01) * METRES_A_DEGREE
    east = (longitude[0] - 5.52) * METRES_A_DEGREE * np.cos(np.radians(45.19))
    return RegularGridInterpolator((north, east), values, bounds_error=False, **options)(np.c_[22300 + 0 * x, x])


def valley(has_floor):
    z, x = np.arange(-1400, 1400, SAMPLED)[:, None], np.arange(17000, 29001, SAMPLED)
    ground = -along_the_profile("grenobleCoarse.topo", x, method="cubic", fill_value=None)
    floor = ground + along_the_profile("bedrock_surface.dat", x, fill_value=0)
    depth = np.maximum(z - ground, 0)
    fill_and_rock = {
        "vp": (1450 + 1.2 * depth, 5600),
        "vs": (300 + 19 * np.sqrt(depth), 3200),
        "rho": (2140 + depth / 8, 2720),
        "qp": (400, 1e4),
        "qs": (50, 1e4),
    }
    arrays = {name: np.where(z < floor, *values) for name, values in fill_and_rock.items()}
    surfaces = {"topography": ground, "horizons": [floor] if has_floor else None}
    return wg.Model(arrays.pop("vp"), SAMPLED, origin=(z[0, 0], x[0]), q_frequency=0.8, **arrays, **surfaces)


@pytest.mark.slow
@ANY_GRID_ERROR
def test_the_default_run_is_within_two_percent_of_a_grid_twice_as_fine():
    source = wg.Source(x=27500, z=1000, wavelet=wg.Ricker(0.8), kind=wg.MomentTensor(xz=1e12))
    shot = wg.Shot(source, wg.Receivers(x=np.arange(17500, 28500, 250), depth=0, record=("vx", "vz")))
    default = wg.simulate(valley(has_floor=True), shot, 12, sample_interval=0.05)
    spacing = default.plan.spacing[1]
    unfollowed = wg.plan(valley(has_floor=False), shot, 12, spacing=spacing, surfaces="given")
    assert measured(default.plan.steps / unfollowed.steps) < 2
    fine = wg.simulate(valley(has_floor=True), shot, 12, sample_interval=0.05, spacing=spacing / 2)
    assert measured(misfit(traces_of(default), traces_of(fine))) < 0.02
