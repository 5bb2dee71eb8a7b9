"""A hill never becomes a pit, and a model is never upside down, because a file does not say which way is up."""

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import ARCHIVES, FOOT, STRICT, assert_close, lines, npy, refused, text, warned

pytestmark = STRICT
X = 10.0 * np.arange(32)
HILL = 30 + 25 * np.sin(X / 100)
UNIFORM = np.full((30, 32), 2500.0)
FORMS = {
    "table": lambda values, top="": text("g.xyz", top + lines(np.c_[X, values][::-1])),
    "csv": lambda values, top="": text("g.csv", top + lines(np.c_[X, values][::-1]).replace(" ", ",")),
    "column": lambda values, top="": text("g.txt", top + lines(np.c_[values])),
    "row": lambda values, top="": text("g.txt", top + lines([values])),
    "npy": lambda values: npy("g.npy", values),
}


def read(top, vp=UNIFORM, **surfaces):
    return wg.read_model(npy("vp.npy", vp), spacing=10, origin=(top, 0), **surfaces)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("heights", "top"),
    [(HILL, -80), (HILL, -200), (HILL - 40, -20), (HILL + 1200, -1270), (HILL - 90, 0), (HILL + 100, 0)],
    ids=["hill", "much air", "coast", "mountains", "below the sea", "no origin"],
)
def test_heights_that_do_not_say_so_are_refused(form, heights, top):
    with refused("may hold elevations.*'(x )?elevation'"):
        read(top, topography=FORMS[form](heights))


def test_heights_in_three_dimensions():
    y, x = 10.0 * np.indices((5, 7))
    heights, volume = 30 + 0.25 * y + 0.05 * x, npy("vp.npy", np.full((15, 5, 7), 2500.0))
    for content in (lines(np.c_[x.ravel(), y.ravel(), heights.ravel()]), lines(heights)):
        with refused("may hold elevations"):
            wg.read_model(volume, spacing=10, origin=(-50, 0, 0), topography=text("g.txt", content))
        model = wg.read_model(volume, spacing=10, origin=(-50, 0, 0), topography=text("g.txt", "elevation\n" + content))
        assert_close(model.topography, -heights)


@pytest.mark.parametrize("form", ["table", "csv", "column", "row"])
@pytest.mark.parametrize(
    ("title", "factor"),
    [
        ("elevation", -1),
        ("# Ground elevation", -1),
        ("Elevation profile", -1),
        ("# Height of the ground above sea level", -1),
        ("% DEM of line 7", -1),
        ("depth", 1),
        ("# Depth of the ground", 1),
    ],
)
def test_a_title_says_which_way_is_up(form, title, factor):
    assert_close(read(-80, topography=FORMS[form](HILL, f"{title}\n")).topography, factor * HILL)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("z", "top"), [(-HILL, -80), (HILL, 0), (0 * HILL, -50)])
def test_values_that_can_only_be_z_are_read(form, z, top):
    assert_close(read(top, topography=FORMS[form](z)).topography, z)


@pytest.mark.parametrize("air", [np.nan, 0, 340])
def test_the_air_in_the_model_shows_that_the_values_are_z(air):
    vp = np.where(-80 + 10 * np.arange(30)[:, None] < HILL, air, UNIFORM)
    assert_close(read(-80, vp, topography=FORMS["table"](HILL)).topography, HILL)


def test_a_column_called_z_is_doubted_only_where_elevations_fit_far_better():
    name = FORMS["table"](HILL, "X Z\n")
    with warned("read as z. Call its column z 'elevation' or 'depth'"):
        assert_close(read(-60, topography=name).topography, HILL)
    with refused("Call its column z 'elevation' or 'depth'"):
        read(-60, np.where(-60 + 10 * np.arange(30)[:, None] < -HILL, np.nan, UNIFORM), topography=name)
    with refused("Call its column z 'elevation' or 'depth'"):
        read(-1260, topography=FORMS["table"](HILL + 1200, "X Z\n"))
    assert_close(read(-60, topography=FORMS["table"](HILL, "x depth\n")).topography, HILL)
    assert_close(read(-30, topography=FORMS["table"](HILL - 30, "x z\n")).topography, HILL - 30)


@pytest.mark.parametrize("counts", ["7 5", "7 5 1"])
def test_a_line_of_counts_is_no_point(counts):
    y, x = 10.0 * np.indices((5, 7))
    name = text("g.txt", f"{counts}\n" + lines(np.c_[x.ravel(), y.ravel(), 30 + 0.2 * y.ravel()]))
    assert_close(
        wg.read_model(npy("vp.npy", np.full((25, 5, 7), 2500.0)), spacing=10, topography=name).topography, 30 + 0.2 * y
    )


def test_a_station_number_beside_each_elevation():
    name = text("g.txt", "station elevation(ft)\n" + lines(np.c_[101:133, HILL / FOOT]))
    assert_close(read(-80, topography=name).topography, -HILL)


@pytest.mark.parametrize("form", FORMS)
def test_a_horizon_without_a_header(form):
    assert_close(read(0, horizons=[FORMS[form](HILL + 100)]).horizons[0], HILL + 100)
    for top, values in ((0, -HILL - 100), (-150, HILL)):
        with refused("may hold elevations"):
            read(top, horizons=[FORMS[form](values)])
    layered = np.where(-150 + 10 * np.arange(30)[:, None] < HILL, 1800, UNIFORM)
    assert_close(read(-150, layered, horizons=[FORMS[form](HILL)]).horizons[0], HILL)


@pytest.mark.parametrize("write", ARCHIVES)
def test_heights_in_an_archive(write):
    keywords = {"spacing": 10, "origin": (-1260, 0)}
    for name in ("topography", "topo"):
        path = write({"vp": UNIFORM, name: HILL + 1200})
        with refused(f"Its {name} runs from .* may hold elevations.*topography="):
            wg.read_model(path, **keywords)
        assert_close(wg.read_model(path, topography=-HILL - 1200, **keywords).topography, -HILL - 1200)
    assert_close(wg.read_model(write({"vp": UNIFORM, "elevation": HILL + 1200}), **keywords).topography, -HILL - 1200)


@pytest.mark.parametrize("write", ARCHIVES)
def test_the_elevations_of_an_even_slope_are_no_axis(write):
    with refused("Store a vector x beside it"):
        wg.read_model(write({"vp": UNIFORM, "elevation": 0.1 * X}), spacing=10, origin=(-40, 0))
    model = wg.read_model(write({"vp": UNIFORM, "elevation": 0.1 * X, "x": X}), spacing=10, origin=(-40, 0))
    assert_close(model.topography, -0.1 * X)


@pytest.mark.parametrize("form", FORMS)
def test_the_mark_of_a_gap_is_no_height(form):
    with refused("-9999 marks a gap"):
        read(0, horizons=[FORMS[form](np.where(X == 50, -9999, HILL))])


@pytest.mark.parametrize("write", [*ARCHIVES, "table"])
def test_a_model_whose_z_points_up(write):
    z = 10.0 * np.arange(-3, 1)
    vp = 2000 - 5 * z[:, None] + np.zeros(32)

    def stored(name, values):
        if write == "table":
            return text("a.txt", f"x {name} vp\n" + lines(np.c_[np.tile(X, 4), z.repeat(32), values.ravel()]))
        return write({"vp": values, "x": X, name: z})

    with refused("z may point up.*'elevation'"):
        wg.read_model(stored("z", vp))
    assert_close(wg.read_model(stored("elevation", vp)).vp, vp[::-1])
    assert_close(wg.read_model(stored("depth", vp)).vp, vp)
    assert_close(wg.read_model(stored("z", vp[::-1])).vp, vp[::-1])


def test_a_log_whose_z_points_up():
    with refused("If they are elevations"):
        wg.read_model(text("a.txt", "z vp\n0 1500\n-100 2500\n"), spacing=10, shape=(5, 2))
