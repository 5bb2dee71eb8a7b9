"""Nothing that an archive holds of a model is dropped, and nothing is taken for what it is not."""

import dataclasses
import itertools
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import wavegpu as wg
from tests.io.files import (
    ARCHIVES,
    STRICT,
    assert_close,
    lines,
    matlab_5,
    matlab_7_3,
    npy,
    npz,
    plain_hdf5,
    refused,
    rsf,
    segy,
    text,
    warned,
)
from wavegpu._job.job import JobFile

pytestmark = STRICT
Z, X = 10.0 * np.indices((24, 32))
VP = 2000 + Z + 0.25 * X
GROUND = 42 + 15 * np.sin(X[0] / 60)
FLOOR = 150 + 0.1 * X[0]


def netcdf(variables, **coordinates):
    xarray.Dataset(variables, coordinates).to_netcdf("a.nc", engine="h5netcdf")
    return "a.nc"


@pytest.mark.parametrize("write", ARCHIVES)
@pytest.mark.parametrize(
    ("stored", "horizons"),
    [
        ({"horizons": np.array([FLOOR, FLOOR + 30])}, [FLOOR, FLOOR + 30]),
        ({"horizons": np.c_[FLOOR, FLOOR + 30]}, [FLOOR, FLOOR + 30]),
        ({"horizons": FLOOR[None]}, [FLOOR]),
        ({"Horizon2": FLOOR, "Horizon10": FLOOR + 30}, [FLOOR, FLOOR + 30]),
        ({"horizons": np.array([155.0, 185.0])}, [155 + 0 * FLOOR, 185 + 0 * FLOOR]),
        ({"horizons_km": 0.155}, [155 + 0 * FLOOR]),
    ],
)
def test_surfaces(write, stored, horizons):
    model = wg.read_model(write({"marm": np.where(Z < GROUND, np.nan, VP), "topography": GROUND, **stored}), spacing=10)
    assert_close([model.topography, *model.horizons], [GROUND, *horizons])
    assert_close(model.vp[Z > GROUND], VP[Z > GROUND])


def test_surfaces_in_cell_arrays_structs_and_groups():
    cells = np.array([FLOOR, 205.0], object)
    for write in (
        lambda: matlab_5({"vp": VP, "topography": GROUND[:, None], "horizons": cells}),
        lambda: matlab_7_3({"vp": VP, "topography": GROUND, "horizons": list(cells)}),
        lambda: matlab_5({"model": {"vp": VP, "topography": GROUND, "horizons": {"a": FLOOR, "b": 205.0}}}),
        lambda: plain_hdf5({"model/vp": VP, "surfaces/topography": GROUND, "horizons/a": FLOOR, "horizons/b": 205}),
    ):
        model = wg.read_model(write(), spacing=10)
        assert_close([model.topography, *model.horizons], [GROUND, FLOOR, 205 + 0 * FLOOR])
    name = plain_hdf5({"flat/vp": VP, "hilly/vp": VP, "hilly/topography": GROUND})
    assert wg.read_model(name, spacing=10, key="flat/vp").topography is None


@pytest.mark.parametrize("write", ARCHIVES)
def test_a_surface_that_does_not_fit_is_refused_unless_a_keyword_takes_its_place(write):
    name = write({"vp": VP, "topography": GROUND[1:]})
    with refused(r"topography has the shape .*pass topography="):
        wg.read_model(name, spacing=10)
    assert_close(wg.read_model(name, spacing=10, topography=GROUND).topography, GROUND)


@pytest.mark.parametrize("write", ARCHIVES)
def test_a_surface_is_mirrored_and_scaled_with_its_model(write):
    name = write({"vp": VP.T[::-1], "x": X[0, ::-1] / 1e3, "z": Z[:, 0] / 1e3, "topography": GROUND[::-1] / 1e3})
    model = wg.read_model(name, spacing=10)
    assert_close(model.vp[Z > GROUND], VP[Z > GROUND])
    assert_close(model.topography, GROUND)


@pytest.mark.parametrize("order", list(itertools.permutations("zyx")), ids="".join)
@pytest.mark.parametrize("write", ["netcdf", *ARCHIVES])
def test_a_surface_in_three_dimensions_follows_the_axes_of_its_model(write, order):
    places = {"z": 10.0 * np.arange(9), "y": 10.0 * np.arange(5), "x": 10.0 * np.arange(5 if write == "netcdf" else 6)}
    ground = 5 + 0.3 * places["y"][:, None] + 0.1 * places["x"]
    data = xarray.Dataset(
        {"vp": (("z", "y", "x"), np.full((9, *ground.shape), 2e3)), "topography": (("y", "x"), ground)}
    )
    data["horizons"] = (("horizon", "y", "x"), np.array([ground + 30, ground + 45]))
    data = data.assign_coords(places).isel(y=slice(None, None, -1))
    if write == "netcdf":  # its surfaces keep their own order
        name = netcdf(data.assign(vp=data.vp.transpose(*order)).data_vars)
    else:
        name = write({key: values.to_numpy() for key, values in data.transpose("horizon", *order).variables.items()})
    model = wg.read_model(name)
    assert_close([model.topography, *model.horizons], [ground, ground + 30, ground + 45])


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("count", [1, 2])
def test_a_model_comes_back_whole_from_its_own_netcdf(ndim, count):
    vp = VP[:16, :12] if ndim == 2 else np.repeat(VP[:16, None, :12], 12, 1)
    ground = np.broadcast_to(GROUND[:12] - 30, vp.shape[1:])
    surfaces = {"topography": ground, "horizons": [ground + 60, 105][:count], "origin": (-30, 0, 0)[:ndim]}
    model = wg.Model(vp, 10, rho=2000, qp=50, q_frequency=7, delta=-0.05, **surfaces)
    place = {"y": 55} if ndim == 3 else {}
    shot = wg.Shot(wg.Source(x=30, z=60, wavelet=wg.Ricker(8), **place), wg.Receivers(x=90, z=60, **place))
    result = wg.simulate(wg.Model(vp, 10), shot, 0.01, spacing="model", backend="numpy", tolerance=0.5)
    dataclasses.replace(result, model=model).to_xarray().to_netcdf("shot.nc", engine="h5netcdf")
    loaded = JobFile(Path(text("job.toml", 'model.vp = "shot.nc"\nwavelet.frequency = 9'))).model
    assert_close([loaded.topography, *loaded.horizons], [model.topography, *model.horizons])
    assert_close(list(loaded._arrays.values()), list(model._arrays.values()))
    assert (loaded.q_frequency, loaded.origin, loaded.spacing) == (7, model.origin, model.spacing)


def test_netcdf_says_the_direction_and_the_unit_of_a_surface():
    ground = ("x", -GROUND / 1e3, {"units": "km", "positive": "up"})
    assert_close(wg.read_model(netcdf({"vp": (("z", "x"), VP), "topography": ground}), spacing=10).topography, GROUND)


def test_the_numbers_of_the_horizons_are_no_horizons():
    name = netcdf({"vp": (("z", "x"), VP), "horizons": (("horizon", "x"), [FLOOR, FLOOR + 30])}, horizon=[1, 2])
    assert_close(wg.read_model(name, spacing=10).horizons, [FLOOR, FLOOR + 30])


def test_latitudes_that_fall_do_not_mirror_a_model():
    cube = 2000 + np.arange(60.0).reshape(3, 4, 5)
    places = {"depth": [0, 1, 2], "latitude": [45.3, 45.2, 45.1, 45], "longitude": 5 + 0.1 * np.arange(5)}
    name = netcdf({"vp": (("longitude", "latitude", "depth"), cube[:, ::-1].T)}, **places)
    with refused("Pass spacing="):
        wg.read_model(name)
    assert_close(wg.read_model(name, spacing=1000).vp, cube)


@pytest.mark.parametrize("inside", [True, False], ids=["stored ground", "given ground"])
@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f8", {"_FillValue": -9999.0}),
        ("f4", {"missing_value": 1e20}),
        ("f4", {"missing_value": [-1.0, -999.9]}),
        ("i2", {"_FillValue": 32767, "scale_factor": 0.5}),
    ],
)
def test_a_marked_fill_value_may_stand_above_the_ground_only(dtype, attributes, inside):
    fill = np.ravel(next(iter(attributes.values())))[-1]
    with h5py.File("a.nc", "w") as file:
        for name, values in (("vp", VP), ("rho", VP + 100)):
            values = values / attributes.get("scale_factor", 1)
            file.create_dataset(name, data=np.where(Z < GROUND, fill, values).astype(dtype)).attrs.update(attributes)
        file.update({"topography": GROUND} if inside else {})
    model = wg.read_model("a.nc", spacing=10, topography=None if inside else GROUND)
    assert_close([model.vp[Z > GROUND], model.rho[Z > GROUND]], [VP[Z > GROUND], VP[Z > GROUND] + 100])
    with refused("missing values .* reach under the ground"):
        wg.read_model("a.nc", spacing=10, topography=GROUND - 15)


@pytest.mark.parametrize("fill", [np.nan, -9999, -999.25, 1e30, 99999])
@pytest.mark.parametrize("form", ["npy", "mat", "raw", "rsf", "grid", "nodes"])
def test_a_fill_value_that_is_not_marked_may_stand_above_the_ground(form, fill):
    vp = np.where(Z < GROUND, fill, VP)
    name = {
        "npy": lambda: npy("a.npy", vp),
        "mat": lambda: matlab_5({"vp": vp}),
        "raw": lambda: vp.astype(">f4").tofile("a.bin") or "a.bin",
        "rsf": lambda: rsf("a.rsf", vp, ""),
        "grid": lambda: text("a.txt", lines(vp)),
        "nodes": lambda: text("a.txt", "x z vp\n" + lines(np.c_[X.ravel(), Z.ravel(), vp.ravel()])),
    }[form]()
    keywords = {"spacing": 10, "shape": VP.shape, "fastest": "x"}
    assert_close(wg.read_model(name, topography=GROUND, **keywords).vp[Z > GROUND], VP[Z > GROUND])
    with refused("under the ground|positive"):
        wg.read_model(name, topography=GROUND - 15, **keywords)


@pytest.mark.parametrize("air", [340, 9999])
def test_the_air_does_not_decide_the_unit(air):
    with refused("Pass units="):
        wg.read_model(npy("a.npy", np.where(Z < GROUND, air, VP / 1e3)), spacing=10, topography=GROUND)


def test_only_a_value_may_be_missing_and_not_a_depth():
    with refused("line 2, z is not a number"):
        wg.read_model(text("a.txt", "z vp\nnan 1500\n300 2500\n"), spacing=10, shape=VP.shape, topography=GROUND)


def test_a_missing_anisotropy_under_the_ground_is_no_number():
    with refused("delta.* nan"):
        delta = text("d.txt", lines(np.where(Z == 100, np.nan, 0.1)))
        wg.read_model(npy("a.npy", VP), spacing=10, fastest="x", topography=GROUND, epsilon=0.2, delta=delta)


@pytest.mark.parametrize("link", ["soft", "hard", "to a link", "group"])
def test_links_within_an_hdf5_file_are_followed(link):
    with h5py.File("a.h5", "w") as file:
        file.update({"runs/last/vp": VP, "runs/last/vs": VP / 2, "runs/last/rho": 2200.0, "runs/loop": file["/"]})
        if link == "group":
            file["current"] = h5py.SoftLink("/runs/last")
        for name in () if link == "group" else ("vp", "vs", "rho"):
            file[f"{name}_link"] = h5py.SoftLink(f"/runs/last/{name}")
            target = f"/{name}_link" if link == "to a link" else f"/runs/last/{name}"
            file[name] = file[target] if link == "hard" else h5py.SoftLink(target)
    assert_close(wg.read_model("a.h5", spacing=10).vs, VP / 2)


@pytest.mark.parametrize("name", ["vp", "vs", "qp", "topography"])
@pytest.mark.parametrize("link", [h5py.SoftLink("/gone"), h5py.ExternalLink("b.h5", "/v"), "itself"])
def test_a_link_that_is_not_followed_is_named(name, link):
    with h5py.File("b.h5", "w") as file:
        file["v"] = VP / 2
    link = h5py.SoftLink(f"/{name}") if link == "itself" else link
    with refused(f"Its {name} is a link to"):
        wg.read_model(plain_hdf5({"vp": VP, "rho": 2200.0, name: link}), spacing=10)
    assert_close(wg.read_model(plain_hdf5({"marm": VP, "notes": link}), spacing=10).vp, VP)


@pytest.mark.parametrize("write", ARCHIVES)
def test_the_other_properties_in_any_spelling(write):
    model = wg.read_model(write({"Vp": VP, "VS": VP / 2, "density_g_cc": 2.2, "Qp": 80.0}), spacing=10)
    assert_close([model.vs[0, 0], model.rho[0, 0], model.qp[0, 0]], [1000, 2200, 80])


@pytest.mark.parametrize("write", ARCHIVES)
def test_a_property_that_cannot_be_used_is_not_left_out(write):
    with refused("real numbers"):
        wg.read_model(write({"vp": VP, "rho": 2200.0, "vs": VP * (0.5 + 0.01j)}), spacing=10)
    name = write({"vp": VP, "rho": 2200.0, "vs": VP[1:] / 2})
    with refused("vs has the shape .* Pass vs= in its place, or key='vp'"):
        wg.read_model(name, spacing=10)
    assert wg.read_model(name, spacing=10, vs=900).vs[0, 0] == 900
    with warned("not used"):
        assert wg.read_model(name, spacing=10, key="vp").vs is None


@pytest.mark.parametrize("write", ARCHIVES)
@pytest.mark.parametrize(
    ("name", "held"), [("rho", "rho"), ("Density_true", "rho"), ("rho0", "rho"), ("vsInit", "vs"), ("qp", "qp")]
)
def test_another_property_is_not_taken_for_vp(write, name, held):
    path = write({name: VP, "spacing": 10.0})
    with refused(f"holds {held}, and not vp.*key='{name}'"):
        wg.read_model(path, units="m/s")
    model = wg.read_model(path, key=name)
    assert_close(model.vp, VP)
    assert [*model._arrays] == ["vp"]


@pytest.mark.parametrize("write", ARCHIVES)
def test_a_file_of_vp_is_not_taken_for_another_property(write):
    first = npy("vp.npy", 2 * VP)
    with refused("holds vp, and not rho"):
        wg.read_model(first, spacing=10, rho=write({"vp_true": VP}))
    assert_close(wg.read_model(first, spacing=10, rho=2000, vs=write({"velocity": VP})).vs, VP)


@pytest.mark.parametrize(
    "write",
    [
        lambda: netcdf({"data": (("z", "x"), VP, {"units": "kg m-3"})}),
        lambda: netcdf({"data": (("z", "x"), VP, {"long_name": "Bulk density"})}),
        lambda: rsf("a.rsf", VP, 'label="Density"'),
        lambda: rsf("a.rsf", VP, 'unit="kg/m3"'),
        lambda: segy("a.sgy", VP, title="DENSITY MODEL OF LINE 7"),
        lambda: text("a.txt", "# Line 7, in kg/m3\n" + lines(VP)),
        lambda: text("a.txt", "x z rho_true\n" + lines(np.c_[X.ravel(), Z.ravel(), VP.ravel()])),
    ],
)
def test_a_density_that_is_labelled_so_is_not_taken_for_vp(write):
    with refused("holds rho, and not vp"):
        wg.read_model(write(), spacing=10, fastest="x")
    assert_close(wg.read_model(npy("vp.npy", VP), spacing=10, fastest="x", rho=write()).rho, VP)


@pytest.mark.parametrize("title", ["Velocity from a high density survey", "Vp vs depth", "Density is constant\n# Vp"])
def test_a_title_that_only_mentions_another_property(title):
    assert_close(wg.read_model(text("a.txt", f"# {title}\n{lines(VP)}"), spacing=10, fastest="x").vp, VP)


def test_one_file_may_give_both_qs():
    model = wg.read_model(npy("vp.npy", VP), spacing=10, vs=900, rho=2000, qp=npz({"Q": VP / 50}), qs="a.npz")
    assert_close([model.qp, model.qs], [VP / 50] * 2)


def test_the_spacing_of_a_numpy_archive_comes_before_its_vectors():
    model = wg.read_model(npz({"vp": VP, "spacing": 0.5, "x": X[0] ** 2, "z": Z[:, 0], "note": "text"}))
    assert (model.spacing, model.origin) == ((0.5, 0.5), (0, 0))


JUDI = {"n": np.array(VP.shape[::-1]), "d": np.array([10.0, 10.0]), "o": np.zeros(2)}


@pytest.mark.parametrize("write", ARCHIVES)
@pytest.mark.parametrize(
    ("variables", "unit"),
    [({"m": 1e6 / VP**2, **JUDI}, "s2/km2"), ({"slowness": 1e3 / VP}, "s/km"), ({"sloth": VP**-2}, "s^2/m^2")],
)
def test_a_slowness_is_not_read_in_a_unit_of_speed(write, variables, unit):
    for keywords in ({}, {"units": "km/s"}):
        with refused("slowness or its square.*units=, one of 's/m'"):
            wg.read_model(write(variables), spacing=10, **keywords)
    assert_close(wg.read_model(write(variables), spacing=10, units=unit).vp, VP)


def test_a_squared_slowness_that_gives_its_unit():
    assert_close(wg.read_model(netcdf({"m": (("z", "x"), 1e6 / VP**2, {"units": "s2 km-2"})}), spacing=10).vp, VP)
    assert_close(
        wg.read_model(rsf("a.rsf", 1e6 / VP.T**2, 'label="Squared slowness" unit="s^2/km^2"'), spacing=10).vp, VP
    )


def test_small_values_without_a_name_may_be_slownesses():
    with refused("If it is a slowness or its square"):
        wg.read_model(npy("a.npy", 1e6 / VP**2), spacing=10)
    with refused("too little for km/s.*slowness"):
        wg.read_model(npy("a.npy", 1 / VP), spacing=10, units="km/s")
