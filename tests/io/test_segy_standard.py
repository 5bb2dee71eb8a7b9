"""The fields of SEG-Y's revisions 1 and 2. A field is given as {first byte: (struct's code, value)}."""

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import PULSE, RICKER, STRICT, assert_close, packed, refused, segy, warned

pytestmark = STRICT
GATHER = np.arange(1, 4)[:, None] * PULSE
REVISION_2 = {3297: ("I", 0x01020304), 3501: ("B", 2), 3513: ("Q", len(GATHER))}


@pytest.mark.parametrize(("revision", "scalar", "start"), [(0, -10, 0.25), (1, -10, 0.025), (1, 10, 2.5), (2, 0, 0.25)])
def test_the_time_scalar_counts_from_revision_1(revision, scalar, start):
    name = segy("a.sgy", GATHER, {3501: ("B", revision)}, header=lambda _: {109: ("h", 250), 215: ("h", scalar)})
    assert wg.read_traces(name).start == pytest.approx(start)


@pytest.mark.parametrize("code", [*range(2, 11), *range(18, 23)])
@pytest.mark.parametrize("row", [0, 1])
def test_dead_and_auxiliary_traces_are_not_receivers(code, row):
    def header(i):
        return {29: ("h", code), 109: ("h", 50)} if i == row else {29: ("h", 1), 73: ("i", 50), 81: ("i", 100 * i)}

    traces = wg.read_traces(segy("a.sgy", GATHER, header=header))
    assert_close(traces.data, GATHER)
    with warned(f"1 dead or auxiliary traces are left out: {traces.component[row]}"):
        (shot,), (gather,) = traces.shots(RICKER)
    assert_close(shot.receivers.x, np.delete([0, 100, 200], row))
    assert_close(gather, np.delete(GATHER, row, 0))


@pytest.mark.parametrize(
    ("codes", "unit", "names"),
    [
        ((0, 1, 11), 1, ["pressure"] * 3),
        ((12, 13, 14), 0, ["vz", "vy", "vx"]),
        ((12, 1, 14), 7, ["az", "motion", "ax"]),
        ((15, 16, 17), 6, ["vertical", "transverse", "radial"]),
        ((-1, 1, 109), 0, ["code -1", "pressure", "code 109"]),
    ],
)
def test_components_keep_their_names(codes, unit, names):
    traces = wg.read_traces(
        segy("a.sgy", GATHER, header=lambda i: {29: ("h", codes[i]), 203: ("h", unit), 73: ("i", 5)})
    )
    assert traces.component.tolist() == names
    if set(names) != {"pressure"}:
        with refused("components other than pressure"):
            traces.shots(RICKER)


@pytest.mark.parametrize(
    ("binary", "keywords"),
    [
        ({3507: ("i", 1)}, {"extension": lambda _: bytes(232) + b"SEG00001"}),
        ({3507: ("i", 2)}, {"extension": lambda _: b"\xff" * 232 + b"PRIVATE1" + bytes(240)}),
        ({3502: ("B", 1), 3507: ("h", 1), 3509: ("h", 9)}, {"extension": lambda _: bytes(240)}),
        ({3529: ("i", 1)}, {"trailer": b"((SEG: EndText))".ljust(3200)}),
        ({3529: ("i", -1)}, {"trailer": bytes(6400)}),
        ({3521: ("Q", 3600), 3505: ("h", 4)}, {}),
    ],
)
def test_revision_2_around_the_traces(binary, keywords):
    traces = wg.read_traces(segy("a.sgy", GATHER, REVISION_2 | binary, **keywords))
    assert_close(traces.data, GATHER)
    assert traces.sample_interval == 0.002


@pytest.mark.parametrize("microseconds", [62.5, 0.25, 100_000])
def test_extended_counts_and_intervals(microseconds):
    data = np.arange(3 * 70_000.0).reshape(3, -1)
    short_interval = ("H", int(microseconds) % 65536)
    binary = REVISION_2 | {3269: ("I", 70_000), 3273: ("d", microseconds), 3217: short_interval}
    traces = wg.read_traces(segy("a.sgy", data, binary, header=lambda _: {117: short_interval}))
    assert_close(traces.data, data)
    assert traces.sample_interval == pytest.approx(microseconds / 1e6)


def test_the_extended_trace_header_comes_before_the_standard_one():
    def extension(i):
        return packed(240, {17: ("q", 2**40), 113: ("d", 431000.125 + i), 145: ("d", 62.5), 233: ("8s", b"SEG00001")})

    name = segy(
        "a.sgy",
        GATHER,
        REVISION_2 | {3507: ("i", 1)},
        header=lambda _: {73: ("i", 7), 81: ("i", 9)},
        extension=extension,
    )
    traces = wg.read_traces(name)
    assert (traces.record[0], traces.source_x[0], traces.receiver_x[2]) == (2**40, 7, 431002.125)
    assert traces.sample_interval == 62.5e-6


def test_fewer_traces_than_revision_2_counts():
    with refused("says 3 traces, and it has 2"):
        wg.read_traces(segy("a.sgy", GATHER[:2], REVISION_2))


@pytest.mark.parametrize("blank", [b"\x40", b" "], ids=["EBCDIC", "ASCII"])
@pytest.mark.parametrize(("first", "count"), [(3261, 240), (3273, 8), (3505, 96), (3521, 8)])
def test_blanks_in_the_wide_fields_of_revision_2_say_nothing(blank, first, count):
    traces = wg.read_traces(segy("a.sgy", GATHER, {3501: ("B", 2), first: (f"{count}s", blank * count)}))
    assert_close(traces.data, GATHER)
    assert traces.sample_interval == 0.002


@pytest.mark.parametrize("left_over", [{3261: ("240s", b"\x41\x42" * 120)}, {3273: ("q", 2000)}])
def test_other_bytes_that_were_left_in_the_wide_fields_are_no_interval(left_over):
    assert wg.read_traces(segy("a.sgy", GATHER, {3501: ("B", 2)} | left_over)).sample_interval == 0.002


@pytest.mark.parametrize("blank", [b"\x40", b" "], ids=["EBCDIC", "ASCII"])
def test_blanks_in_the_trace_headers_say_nothing(blank):
    def header(i):
        return {73: ("i", 7), 81: ("i", 9 + i), 109: ("h", 4), 69: ("4s", 4 * blank), 181: ("60s", 60 * blank)}

    name = segy(
        "a.sgy", GATHER, REVISION_2 | {3507: ("i", 1)}, header=header, extension=lambda _: 232 * blank + b"SEG00001"
    )
    traces = wg.read_traces(name)
    assert_close(
        [traces.sample_interval, traces.start, traces.source_x[0], *traces.receiver_x], [0.002, 0.004, 7, 9, 10, 11]
    )
