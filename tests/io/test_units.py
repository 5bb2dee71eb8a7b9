"""Declared units are converted, doubtful ones are named, and the advice in a message leads to the right model."""

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import FOOT, STRICT, VP, assert_close, npy, receivers, refused, rsf, segy, text, warned

pytestmark = STRICT
SPEEDS = {"ft/s": FOOT, "ft/sec": FOOT, "Feet per second": FOOT, "fps": FOOT, "m s^-1": 1, "m/s": 1, "KM/S": 1e3}


@pytest.mark.parametrize("unit", [*SPEEDS, "km s⁻¹"])
@pytest.mark.parametrize("place", ["rsf", "title", "comment", "footer", "segy"])
def test_a_speed_in_any_spelling_and_place(unit, place):
    values = VP / SPEEDS.get(unit, 1e3)
    rows = "".join(" ".join(map(str, row)) + "\n" for row in values)
    name = {
        "rsf": lambda: rsf("a.rsf", values.T, f'unit="{unit}"'),
        "title": lambda: text("a.txt", f"Line 7\nUnits: {unit}\n{rows}"),
        "comment": lambda: text("a.txt", f"# P velocity ({unit}), 10 m apart\n{rows}"),
        "footer": lambda: text("a.txt", f"{rows}# in {unit}\n"),
        "segy": lambda: segy("a.sgy", values.T, title=f"INTERVAL VELOCITY IN {unit.upper().replace('⁻¹', '-1')}"),
    }[place]()
    assert_close(wg.read_model(name, spacing=10, fastest="x" if name == "a.txt" else None).vp, VP)


@pytest.mark.parametrize("unit", ["g/cm3", "g/cc", "gm/cm^3", "g cm-3", "g/cm³", "t/m3"])
def test_a_density_in_any_spelling(unit):
    rho = rsf("rho.rsf", np.full((6, 4), 2.25), f'unit="{unit}"')
    assert_close(wg.read_model(npy("a.npy", VP), spacing=10, rho=rho).rho, np.full((4, 6), 2250))


def test_a_slowness_is_inverted():
    assert_close(wg.read_model(rsf("a.rsf", 1e3 / VP.T, 'd1=5 d2=5 unit1=m unit2=m unit="s/km"')).vp, VP)


def test_steps_without_a_unit_are_not_metres_beside_speeds_in_feet():
    name = rsf("a.rsf", VP.T, 'd1=25 d2=25 o2=100 unit="ft/s"')
    with refused("steps are 25 x 25, with no unit.*spacing="):
        wg.read_model(name)
    assert_close(wg.read_model(name, spacing=25 * FOOT).origin, (0, 100 * FOOT))


@pytest.mark.parametrize("kind", ["segy", "rsf", "text"])
def test_lengths_in_feet_make_it_likely_that_speeds_are(kind):
    name = {
        "segy": lambda: segy("a.sgy", VP.T, {3255: ("h", 2)}),
        "rsf": lambda: rsf("a.rsf", VP.T, "d1=25 d2=25 unit1=feet unit2=ft"),
        "text": lambda: np.savetxt("a.txt", VP.T, header="Units: feet") or "a.txt",
    }[kind]()
    with warned("in feet.*read as ft/s.*units="):
        assert_close(wg.read_model(name, spacing=10, fastest="z").vp, VP * FOOT)
    assert_close(wg.read_model(name, spacing=10, fastest="z", units="m/s").vp, VP)


def test_a_declared_unit_that_the_values_belie():
    name = rsf("a.rsf", VP.T, 'd1=5 d2=5 unit="km/s"')
    with refused("says that vp is in km/s.*Pass units="):
        wg.read_model(name)
    assert_close(wg.read_model(name, units="m/s").vp, VP)


@pytest.mark.parametrize(("title", "unit"), [("Range 5000 to 15000 ft/s", "ft/s"), ("vp in km/s or in ft/s", "km/s")])
def test_a_unit_that_is_only_mentioned_converts_nothing_and_is_named(title, unit):
    np.savetxt("a.txt", VP, header=title)
    with warned(f"mentions {unit}"):
        assert_close(wg.read_model("a.txt", spacing=10, fastest="x").vp, VP)


@pytest.mark.parametrize(
    "title", ["Converted from ft/s to m/s", "John's model of the 12 km line", "crust - S, in situ"]
)
def test_words_that_declare_nothing(title):
    np.savetxt("a.txt", VP, header=title)
    assert_close(wg.read_model("a.txt", spacing=10, fastest="x").vp, VP)


@pytest.mark.parametrize(
    ("keywords", "vs", "rho"),
    [
        ({"vs": 2500, "rho": 2.4, "density_units": "g/cm3"}, 2500, 2400),
        ({"vs": 2500, "rho": 2400, "density_units": "g/cm3"}, 2500, 2400),
        ({"vs": 2.5, "rho": 2400, "vs_units": "km/s"}, 2500, 2400),
        ({"vs": 8000, "rho": 2400, "vs_units": "ft/s"}, 8000 * FOOT, 2400),
        ({"vs": 2.5, "rho": 2400, "units": "km/s"}, 2500, 2400),
        ({"vs": 2500, "rho": 2400, "units": "km/s"}, 2500, 2400),
    ],
)
def test_single_numbers(keywords, vs, rho):
    model = wg.read_model(npy("a.npy", VP / (1e3 if "units" in keywords else 1)), spacing=10, **keywords)
    assert_close([model.vp[0, 0], model.vs[0, 0], model.rho[0, 0]], [5000, vs, rho])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rho": 2.4}, "rho=2.4 .* density_units='g/cm3'"),
        ({"vs": 2.5, "rho": 2400}, "vs=2.5 .* vs_units='km/s'"),
        ({"vs": 900, "rho": 2400, "units": "ft/s"}, "vs=900 is taken in m/s"),
    ],
)
def test_doubtful_single_numbers(keywords, message):
    with warned(message):
        wg.read_model(npy("a.npy", VP), spacing=10, **keywords)


def test_a_spacing_in_km_beside_speeds_in_km_a_second():
    with warned("0.0125 looks like km"):
        wg.read_model(npy("a.npy", VP / 1e3), spacing=0.0125, units="km/s")


@pytest.mark.parametrize("vp_unit", ["m/s", "km/s"])
@pytest.mark.parametrize("vs_unit", ["m/s", "km/s"])
def test_following_each_message_gives_the_right_model(vp_unit, vs_unit):
    files = [npy(f"{n}.npy", v / SPEEDS.get(u, 1e3)) for n, v, u in (("a", VP, vp_unit), ("b", VP / 2, vs_unit))]
    known = {"spacing": 10, "units": vp_unit, "vs_units": vs_unit, "density_units": "g/cm3"}
    keywords = {"vs": files[1], "rho": npy("c.npy", VP / 2000)}
    for _ in known:
        try:
            wg.read_model(files[0], **keywords)
        except ValueError as error:
            asked = str(error).split("Pass ")[1].split("=")[0]
            keywords[asked] = known[asked]
    model = wg.read_model(files[0], **keywords)
    assert_close([model.vp, model.vs, model.rho], [VP, VP / 2, VP / 2])


def test_a_unit_meant_for_vs_does_not_make_vp_a_thousand_times_too_fast():
    with refused("vp reaches 5650, which is too much for km/s.*vs_units="):
        wg.read_model(npy("a.npy", VP), spacing=10, vs=npy("b.npy", VP / 2e3), rho=2200, units="km/s")


@pytest.mark.parametrize(
    ("top", "scales"),
    [
        ("Units: feet\nx,z", (FOOT, FOOT)),
        ("# All coordinates are in km\nx,z", (1e3, 1e3)),
        ("Line 7 (ft)\nx,z", (FOOT, FOOT)),
        ("x in km, depth in feet\nx,z", (1e3, FOOT)),
        ("x,z\n# x and z in feet", (FOOT, FOOT)),
        ("Units: km\nx,z (m)", (1e3, 1)),
        ("x,z\nkilometres,metres", (1e3, 1)),
        ("x,z\n# [km],[ft]", (1e3, FOOT)),
        ("x_km,Depth in feet", (1e3, FOOT)),
        ("The 12 km line\nx,z", (1, 1)),
    ],
)
def test_units_of_positions(top, scales):
    assert_close(receivers(f"{top}\n100,5\n200,8\n"), np.multiply([[100, 5], [200, 8]], scales))


def test_a_unit_of_something_else_converts_no_position():
    with warned("mentions ft"):
        assert_close(receivers("# 25 ft between stations\nx,z\n100,5\n"), [[100, 5]])
    assert_close(receivers("# 25 ft between stations\nx (m),z (m)\n100,5\n"), [[100, 5]])


def test_positions_that_look_like_km():
    shot = wg.Shot(wg.Source(x=1.5, z=20, wavelet=wg.Ricker(10)), wg.Receivers(x=[0.1, 2.9], z=20))
    with pytest.warns(wg.AccuracyWarning, match="look like km"):
        wg.plan(wg.Model(np.full((30, 301), 2000), 10), shot, 0.2)
