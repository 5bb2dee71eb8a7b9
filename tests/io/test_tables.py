"""Tables as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wavegpu as wg
from wavegpu._io.text import decode

WAVELET = wg.Ricker(10)


def shots_in(folder, *tables, **options):
    """Return the (x, z) of the sources and of the receivers of each shot that is read from these tables."""
    paths = [folder / f"table{number}.csv" for number in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        path.write_bytes(table if isinstance(table, bytes) else table.encode())
    shots = wg.read_shots(*paths, wavelet=WAVELET, **options)
    return [
        ([(s.x, s.z) for s in shot.sources], list(zip(shot.receivers.x, shot.receivers.z, strict=True)))
        for shot in shots
    ]


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(st.integers(-99999, 999999), st.integers(0, 9999)), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    names=st.sampled_from([("x", "z"), ("X", "Depth"), ("Source_X(m)", "SZ[m]"), ("sx", "z_m")]),
    title=st.sampled_from(["", "Línea 7, März 2024", "# exported", "sep=;"]),
    blank=st.booleans(),
    quoted=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_shots(
    tmp_path_factory, rows, marks, encoding, newline, names, title, blank, quoted
):
    cells = [names, *([f"{value / 100:.2f}".replace(".", marks[1]) for value in row] for row in rows)]
    lines = [marks[0].join(f'"{cell}"' if quoted else cell for cell in row) for row in cells]
    text = (newline + (marks[0] + newline) * blank).join([title, *lines, ""])
    shots = shots_in(tmp_path_factory.mktemp("table"), text.encode(encoding), "x,z\n0,1")
    assert [sources for sources, _ in shots] == [[(x / 100, z / 100)] for x, z in rows]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be"), ("", "cp1252")],
)
@pytest.mark.parametrize("content", ["+9.42e+00\n", "-31.1°\n974.6°\n", "dt (µs/ft)\n+0.8\n\u20130.1\n", "7"])
def test_a_short_text_that_is_nearly_all_digits_is_decoded_exactly(content, mark, encoding):
    assert decode((mark + content).encode(encoding)) == content


def test_a_row_per_trace(tmp_path):
    table = "SX SZ GX GZ\n100 5 0 8\n100 5 20 8\n200 5 40 9\n"
    assert shots_in(tmp_path, table) == [([(100, 5)], [(0, 8), (20, 8)]), ([(200, 5)], [(40, 9)])]


def test_shots_join_by_their_column_and_sources_fire_together(tmp_path):
    sources, receivers = "shot,x,z,note\nB,1,2,first\na,3,4\nB,5,6,\n", "x (km);z;Shot\n0,5;7;A\n1;8;b\n"
    assert shots_in(tmp_path, sources, receivers) == [([(1, 2), (5, 6)], [(1000, 8)]), ([(3, 4)], [(500, 7)])]


def test_offsets_move_with_the_source(tmp_path):
    shots = shots_in(tmp_path, "100 5\n200 5", "10 8\n20 8", relative=True, columns=["x", "z"])
    assert shots[1] == ([(200, 5)], [(210, 8), (220, 8)])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("# x z\n1 2\n# a remark\n", (1, 2)),
        ("x (km)  z (ft)\n1.5 10", (1500, 3.048)),
        ("x,z\nkm,m\n1.5,2", (1500, 2)),
        ('x,z\n"1,234.5",2', (1234.5, 2)),
        ("x;z\n1.234,5;2", (1234.5, 2)),
        ("x;z\n1 234,5;2", (1234.5, 2)),
        ("x,z\n\u22121.5D+2,+2", (-150, 2)),
    ],
)
def test_other_spellings(tmp_path, table, expected):
    assert shots_in(tmp_path, table, "x,z\n0,1")[0][0] == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1,2\n3,4", "no header.*columns="),
        ("x,tilt\n1,2", "no column for the sources' z: its header is 'x, tilt'"),
        ("x,z\n1,2\n3,", "line 3, a value is missing"),
        ("x,z\n1,2\nTotal,4", "line 3, 'Total' is not a number"),
        ("x,z\n1,nan", "line 2, 'nan' is not a number"),
        ("x,z\n1,5,2,5", "Line 2 has 4 cells"),
        ("x;z\n1.500;2", "line 2, '1.500' could be 1.5 or 1500.*decimal="),
        ("x;z\n1,5;2.5", "'2.5' is not a number with the decimal mark ','"),
        ("x (deg),z\n1,2", "in 'deg'"),
        ("x,x,z\n1,2,3", "2 columns are called 'x'"),
        ("x,z\n", "no rows of numbers"),
        (b"PK\x03\x04\x00\x00\x01", "binary, not text"),
        ("x,z\n1,2".encode("utf-16-le"), "text as UTF-8"),
        ("x,z\n1,2".encode("utf-16-be"), "text as UTF-8"),
        ("x,z\n1,2".encode("utf-32"), "text as UTF-8"),
        ("x,z\n1,2".encode("utf-16")[:-1], "text as UTF-8"),
        ("Süd\nx,z\n1,2".encode("cp850"), "text as UTF-8"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, table, message):
    with pytest.raises(ValueError, match=f"table0.csv: .*{message}"):
        shots_in(tmp_path, table, "x,z\n0,1")


@settings(max_examples=200)
@given(st.text(alphabet='xzs,; \t\n"#.-e0159()m', max_size=30), st.sampled_from(["", "x,z\n", "time amplitude\n"]))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_text_gives_a_result_or_a_value_error(tmp_path_factory, text, header):
    path = tmp_path_factory.mktemp("fuzz") / "a.csv"
    path.write_text(header + text)
    for read in (
        lambda: wg.read_shots(path, path, wavelet=WAVELET)[0].receivers.x,
        lambda: wg.read_wavelet(path).samples,
    ):
        try:
            assert np.isfinite(read()).all()
        except ValueError as error:
            assert "a.csv" in str(error) or "Shot" in str(error)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("0 0\n0.002 0.5\n0.004 -1.25", {}),
        ("Time (ms);Amplitude\n2;0,5\n4;-1,25", {}),
        ("pressure,t\n0,0\n0.5,0.002\n-1.25,0.004", {}),
        ("0\n0.5\n-1.25", {"sample_interval": 0.002}),
        ("amplitude\n0\n0,5\n-1,25", {"sample_interval": 0.002, "decimal": ","}),
    ],
)
def test_wavelets(tmp_path, table, options):
    (tmp_path / "w.txt").write_text(table)
    wavelet = wg.read_wavelet(tmp_path / "w.txt", **options)
    assert (list(wavelet.samples), wavelet.sample_interval) == ([0, 0.5, -1.25], 0.002)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0\n1\n0", "Pass sample_interval="),
        ("0 0\n2 1\n4 0", "may be milliseconds"),
        ("0 0\n0.001 1\n0.004 0", "rise evenly, and on line 2"),
    ],
)
def test_doubtful_wavelets(tmp_path, table, message):
    (tmp_path / "w.txt").write_text(table)
    with pytest.raises(ValueError, match=message):
        wg.read_wavelet(tmp_path / "w.txt")
