"""Models that vary with depth alone."""

from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import FOOT, STRICT, assert_close, refused, text, warned

pytestmark = STRICT

CRUST = {
    "a.tvel": "crust 1 2 - P\ncrust - S\n 0.0 4.0 2.0 2.2\n 2.5 5.0 2.5 2.7\n 2.5 7.0 4.0 3.0\n 9.0 7.0 4.0 3.0\n",
    "b.tvel": " 0.0 4.0 2.0 2.2\n 2.5 5.0 2.5 2.7\n 2.5 7.0 4.0 3.0\n 9.0 7.0 4.0 3.0\n",
    "a.nd": "# thin\n0 4 2 2.2 500 200\n2.5 5 2.5 2.7 500 200\nmantle\n2.5 7 4 3 900 400 # below\n9 7 4 3\n",
    "a.csv": "Depth,Vp,Vs,Rho\n0,4000,2000,2200\n2500,5000,2500,2700\n2500,7000,4000,3000\n9000,7000,4000,3000\n",
    "b.csv": "rho;vs;vp;elevation\ng/cc;km/s;km/s;km\n3;4;7;-9\n3;4;7;-2,5\n2,7;2,5;5;-2,5\n2,2;2;4;0\n",
}


@pytest.mark.parametrize("shape", [(5, 3), (5, 2, 3)])
@pytest.mark.parametrize("name", CRUST)
def test_it_is_linear_between_rows_and_a_repeated_depth_is_a_jump(name, shape):
    model = wg.read_model(text(name, CRUST[name]), spacing=1000, shape=shape)
    expected = [[4000, 4400, 4800, 7000, 7000], [2000, 2200, 2400, 4000, 4000], [2200, 2400, 2600, 3000, 3000]]
    assert_close(
        [values.T for values in (model.vp, model.vs, model.rho)], [np.broadcast_to(v, shape[::-1]) for v in expected]
    )


@pytest.mark.parametrize("name", ["iasp91.tvel", "ak135.tvel", "prem.nd"])
def test_whole_earth_models_are_what_taup_reads(name):
    from obspy import taup

    path = Path(taup.__file__).with_name("data") / name
    reference = taup.velocity_model.VelocityModel.read_velocity_file(str(path))
    model = wg.read_model(path, spacing=5000, shape=(1200, 2))
    for values, key in ((model.vp, "p"), (model.vs, "s"), (model.rho, "d")):
        np.testing.assert_allclose(values[:, 0], 1e3 * reference.evaluate_below(5.0 * np.arange(1200), key), rtol=1e-6)


@pytest.mark.parametrize("table", ["top vp\n0 1500\n25 2000\n40 3000", "thickness vp\n25 1500\n15 2000\n0 3000"])
def test_uniform_layers(table):
    assert_close(
        wg.read_model(text("a.txt", table), spacing=10, shape=(6, 2)).vp[:, 0], [1500] * 3 + [2000, 3000, 3000]
    )


def test_a_log_finer_than_the_grid_gets_backuss_mean():
    """Equal parts of two rocks. A sample of it would hit the same one in every cell."""
    rocks = ("2000,1000,2000", "4000,2400,2600")
    rows = "".join(f"{top + end},{rocks[int(2 * top) % 2]}\n" for top in np.arange(-10, 60, 0.5) for end in (0, 0.5))
    model = wg.read_model(text("a.csv", f"depth,vp,vs,rho\n{rows}"), spacing=10, shape=(5, 2))
    vp, vs = (np.sqrt(2 / (1 / (2000 * a**2) + 1 / (2600 * b**2)) / 2300) for a, b in ((2000, 4000), (1000, 2400)))
    assert_close([model.vp, model.vs, model.rho], np.multiply.outer([vp, vs, 2300], np.ones((5, 2))))


def test_a_sonic_log_in_feet():
    name = text("a.csv", "DEPT (ft),DT (us/ft),RHOB (g/cm3),GR\n0,100,2.2,80\n1000,100,2.2,75\n")
    model = wg.read_model(name, spacing=100, shape=(4, 2))
    assert_close([model.vp[3, 0], model.rho[3, 0]], [1e4 * FOOT, 2200])


def test_a_log_without_a_header_and_with_an_origin():
    model = wg.read_model(text("a.txt", "0 1500\n1000 2500\n"), spacing=100, origin=(500, 70), shape=(3, 2))
    assert_close([*model.vp[:, 1], *model.origin], [2000, 2100, 2200, 500, 70])


def test_a_log_gives_the_density_for_a_grid_of_speeds():
    np.save("a.npy", np.full((3, 4), 2000))
    assert_close(
        wg.read_model("a.npy", spacing=10, rho=text("a.txt", "z rho\n0 2000\n20 2200")).rho[:, 3], [2000, 2100, 2200]
    )


def test_a_grid_that_reaches_past_the_log():
    with warned("from 20 to 30 m, and the grid those from 0 to 40 m"):
        model = wg.read_model(text("a.txt", "z vp\n20 1500\n30 1600\n"), spacing=10, shape=(5, 2))
    assert_close(model.vp[:, 0], [1500, 1500, 1500, 1600, 1600])


@pytest.mark.parametrize(
    ("name", "content", "keywords", "message"),
    [
        ("a.nd", CRUST["a.nd"], {"shape": None}, "It is a log.*shape="),
        ("a.nd", "0 4 2 2\n1 4 2\n", {}, "line 2, a value is missing"),
        ("a.txt", "z vp\n0 1500\n20 1600\n10 1700\n30 1800", {}, "line 4"),
        ("a.txt", "z vp\n0 1.5\n2 1.6", {"units": "km/s"}, r"depths have no unit.*'depth \(km\)'"),
        ("a.txt", "0 1500 800\n90 1600 900", {}, "Name them all, as in columns="),
        ("a.txt", "z dt\n0 100\n90 80", {}, "slowness. Give its unit"),
        ("a.las", "~Version\nVERS. 2.0\n~A\n0 100\n", {}, "LAS well log"),
    ],
)
def test_doubtful_logs(name, content, keywords, message):
    with refused(message):
        wg.read_model(text(name, content), **{"spacing": 10, "shape": (4, 2)} | keywords)
