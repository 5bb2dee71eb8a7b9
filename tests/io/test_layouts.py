"""Whichever way a file orders its axes and nodes, the model is the same."""

import itertools
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray

import wavegpu as wg
from tests.io.files import (
    CUBE,
    FOOT,
    STRICT,
    VP,
    assert_close,
    matlab_5,
    matlab_7_3,
    npz,
    plain_hdf5,
    refused,
    rsf,
    segy,
    text,
    warned,
)

pytestmark = STRICT
STEPS, STARTS = {"z": 5, "y": 30, "x": 20}, {"z": 10, "y": 700, "x": 100}


def assert_is_the_model(model, ndim=3):
    """Assert that a model is `CUBE`, or in 2-D `VP`, on the grid of `STEPS` and `STARTS`."""
    assert_close(model.vp, CUBE if ndim == 3 else VP)
    assert_close(
        [model.spacing, model.origin], [[table[a] for a in ("zyx" if ndim == 3 else "zx")] for table in (STEPS, STARTS)]
    )


def positions(axis):
    return STARTS[axis] + STEPS[axis] * np.arange(CUBE.shape["zyx".index(axis)])


@pytest.mark.parametrize("order", [*itertools.permutations("zyx"), "zx", "xz"], ids="".join)
def test_rsf_axes_in_any_order(order):
    axes, labels = "zyx" if len(order) == 3 else "zx", {"z": "Depth", "y": "Northing", "x": "Easting"}
    values = (CUBE if len(order) == 3 else VP).transpose([axes.index(a) for a in order[::-1]])
    keys = (f'label{n}="{labels[a]}" d{n}={STEPS[a]} o{n}={STARTS[a]}' for n, a in enumerate(order, 1))
    assert_is_the_model(wg.read_model(rsf("a.rsf", values, " ".join(keys))), len(order))


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (VP.T[::-1], "d1=5 o1=10 d2=-20 o2=200 unit1=m unit2=m"),
        (VP.T[:, ::-1], "d1=5 o1=-25 label1=Elevation d2=20 o2=100"),
        (VP.T, 'd1=0.005 o1=0.01 label1="Depth (km)" d2=0.02 o2=0.1 label2="Distance (km)"'),
        (VP.T[None].transpose(1, 0, 2), "d1=5 o1=10 d3=20 o3=100"),
        (VP.T, "d1=5 o1=10 d2=20 o2=100 # d2=40\n title='No #1' "),
    ],
)
def test_rsf_axes_that_are_reversed_or_say_their_units_otherwise(values, keys):
    assert_is_the_model(wg.read_model(rsf("a.rsf", values, keys)), 2)


@pytest.mark.parametrize("keys", ["label1=Time", "unit1=s", 'label1="TWT (ms)"'])
def test_a_model_in_time_is_not_one_in_depth(keys):
    with refused("axis 1 is time"):
        wg.read_model(rsf("a.rsf", VP.T, f"d1=4 d2=25 {keys}"))
    with warned("axis 1 is time"):
        wg.read_model("a.rsf", spacing=10)


def test_an_origin_without_a_unit_follows_the_given_spacing_or_is_named():
    name = rsf("a.rsf", VP.T, "d1=0.0125 d2=0.0125 o1=0 o2=3")
    assert_close(wg.read_model(name, spacing=12.5).origin, (0, 3000))
    with warned(r"origin is \(0, 3\).*origin="):
        wg.read_model(name, spacing=10)


@pytest.mark.parametrize(
    ("name", "keys", "message"), [("vs", "d1=20 d2=20", "spacing"), ("rho", "d1=10 d2=10 o2=500", "origin")]
)
def test_a_second_property_on_another_grid(name, keys, message):
    first, second = rsf("a.rsf", VP.T, "d1=10 d2=10"), rsf("b.rsf", VP.T / 2, keys)
    with refused(f"b.rsf: {name} is on another grid than vp: its {message}"):
        wg.read_model(first, **{"rho": 2400, name: second})


def test_the_same_grid_in_other_units():
    first, second = (
        rsf("a.rsf", VP.T, "d1=10 d2=10 o2=500"),
        rsf("b.rsf", VP.T / 2, "d1=.01 d2=.01 o2=.5 unit1=km unit2=km"),
    )
    assert_close(wg.read_model(first, rho=second).rho, VP / 2)


def segy_cube(cells, inline_is_y=True, located=True):
    """Write the columns of `CUBE` at these (y, x), in this order, with inline and crossline numbers."""

    def header(i):
        y, x = cells[i]
        lines = {189: ("i", 101 + (y if inline_is_y else x)), 193: ("i", 201 + 2 * (x if inline_is_y else y))}
        return lines | ({181: ("i", 10 * x), 185: ("i", 10 * y)} if located else {})

    return segy("a.sgy", np.array([CUBE[:, y, x] for y, x in cells]), header=header)


ROWS = list(itertools.product(range(3), range(6)))
SORTINGS = {
    "by inline": ROWS,
    "by crossline": sorted(ROWS, key=lambda cell: cell[::-1]),
    "to and fro": sorted(ROWS, key=lambda cell: (cell[0], (-1) ** cell[0] * cell[1])),
}


@pytest.mark.parametrize("shape", [None, CUBE.shape])
@pytest.mark.parametrize("inline_is_y", [True, False])
@pytest.mark.parametrize("sorting", SORTINGS)
def test_a_segy_cube_in_any_sorting(sorting, inline_is_y, shape):
    assert_close(wg.read_model(segy_cube(SORTINGS[sorting], inline_is_y), spacing=10, shape=shape).vp, CUBE)


def test_doubtful_segy_cubes():
    with warned("sorted by crossline, and has no coordinates"):
        assert_close(wg.read_model(segy_cube(SORTINGS["by crossline"], located=False), spacing=10).vp, CUBE)
    with warned("coordinates have x and y the other way"):
        wg.read_model(segy_cube(ROWS), spacing=10, shape=(4, 6, 3))
    with warned("coordinate falls"):
        wg.read_model(segy_cube(ROWS[::-1]), spacing=10)
    with refused("3 inlines and 6 crosslines, and its 17 traces"):
        wg.read_model(segy_cube(ROWS[1:]), spacing=10)


def table_of_nodes(header, axes="xz", skip=0):
    values = CUBE if "y" in axes else CUBE[:, :1]
    rows = [[*(positions(a)[index["zyx".index(a)]] for a in axes), values[index]] for index in np.ndindex(values.shape)]
    np.savetxt("a.txt", np.random.default_rng(0).permutation(rows)[skip:], "%g", header=header, comments="")
    return "a.txt"


@pytest.mark.parametrize(
    ("header", "axes"), [("x z vp", "xz"), ("Depth Distance Velocity", "zx"), ("# x y z vp", "xyz"), ("x z c0", "xz")]
)
def test_a_table_of_nodes_in_any_order(header, axes):
    assert_is_the_model(wg.read_model(table_of_nodes(header, axes)), len(axes))


@pytest.mark.parametrize("axes", ["xz", "xyz"])
def test_a_table_of_nodes_without_a_header(axes):
    with warned("no header.*coordinates.*columns="):
        assert_is_the_model(wg.read_model(table_of_nodes("", axes), fastest="z"), len(axes))
    assert_is_the_model(wg.read_model("a.txt", columns=[*axes, "vp"]), len(axes))


def test_a_table_of_nodes_with_every_property_and_units():
    rows = "".join(f"{x},{e},{2 + x},{1 + x},2.5\n" for x in (0, 0.5, 1) for e in (100, 0))
    model = wg.read_model(text("a.csv", f"x,elevation,Vp,Vs,Density\nkm,ft,km/s,km/s,g/cc\n{rows}"))
    assert_close([model.spacing, model.origin], [(100 * FOOT, 500), (-100 * FOOT, 0)])
    assert_close([model.vp[0], model.vs[1], model.rho[0]], [[2000, 2500, 3000], [1000, 1500, 2000], [2500] * 3])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0 0 1500\n0 5 1500\n9 0 1500\n", "no row has the position z=5, x=9"),
        ("0 0 1500\n0 5 1500\n9 0 1500\n0 5 1600\n", "lines 3 and 5 both have"),
        ("".join(f"{x} {z} 1500\n" for x in (0, 10, 30) for z in (0, 5)), "x coordinates are not evenly spaced"),
        ("0 0 1500\n0 5 -1\n9 0 1500\n9 5 1500\n", "line 3, vp is negative"),
    ],
)
def test_nodes_that_make_no_grid(rows, message):
    with refused(message):
        wg.read_model(text("a.txt", f"x z vp\n{rows}"))


GRID = ["1500,1510,1490,1530", "1600,1650,1620,1700", "2100,2200,2150,2300"]


@pytest.mark.parametrize("first", ["3,4", "12", "3", ",0,1,2,3", "z\\x,0,10,20,30", "0,1,2,3"])
def test_a_grid_under_its_shape_or_its_coordinates(first):
    rows = [f"{10 * n},{row}" for n, row in enumerate(GRID)] if first.count(",") == 4 else GRID
    with warned("coordinates or indices") if first.count(",") > 1 else nullcontext():
        model = wg.read_model(text("a.csv", "\n".join([first, *rows])), spacing=10, fastest="x")
    assert_close(model.vp, np.loadtxt(GRID, delimiter=","))


@pytest.mark.parametrize("row", ["#N/A,1600", "#DIV/0!,1600", "n/a,n/a", ",1600", "####,1600"])
@pytest.mark.parametrize("line", [1, 2, 4])
def test_a_row_with_a_missing_value_is_neither_a_comment_nor_a_title(row, line):
    rows = ["1500,1500", "1600,1600", "1700,1700"]
    with refused(f"line {line}"):
        wg.read_model(text("a.csv", "\n".join([*rows[: line - 1], row, *rows[line - 1 :]])), spacing=10, fastest="x")


def test_one_column_with_decimal_commas():
    name = text("a.txt", "1500,5\n1600,25\n1700\n1800,5\n")
    assert_close(wg.read_model(name, spacing=10, shape=(2, 2), fastest="x").vp, [[1500.5, 1600.25], [1700, 1800.5]])
    with refused("decimal marks"):
        wg.read_model(text("a.txt", "1500,5\n1600,25\n"), spacing=10, fastest="x")


@pytest.mark.parametrize("write", [npz, matlab_5, matlab_7_3, plain_hdf5])
def test_archives(write):
    assert_close(wg.read_model(write({"marm": VP}), spacing=10).vp, VP)
    assert_close(wg.read_model(write({"vel": VP.T}), spacing=10, fastest="z").vp, VP)
    assert_is_the_model(wg.read_model(write({"v": CUBE.transpose(0, 2, 1), **{a: positions(a) for a in "zyx"}})))
    model = wg.read_model(write({"Vp": VP, "Vs": VP / 2, "rho": 2200.0, "dx": 20.0, "dz": 5.0, "Q": VP}))
    assert_close([model.vs[0, 0], model.rho[0, 0], *model.spacing], [2500, 2200, 5, 20])
    name = write({"true": VP, "start": VP / 2})
    with refused("true, start|start, true"):
        wg.read_model(name, spacing=10)
    assert_close(wg.read_model(name, spacing=10, key="start").vp, VP / 2)
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    with refused("cut short"):
        wg.read_model(name, spacing=10, key="start")


def test_a_matlab_struct_and_matlabs_text():
    assert_close(wg.read_model(matlab_5({"model": {"vp": VP / 1e3, "units": "km/s"}, "note": "x"}), spacing=10).vp, VP)
    np.savetxt("a.mat", VP)
    assert_close(wg.read_model("a.mat", spacing=10, fastest="x").vp, VP)


def test_netcdf_with_named_axes_units_and_packing():
    coords = {"x": ("x", positions("x") / 1e3, {"units": "km"}), "depth": ("depth", positions("z"), {"units": "m"})}
    data = xarray.Dataset({"velocity": (("x", "depth"), VP.T / 1e3, {"units": "km s-1"})}, coords)
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}
    data.to_netcdf("a.nc", engine="h5netcdf", encoding={"velocity": packing})
    assert_is_the_model(wg.read_model("a.nc"), 2)
    data.where(data.x > 0.1).to_netcdf("a.nc", engine="h5netcdf", encoding={"velocity": packing})
    with refused("marks a missing value"):
        wg.read_model("a.nc")


def test_the_model_of_a_saved_result():
    name = Path(__file__).with_name("version1.h5")
    model, expected = wg.read_model(name), wg.load_result(name).model
    assert_close([model.vp, model.vs, model.rho], [expected.vp, expected.vs, expected.rho])
    assert (model.spacing, model.origin) == (expected.spacing, expected.origin)
