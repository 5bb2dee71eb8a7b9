"""A format that is not read is refused by its contents wherever it is given, and the way out works."""

import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray

import wavegpu as wg
from tests.io.files import PULSE, RICKER, STRICT, assert_close, lines, npy, refused, segy, text
from wavegpu._job.job import JobFile

pytestmark = STRICT

# A hillside that rises to the north and the east, as (y, x) with both rising.
EAST, NORTH = 402_010 + 20.0 * np.arange(7), 5_301_010 + 20.0 * np.arange(5)
HEIGHT = 30 + 0.25 * (NORTH[:, None] - NORTH[0]) + 0.05 * (EAST - EAST[0])
ROWS = lines(HEIGHT[::-1])
ESRI = "ncols 7\nnrows 5\nxllcorner 402000\nyllcorner 5301000\ncellsize 20\nNODATA_value -9999\n" + ROWS
INTERFACES = "# interfaces\n2\n# base\n2\n0 0\n310 0\n# surface\n3\n0 180\n155 195.5\n310 211\n# elements\n12\n"
NODES = lines([(x, z, 3000 - z, 1500, 2200) for z in (0, 10, 20) for x in (0, 10)])


def seg_2(order):
    return struct.pack(f"{order}4H6B18x3I", 0x3A55, 1, 12, 3, 1, 0, 0, 1, 10, 0, 60, 160, 260) + bytes(300)


def netcdf_3():
    with scipy.io.netcdf_file("made.nc", "w") as file:
        file.createDimension("y", 5)
        file.createDimension("x", 7)
        file.createVariable("z", "f", ("y", "x"))[:] = HEIGHT
    return Path("made.nc").read_bytes()


def miniseed():
    with warnings.catch_warnings(action="ignore"):
        import obspy
    obspy.Trace(PULSE, {"station": "A", "starttime": obspy.UTCDateTime(2020, 1, 2)}).write("made.mseed", "MSEED")
    return Path("made.mseed").read_bytes()


FILES = [
    ("ESRI", ESRI),
    ("ESRI", ESRI.upper().replace("CORNER", "CENTER").replace("\n", "\r\n").encode("utf-16")),
    ("ESRI", "Hillside\n" + ESRI.replace(" ", ";").replace("\n", ";;\n")),
    ("ESRI", "# ncols 7\n# nrows 5\n# cellsize 20\n" + ROWS),
    ("GRASS", "north: 5301100\nsouth: 5301000\neast: 402140\nwest: 402000\nrows: 5\ncols: 7\n" + ROWS),
    ("Surfer", "DSAA\n7 5\n402010 402130\n5301010 5301090\n30 56\n" + ROWS),
    ("ZMAP", "! hill\n@hill, GRID, 5\n15, -9999, , 4, 1\n5, 7, 0, 120, 0, 80\n0, 0, 0\n@\n" + ROWS),
    ("GXF", "#POINTS\n7\n#ROWS\n5\n#GRID\n" + ROWS),
    ("GeoTIFF", b"II*\0" + bytes(136)),
    ("GeoTIFF", b"MM\0*" + bytes(136)),
    ("netCDF 3.*GMT", netcdf_3),
    ("LAS", "# well 7\n~Version\n VERS. 2.0 : version\n~Curve\n DEPT.M : depth\n~A\n0 152.4\n10 127\n"),
    ("SPECFEM2D's interfaces", INTERFACES),
    ("tomography file of SPECFEM2D", "# model\n0 0 10 20\n10 10\n2 3\n2980 3000 1500 1500 2200 2200\n" + NODES),
    ("tomography file of SPECFEM3D", "0 0 0 9 9 9\n9 9 9\n2 2 2\n1 2 3 4 5 6\n" + "0 0 0 3000 1500 2200\n" * 8),
    ("SEG-2", seg_2("<")),
    ("SEG-2", seg_2(">")),
    ("MiniSEED", miniseed),
    ("SRF", "2.0\nPLANE 1\n5.7 45.2 1 1 1 1\n0 90 0 0 0\nPOINTS 1\n"),
    ("CMTSOLUTION", "PDE 2001 9 9\nlatitude: 34.07\ndepth: 5.4\nMrr: 1e20\nMtp: 1e20\n"),
    ("StationXML", '<?xml version="1.0"?>\n<FDSNStationXML schemaVersion="1.1">\n'),
]


def model_under(**surfaces):
    """A model from 80 m above the sea to 200 m below it, with a column at each height of the hillside."""
    name = npy("vp.npy", np.full((15, *HEIGHT.shape), 2500.0))
    return wg.read_model(name, spacing=20, origin=(-80, NORTH[0], EAST[0]), **surfaces)


@pytest.mark.parametrize("suffix", [".asc", ".dat", ".bin", ".sgy"])
@pytest.mark.parametrize(("format", "content"), FILES, ids=[format for format, _ in FILES])
def test_it_is_named_wherever_it_is_given(format, content, suffix):
    content, name = content() if callable(content) else content, f"given{suffix}"
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    job = f'model = {{vp = "vp.npy", spacing = 20, topography = "{name}"}}\nwavelet.frequency = 9'
    for read in (
        lambda: model_under(topography=name),
        lambda: model_under(horizons=[name]),
        lambda: model_under(rho=name),
        lambda: wg.read_model(name, spacing=20, fastest="x", shape=(5, 7)),
        lambda: wg.read_model(name, spacing=20, fastest="x", format="text"),
        lambda: wg.read_wavelet(name, sample_interval=0.002),
        lambda: wg.read_shots(name, name, wavelet=RICKER, columns=["x", "z"]),
        lambda: wg.read_traces(name),
        lambda: JobFile(Path(text("job.toml", job))).model,
    ):
        with refused(f"{name}: It is .*{format}"):
            read()


def test_a_raster_that_is_exported_as_the_message_says_is_read():
    """GDAL writes the centre of each cell, from north to south."""
    rows = np.c_[np.tile(EAST, 5), NORTH[::-1].repeat(7), HEIGHT[::-1].ravel()]
    assert_close(model_under(topography=text("ground.xyz", "x y elevation\n" + lines(rows))).topography, -HEIGHT)


def test_a_tomography_file_with_the_header_that_the_message_gives_is_read():
    model = wg.read_model(text("tomo.xyz", "x elevation vp vs rho\n" + NODES))
    assert_close([*model.vp[:, 0], *model.origin], [2980, 2990, 3000, -20, 0])


def test_a_gmt_grid_in_netcdf_4():
    xarray.Dataset({"z": (("y", "x"), HEIGHT)}, {"x": EAST, "y": NORTH}).to_netcdf("g.grd", engine="h5netcdf")
    for read in (lambda: model_under(topography="g.grd"), lambda: wg.read_model("g.grd")):
        with refused("GMT grid"):
            read()


@pytest.mark.parametrize("top", ["", "lon lat elevation\n", "7 5\n", "7 5 1\n"])
def test_a_table_in_degrees(top):
    rows = np.c_[np.tile(5.5 + 0.01 * np.arange(7), 5), (45.2 - 0.01 * np.arange(5)).repeat(7), HEIGHT.ravel()]
    with refused("Longitudes and latitudes are not read"):
        model_under(topography=text("ground.topo", top + lines(rows)))


def test_positions_in_degrees():
    with refused("Latitudes and longitudes are not read"):
        wg.read_shots(text("s.csv", "lon,lat,depth\n5.7,45.2,3000\n"), "s.csv", wavelet=RICKER)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (lambda i: {73: ("i", 4000), 77: ("i", 9000), 81: ("i", 4060 + 15 * i), 85: ("i", 9080 + 20 * i)}, "vary in y"),
        (lambda i: {73: ("i", 4000), 77: ("i", 9000), 81: ("i", 4000), 85: ("i", 9080 + 20 * i)}, "vary in y"),
        (lambda i: {29: ("h", 12), 81: ("i", 10 + 2 * i)}, "other than pressure: vz"),
        (lambda i: {109: ("h", -4), 81: ("i", 10 + 2 * i)}, "first sample is at -0.004 s"),
        (lambda i: {109: ("h", 40), 81: ("i", 10 + 2 * i)}, "first sample is at 0.04 s"),
    ],
    ids=["azimuth", "due north", "geophones", "early", "late"],
)
def test_field_records_that_make_no_shots(header, message):
    traces = wg.read_traces(segy("line.sgy", np.tile(PULSE, (4, 1)), header=header))
    with refused(message):
        traces.shots(RICKER)
