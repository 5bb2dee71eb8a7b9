"""Recognising formats that wavegpu does not read, by their contents, so that none is misread as a plain table."""

import re
import struct
from pathlib import Path

_HEAD_SIZE = 1 << 14  # bytes at the start of a file that are looked at

_AS_TABLE = "Export it as a table with {}, and add the first line 'x y elevation', or 'x y depth' if it holds depths."
_BY_GDAL = _AS_TABLE.format("`gdal_translate -of XYZ`")
_BY_OBSPY = "Read it with obspy.read, and pass its samples as arrays."

# The message for each binary format, by a pattern for its first bytes.
_BINARY = {
    rb"\x1f\x8b\x08": "It is compressed with gzip. Unpack it first.",
    rb"CDF[\x01\x02\x05]": "It is netCDF 3, which wavegpu does not read. Save a model as netCDF 4, with `nccopy -k nc4`"
    " or xarray's engine='h5netcdf'. Export a GMT grid as a table with `gmt grd2xyz`, and add the first line "
    "'x y elevation'.",
    rb"II[*+]\0|MM\0[*+]": f"It is a TIFF or a GeoTIFF, which wavegpu does not read. {_BY_GDAL}",
    rb"DS[BR]B": f"It is a Surfer grid, which wavegpu does not read. {_BY_GDAL}",
    rb"\d{6}[DRQM][ \0][ -~]{12}[\x07\x08]|\d{6}[DRQM][ \0][ -~]{12}.[\x07\x08]|MS\x03": "It is MiniSEED, which wavegpu"
    f" does not read. {_BY_OBSPY}",
}


def _keyword(name: str) -> str:
    """Return a pattern for a line that gives a keyword a number. It may be quoted, delimited or commented out."""
    return rf"""^[ \t"'#%!]*(?:{name})[ \t"',;|:]+[-+.\d]"""


# The message for each text format, by patterns that must each match a line near its top.
_TEXT = {
    (_keyword("ncols"), _keyword("nrows"), _keyword("[xy]ll(?:corner|center|centre)|cellsize")): "It is an ESRI ASCII "
    f"grid, whose rows run from north to south, and wavegpu does not read it. {_BY_GDAL}",
    tuple(map(_keyword, ("north", "south", "rows", "cols"))): "It is a GRASS ASCII grid, whose rows run from north to "
    f"south, and wavegpu does not read it. {_BY_GDAL}",
    (r"\A\W*DSAA\b",): f"It is a Surfer grid, which wavegpu does not read. {_BY_GDAL}",
    (r"^@.*, *GRID *,",): f"It is a ZMAP grid, which wavegpu does not read. {_BY_GDAL}",
    (r"^#POINTS\s*$", r"^#ROWS\s*$", r"^#GRID\s*$"): f"It is a GXF grid, which wavegpu does not read. {_BY_GDAL}",
    (r"^[ \t]*~V",): "It is a LAS well log, which wavegpu does not read. Export its depth and its curves as CSV, with "
    "their units in the header.",
    (r"\A\s*[12]\.0\s*$", r"^(?:PLANE|POINTS) +\d"): "It is a rupture in the SRF format, which wavegpu does not read. "
    "Give its subfaults as a list of wg.Source, each with a wg.MomentTensor.",
    (r"^ *Mrr:", r"^ *Mtp:"): "It is a CMTSOLUTION, which wavegpu does not read. Give it as a wg.Source in metres, "
    "with a wg.MomentTensor.",
    (r"<FDSNStationXML",): "It is StationXML, which wavegpu does not read. Project its stations to metres, and give "
    "them as a table of x, y and depth.",
}
# How many numbers are on the first lines of a tomography file: the corners, the steps, the counts and the ranges.
_TOMOGRAPHY: dict[tuple[int, ...], str] = {(4, 2, 2, 6): "SPECFEM2D", (6, 3, 3, 6): "SPECFEM3D"}


def refuse_unread_format(path: Path) -> None:
    """Raise a ValueError that names the format and a way out, if the file is in one of these formats."""
    with path.open("rb") as file:
        head = file.read(_HEAD_SIZE)
    for signature, message in _BINARY.items():
        if re.match(signature, head, re.DOTALL):
            raise ValueError(message)
    if _is_seg_2(head):
        raise ValueError(f"It is SEG-2, which wavegpu does not read. {_BY_OBSPY}")
    if re.search(rb"[\x01-\x08]", head):  # no text has these control characters
        return
    # The keywords are ASCII, so this finds them in every encoding.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    for patterns, message in _TEXT.items():
        if all(re.search(pattern, text, re.IGNORECASE | re.MULTILINE) for pattern in patterns):
            raise ValueError(message)
    _refuse_specfem_files(text)


def _refuse_specfem_files(text: str) -> None:
    """Refuse SPECFEM's files of tomography and of interfaces, which have no keywords and are known by their layout."""
    rows = [line.partition("#")[0].split() for line in text.split("\n")]
    rows = [row for row in rows if row]
    program = _TOMOGRAPHY.get(tuple(map(len, rows[:4])))
    if program:
        node_counts = rows[2]
        if all(map(str.isdigit, node_counts)):
            coordinates = "x y" if len(node_counts) == 3 else "x"
            raise ValueError(
                f"It is a tomography file of {program}, which wavegpu does not read. Put the line "
                f"'{coordinates} elevation vp vs rho' in the place of its first four lines of numbers."
            )
    elif _are_interfaces(rows):
        raise ValueError(
            "It is a file of SPECFEM2D's interfaces, which wavegpu does not read. Copy the points of each interface "
            "into a file of its own, under the line 'x elevation'. The last interface is the ground."
        )


def _is_seg_2(head: bytes) -> bool:
    """Return whether a file starts with SEG-2's descriptor: its mark, revision 1, and room for each trace's pointer."""
    for byte_order in "<>":
        mark, revision, pointer_bytes, trace_count = struct.unpack_from(f"{byte_order}4H", head.ljust(8))
        if mark == 0x3A55 and revision == 1 and pointer_bytes % 4 == 0 and 0 < 4 * trace_count <= pointer_bytes:
            return True
    return False


def _are_interfaces(rows: list[list[str]]) -> bool:
    """Return whether a count of interfaces is followed by a count of points, that many pairs, and the next count."""
    if len(rows) < 5:
        return False
    interface_count = _count_in(rows[0])
    point_count = _count_in(rows[1])
    end = 2 + point_count
    if interface_count < 2 or point_count < 2 or len(rows) <= end:
        return False
    return all(len(row) == 2 for row in rows[2:end]) and _count_in(rows[end]) > 0


def _count_in(row: list[str]) -> int:
    """Return the whole number that stands alone in a row, or 0."""
    return int(row[0]) if len(row) == 1 and re.fullmatch(r"\d{1,9}", row[0]) else 0
