"""No row of a table of positions, of SPS or of STATIONS is dropped, added or misread in silence."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import (
    FOOT,
    RICKER,
    STRICT,
    assert_close,
    receivers,
    refused,
    sps_points,
    sps_relations,
    text,
    warned,
)
from wavegpu._job.job import JobFile
from wavegpu._problem.placing import place_shot

pytestmark = STRICT
TWO = [[100, 5], [200, 8]]  # the x and z of the two receivers that most tables here hold


@pytest.mark.parametrize(
    "content",
    [
        "x,z\n# the northern spread\n100,5\n200,8\n",
        "x z\n# x runs along the road\n100 5\n200 8\n",
        "x z\n100 5  # replanted\n200 8 % twice\n",
        "x,z,note\n100,5 # replanted, twice\n200,8,wet\n",
        'x,z\n100,5\n# replanted, "see the log\n200,8\n',
        'x,z,note\n100,5,"see the log\n200,8,and that"\n',
        'x,z,note\n100,5,"two\nlines"\n200,8,6" deep\n',
        'note,x,z\n"two\nlines",100,5\nB #2,200,8\n',
        '"Line 7\nx,z\n100,5\n200,8\n',
        "x,z\n100,5\n#150,6\n200,8\n",
        "# x z\n100,5\n200,8\n",
        "# Columns: z x\n5 100\n8 200\n",
        "# The depth of x\nz x\n5 100\n8 200\n",
        "2\nx z\n100.00 \t 5.00 \n200.00 \t 8.00 \n",
        "x,z\n2\n100,5\n200,8\n",
        "2024 3 15\nLine 7 2024\nname code x z\n----\nA a 100 5\nname code x z\nB b 200 8\n",
        "x,elevation\n100,-5\n200,-8\n",
        "x,elevation,burial\n100,10,15\n200,-6,2\n",
        "x,z,depth,elevation\n100,5,5,-5\n200,8,8,-8\n",
        "x,z,tilt\nm,m,deg\n100,5,2\n200,8,n/a\n",
        "x (m),z\n100 m,5 m\n200,8 m\n",
        "x;z\n0,1 km;500 cm\n0,2 km;800 cm\n",
        "name,x,z\n3 m mast,100,5\nB,200,8\n",
        "name x z\nm m\nA 100 5\nB 200 8\n",
        "name,x,z\nMIN,100,5\nSUM,200,8\n",
    ],
)
def test_tables_that_are_clear(content):
    assert_close(receivers(content), TWO)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,x,z\nA,100,5\nB,200,8\nTotal,300,13\n", "Line 4, 'Total', sums up"),
        ("name,x,z\nA,100,5\nSubtotal,100,5\nB,200,8\nSubtotal,200,8\nMean,150,6.5\n", "sums up"),
        ("x,z\n100,5\n200,8\nTotal,13\n", "Line 4, 'Total', sums up"),
        ("x,z\n100,5\n200,8\nExported from the field office\n", "Line 4, .* footer"),
        ("name,x,z\nA,100,5\n#2,150,6\nB,200,8\n", "Line 3 starts as a comment"),
        ("50 3\nname x z\nA 100 5\nB 200 8\n", "Line 1 lies above the header"),
        ("x,z,depth\n100,5,2\n200,8,2\n", "both z and depth"),
        ("x,depth,elevation\n100,5,312\n200,8,314\n", "both depth and elevation"),
        ("2024\nx,z\n100,5\n200,8\n", "Line 1 holds 2024 alone"),
    ],
)
def test_tables_that_need_a_choice(content, message):
    with warned(message):
        assert_close(receivers(content), TWO)


@pytest.mark.parametrize(
    ("rows", "message"), [("1,2\n3,4\n5,7\n9,13", "Line 5 .* total"), ("1,2\n3,-999.25", "line 3, -999.25 looks like")]
)
def test_suspicious_rows_are_kept_with_a_warning(rows, message):
    with warned(message):
        assert len(receivers(f"x,z\n{rows}")) == rows.count(",")


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#WERT!", "####", "n/a", "NaN", "-", "", "1O0"])
@pytest.mark.parametrize("header", ["x,z\n", ""], ids=["header", "bare"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_missing_value_names_its_line(cell, header, place):
    rows = ["100,5", "200,8"]
    with refused(f"line {place + 1 + bool(header)}"):
        receivers(header + "\n".join([*rows[:place], f"{cell},5", *rows[place:]]), columns=["x", "z"])


@pytest.mark.parametrize("rows", ["x (m),z\n100,5\n200 ft,8", "x,z\n100 ft,5\n200 m,8", "x,z\n100 ft,5\n200,8"])
def test_a_column_has_one_unit(rows):
    with refused("On line 3, x is in"):
        receivers(rows)


def test_a_count_that_is_wrong():
    assert_close(receivers("2\n100 5\n200 8\n", columns=["x", "z"]), TWO)
    with refused("Line 1 holds 3 alone, and is not the count of the 2 rows"):
        receivers("3\n100 5\n200 8\n", columns=["x", "z"])


def test_columns_for_one_table_leave_the_header_of_the_other_alone():
    sources, spread = text("s.txt", "50 5\n"), text("r.csv", "z,x\n5,100\n8,200\n")
    assert_close(wg.read_shots(sources, spread, wavelet=RICKER, columns=["x", "z"])[0].receivers.x, [100, 200])
    with warned("header calls column . '.', and columns="):
        assert_close(receivers("z,x\n100,5\n200,8\n", columns=["x", "z"]), TWO)


@pytest.mark.parametrize(
    "top", ["Station (ft),Burial (ft)", "Station,Burial\nft,ft", "ft,ft", "Station,Hole (ft)\nft,"]
)
def test_columns_keep_the_units_of_the_header(top):
    assert_close(receivers(f"{top}\n100,5\n200,8\n", columns=["x", "z"]), FOOT * np.array(TWO))


def test_the_advice_for_two_vertical_columns_works():
    sources, spread = text("s.csv", "x,z,depth\n50,310,9\n"), text("r.csv", "x,z,depth\n100,312,5\n")
    (shot,) = wg.read_shots(sources, spread, wavelet=RICKER, columns=["x", "elevation", "burial"])
    assert (shot.sources[0].z, shot.receivers.z[0]) == (-301, -307)


def x_by_shot(shots):
    """Return the x of the sources and of the receivers, for each shot."""
    return [([source.x for source in shot.sources], shot.receivers.x.tolist()) for shot in shots]


def test_shot_numbers_that_start_again_on_each_line():
    sources = text("s.csv", "line,shot,x,z\n1,1,100,5\n1,2,200,5\n2,1,300,5\n")
    spread = text("r.csv", "line,shot,x,z\n2,1,30,5\n1,1,10,5\n1,2,20,5\n")
    assert x_by_shot(wg.read_shots(sources, spread, wavelet=RICKER)) == [([100], [10]), ([200], [20]), ([300], [30])]
    with refused("Shot 1 is on several lines"):
        wg.read_shots(sources, text("r.csv", "shot,x,z\n1,10,5\n2,20,5\n"), wavelet=RICKER)
    with warned("Shot 1 comes again"):
        wg.read_shots(text("s.csv", "shot,x,z\n1,100,5\n2,200,5\n1,300,5\n"), "r.csv", wavelet=RICKER)


def test_a_line_of_receivers_does_not_split_a_shot():
    table = text("t.csv", "shot,line,sx,sz,rx,rz\n1,1,50,5,10,5\n1,2,50,5,20,5\n")
    assert x_by_shot(wg.read_shots(table, wavelet=RICKER)) == [([50], [10, 20])]


def test_a_row_per_trace_under_two_names():
    table = text("t.csv", "sx,sz,rx,rz\n50,20,100,20\n50,20,120,20\n250,20,200,20\n")
    for other in (Path(table).absolute(), text("copy.csv", Path(table).read_text())):
        assert x_by_shot(wg.read_shots(table, other, wavelet=RICKER)) == [([50], [100, 120]), ([250], [200])]


def test_many_shots_are_those_that_would_be_built_one_by_one():
    (shot, _) = wg.read_shots(text("s.csv", "x,z\n1,2\n3,4"), text("r.csv", "x,z\n5,6"), wavelet=RICKER, kind="force_z")
    expected = wg.Source(x=1, z=2, wavelet=RICKER, kind="force_z")
    assert shot.sources == (expected,) and vars(shot.sources[0]) == vars(expected)
    assert vars(shot).keys() == vars(wg.Shot(expected, shot.receivers)).keys()


@pytest.mark.parametrize(("topography", "ground"), [(-35, -35), (None, 0)])
def test_a_column_called_depth_counts_from_the_topography_or_else_is_z(topography, ground):
    model = wg.Model(np.full((12, 15), 2500.0), 20, origin=(-60, 0), topography=topography)
    (shot,) = wg.read_shots(text("s.csv", "x,depth\n50,10"), text("r.csv", "x,depth\n100,4"), wavelet=RICKER)
    assert (shot.sources[0].z, shot.receivers.z[0]) == (10, 4)

    with_another_wavelet = wg.Shot(replace(shot.sources[0], wavelet=wg.Ricker(7)), shot.receivers)
    placed_once = place_shot(model, with_another_wavelet)
    for placed in (placed_once, place_shot(model, placed_once)):
        assert (placed.sources[0].z, placed.receivers.z[0]) == (ground + 10, ground + 4)


STATIONS = (
    "S0001    AA     100.0000000   250.0000000   7.0   12.0\nS0002    AA     200.0000000   260.0000000   0.0   0.0\n"
)


def stations(content=STATIONS, sources="x,y,z\n100,100,60", **keywords):
    return wg.read_shots(text("s.csv", sources), text("STATIONS", content), wavelet=RICKER, **keywords)[0]


def test_specfem_stations_in_three_dimensions_have_y_first():
    spread = stations().receivers
    assert_close([spread.x, spread.y, spread.z], [[250, 260], [100, 200], [12, 0]])


@pytest.mark.parametrize("ground", ["hill", "first row", "air"])
def test_specfem3d_buries_its_stations_from_the_ground_whatever_their_elevation(ground):
    vp, x = np.full((12, 12, 15), 2500.0), 20.0 * np.arange(15)
    vp[:2] = 0 if ground == "air" else 2500
    model = wg.Model(vp, 20, origin=(-60, 0, 0), topography=np.tile(-0.2 * x, (12, 1)) if ground == "hill" else None)
    expected = {"hill": [-50 + 12, -52], "first row": [-60 + 12, -60], "air": [-30 + 12, -30]}[ground]
    assert_close(
        place_shot(model, stations("# name, network, y, x, the elevation and the burial\n" + STATIONS)).receivers.z,
        expected,
    )


def test_a_job_buries_specfem3d_s_stations_too():
    np.save("vp.npy", np.full((12, 12, 15), 2500.0))
    text("STATIONS", STATIONS)
    content = (
        'model = {vp = "vp.npy", spacing = 20, origin = [-60, 0, 0]}\nwavelet.frequency = 9\n'
        'sources.file = "STATIONS"\nreceivers.file = "COPY"\n'
    )
    text("COPY", STATIONS + "S0003 AA 20 20 900 5\n")
    shot = JobFile(Path(text("job.toml", content))).shots[0]
    assert_close([shot.sources[0].z, *shot.receivers.z], [-48, -48, -60, -55])


@pytest.mark.parametrize(
    "rows", ["PAS CI 34.1484 -118.1712 295.0 0.0\n", "A B 45.21 5.7 210 0\nC B 45.18 5.83 230 0\n"]
)
def test_specfem_stations_in_degrees_are_refused(rows):
    with refused("look like degrees.*columns="):
        stations(rows)
    assert_close(stations(rows, columns=["station", "network", "y", "x", "unused", "burial"]).receivers.z[0], 0)


def test_specfem_stations_with_z_in_the_place_of_the_burial():
    with refused("line 1 the burial is negative.*'elevation'"):
        stations("A B 100 200 0 -35\n")
    assert_close(
        stations("A B 100 200 0 -35\n", columns=["station", "network", "y", "x", "unused", "elevation"]).receivers.z,
        [35],
    )


def test_the_columns_of_the_sources_leave_specfem_stations_alone():
    for sources, columns in (("1 2 3 0 0 0", ["x", "y", "z", "a", "b", "c"]), ("1 2 3", ["x", "y", "z"])):
        assert_close(stations(sources=sources, columns=columns).receivers.x, [250, 260])


DENISE = ["x", "unused", "z", "delay", "frequency", "amplitude", "angle", "type"]


@pytest.mark.parametrize("between", [" ", ",", "\t"])
def test_two_tables_without_headers_may_differ_in_width(between):
    wide = text("wide.dat", "2\n60 0 12 0 8 1 0 1\n240 0 14 0 8 1 0 1\n".replace(" ", between))
    narrow = text("narrow.dat", "30 95\n70 96\n".replace(" ", between))
    shot = wg.read_shots(wide, narrow, wavelet=RICKER, columns=DENISE)[1]
    assert_close(
        [shot.sources[0].x, shot.sources[0].z, *shot.receivers.x, *shot.receivers.z], [240, 14, 30, 70, 95, 96]
    )
    shot = wg.read_shots(narrow, wide, wavelet=RICKER, columns=DENISE)[1]
    assert_close(
        [shot.sources[0].x, shot.sources[0].z, *shot.receivers.x, *shot.receivers.z], [70, 96, 60, 240, 12, 14]
    )

    with refused(r"wide.dat: It has 8 columns.*columns=\{'sources'"):
        wg.read_shots(wide, narrow, wavelet=RICKER, columns=["x", "z"])
    shot = wg.read_shots(wide, narrow, wavelet=RICKER, columns={"sources": DENISE, "receivers": ["z", "x"]})[0]
    assert_close([shot.sources[0].z, *shot.receivers.x], [12, 95, 96])


@pytest.mark.parametrize("title", ["# Receiver depth", "# x and z", "% The depth of each", "Positions along x"])
def test_a_title_with_the_name_of_a_column_is_no_header(title):
    with refused("columns="):
        receivers(f"{title}\n100 5\n200 8\n")
    assert_close(receivers(f"{title}\n100 5\n200 8\n", columns=["x", "z"]), TWO)


def test_specfem_stations_in_two_dimensions_have_z_upwards():
    with warned("SPECFEM2D.*z points up"):
        assert_close(receivers(STATIONS, "STATIONS"), [[100, -238], [200, -260]])
    columns = ["station", "network", "x", "z", "other", "more"]
    assert_close(receivers(STATIONS, "STATIONS", columns=columns), [[100, 250], [200, 260]])


SOURCES = [(7, 101, 431000, 5210000, 40, 12), (7, 102, 431050, 5210010, 42, 12)]
SPREAD = [(line, point, 431000 + point, 5210000 + line, -1041.5, 0) for line in (1, 2) for point in range(10, 20, 2)]


@pytest.mark.parametrize("revised", [True, False])
@pytest.mark.parametrize("titled", [True, False])
def test_sps_points_in_columns_that_touch(revised, titled):
    rows = [(*row[:4], -999.5, 0) for row in SPREAD]
    files = [sps_points(kind, r, revised)[0 if titled else 81 :] for kind, r in (("S", SOURCES), ("R", rows))]
    shots = wg.read_shots(text("a.s01", files[0]), text("a.r01", files[1]), wavelet=RICKER)
    assert [(s.x, s.y, s.z) for shot in shots for s in shot.sources] == [(431000, 5210000, -28), (431050, 5210010, -30)]
    assert_close(
        np.c_[shots[1].receivers.x, shots[1].receivers.y, shots[1].receivers.z], [(*r[2:4], 999.5) for r in rows]
    )


def survey(relations, revised=True, **keywords):
    spread = [(*row[:4], 41.5, 0) for row in SPREAD]
    files = (
        text("a.sps", sps_points("S", SOURCES, revised, **keywords)),
        text("a.rps", sps_points("R", spread, revised)),
    )
    return wg.read_shots(*files, relations=text("a.xps", sps_relations(relations, revised)), wavelet=RICKER)


LIVE = [(1, 7, 102, 1, 3, 1, 1, 10, 14), (1, 7, 102, 4, 7, 3, 2, 18, 16), (2, 7, 101, 1, 1, 1, 2, 12, 12)]


@pytest.mark.parametrize("revised", [True, False])
def test_sps_relations_give_each_record_its_live_receivers(revised):
    first, second = survey(LIVE, revised)
    assert (first.sources[0].x, second.sources[0].x) == (431050, 431000)
    assert_close([first.receivers.x - 431000, first.receivers.y - 5210000], [[10, 12, 14, 18, 16], [1, 1, 1, 2, 2]])
    assert_close([second.receivers.x, second.receivers.y], [[431012], [5210002]])


@pytest.mark.parametrize(
    ("headers", "scale"),
    [
        ([("H20 Description of grid units", "Feet")], FOOT),
        ([("H200Description of grid units", "American Feet"), ("H201Factor to metre", "0.30480061")], 0.30480061),
    ],
)
def test_sps_in_feet(headers, scale):
    source = survey(LIVE, headers=headers)[1].sources[0]
    np.testing.assert_allclose([source.x, source.z], [431000 * scale, -28 * scale], rtol=1e-12)


def test_sps_that_does_not_hold_together():
    with warned("1 of the 2 sources are in no relation record"):
        survey(LIVE[:2])
    with refused("a.xps: Line 1 names line 1, point 11, index 1, which the R file does not have"):
        survey([(1, 7, 101, 1, 5, 1, 1, 10, 14)])
    with refused("a.sps: It is SPS, and has no R records"):
        wg.read_shots("a.sps", wavelet=RICKER)
    with refused("line 3, the easting in columns 47 to 55"):
        wg.read_shots(text("a.sps", sps_points("S", SOURCES).replace("431050", "43I050")), "a.rps", wavelet=RICKER)
