"""Topography, horizons and depths in files, jobs and pictures."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import segyio

import wavegpu as wg
from tests.io.files import FOOT, RICKER, refused, text, warned
from tests.support import assert_same
from wavegpu._job.job import JobFile

pytestmark = pytest.mark.usefixtures("in_empty_folder")
X, Z = 10.0 * np.arange(40), 10.0 * np.arange(30)[:, None]


def hills(x):
    return 40 + 0.2 * x - 4e-4 * x**2


VP = np.where(hills(X) > Z, np.nan, np.where(Z < 203, 2000.0, 2500.0))
MODEL = wg.Model(VP, 10, topography=hills(X), horizons=[203])
SHOT = wg.Shot(wg.Source(x=105, depth=20, wavelet=RICKER), wg.Receivers(x=[250, 333], depth=15))


def table(header, *columns):
    return header + "".join(" ".join(f"{v:.9g}" for v in row) + "\n" for row in zip(*columns, strict=True))


PICKS = np.linspace(-50, 450, 9)
GROUNDS = {
    "table": table("x z\n", PICKS, hills(PICKS)),
    "no header": table("", PICKS, hills(PICKS)),
    "elevation": table("elevation(ft) easting(km)\n", -hills(PICKS[::-1]) / FOOT, PICKS[::-1] / 1e3),
    "one column": table("", hills(X)),
    "column of elevations": table("Elevation\n", -hills(X)),
}


@pytest.mark.parametrize("name", GROUNDS)
def test_the_ground_from_a_file(name):
    np.savetxt("vp.txt", VP)
    model = wg.read_model("vp.txt", spacing=10, fastest="x", topography=text("g.txt", GROUNDS[name]), horizons=[203])
    np.testing.assert_allclose(model.topography, hills(X), atol=1e-5)
    np.testing.assert_array_equal(model.vp, MODEL.vp)


@pytest.mark.parametrize("form", ["grid", "npy", "nodes", "scattered"])
def test_a_surface_in_three_dimensions(form):
    np.save("vp.npy", np.full((20, 5, 7), 2000.0))
    (y, x), rng = 10.0 * np.indices((5, 7)), np.random.default_rng(0)
    ys, xs = (y.ravel(), x.ravel()) if form == "nodes" else rng.uniform(-40, 100, (2, 200))
    name = text("g.txt", table("x y z\n", xs, ys, 30 + 0.1 * xs + 0.3 * ys))
    if form in ("grid", "npy"):
        name = f"g.{form}"
        (np.save if form == "npy" else np.savetxt)(name, 30 + 0.1 * x + 0.3 * y)
    model = wg.read_model("vp.npy", spacing=10, horizons=[name])
    np.testing.assert_allclose(model.horizons[0], 30 + 0.1 * x + 0.3 * y, atol=1e-3)


def test_surfaces_that_do_not_fit_the_model():
    np.save("vp.npy", MODEL.vp)
    for content, message in {
        "x,z\n0,40\n0.39,50\n": "another unit",
        "x,z\n0,4\n0,5\n400,6\n": "Line 3",
        "1\n2\n": "40",
    }.items():
        with refused(message):
            wg.read_model("vp.npy", spacing=10, topography=text("g.csv", content))
    with warned("continued level"):
        assert wg.read_model("vp.npy", spacing=10, topography=text("g.csv", "x,z\n0,40\n200,50\n")).topography[-1] == 50
    np.savetxt("vp.txt", VP)
    with refused(r"vp\[0, 0\] .*positive"):
        wg.read_model("vp.txt", spacing=10, fastest="x", topography=30)


def test_a_tables_depth_counts_from_topography_and_is_z_without_it():
    shot = wg.read_shots(
        text("s.csv", "x,depth\n105,20\n"), text("r.csv", "x,depth\n250,15\n333,15\n"), wavelet=RICKER
    )[0]
    assert_same(wg.simulate(MODEL, shot, 0.2), wg.simulate(MODEL, SHOT, 0.2), 0)
    plain = wg.simulate(wg.Model(MODEL.vp, 10, origin=(-30, 0)), shot, 0.2).shot
    assert (plain.sources[0].z, *plain.receivers.z) == (20, 15, 15)


def test_results_keep_the_surfaces():
    result = wg.simulate(MODEL, SHOT, 0.2, snapshots=[0.2], output="run.h5")
    for model in (wg.load_result("run.h5").model, wg.read_model("run.h5")):
        np.testing.assert_array_equal([model.topography, *model.horizons], [hills(X), 203 + 0 * X])
    np.testing.assert_array_equal(result.to_xarray()["topography"], hills(X))
    wg.simulate(wg.Model(MODEL.vp, 10), result.shot, 0.1, output="plain.h5")
    with h5py.File("run.h5") as saved, h5py.File("plain.h5") as plain:
        assert (saved.attrs["version"], plain.attrs["version"]) == (3, 3)

    for axes in result.plot("run.png").axes[:2]:
        np.testing.assert_allclose([line.get_ydata() for line in axes.lines[:2]], [hills(X), 203 + 0 * X])
        np.testing.assert_array_equal(axes.images[0].get_array().mask, hills(X) > Z)


def test_segy_has_the_grounds_elevation_and_the_depth_under_it():
    wg.simulate_survey(MODEL, [SHOT], 0.2, output="line.sgy")
    with segyio.open("line.sgy", ignore_geometry=True) as file:
        depth, elevation, scalar = (file.header[0][byte] for byte in (49, 45, 69))
    np.testing.assert_allclose(np.divide([depth, elevation], -scalar), [20, -hills(105)], atol=1e-3)
    np.testing.assert_allclose(wg.read_traces("line.sgy").source_z, hills(105) + 20, atol=1e-3)
    with pytest.raises(ValueError, match="other settings"):
        wg.simulate_survey(wg.Model(VP, 10, topography=hills(X), horizons=[204]), [SHOT], 0.2, output="line.sgy")


def test_a_job_with_surfaces_and_depths():
    np.save("vp.npy", VP)
    text("Ground.txt", GROUNDS["table"])
    lines = (
        'model = {vp = "vp.npy", spacing = 10, topography = "Ground.txt", horizons = [203]}\nwavelet.frequency = 9\n'
    )
    job = JobFile(
        Path(text("job.toml", lines + "sources = {x = 105, depth = 20}\nreceivers = {x = [250, 333], depth = 15}"))
    )
    np.testing.assert_allclose(
        [job.shots[0].sources[0].z, *job.shots[0].receivers.z],
        np.add(hills(np.array([105, 250, 333])), [20, 15, 15]),
        atol=1e-4,
    )
    assert job.model.horizons[0][0] == 203 and Path("Ground.txt") in job.inputs()
