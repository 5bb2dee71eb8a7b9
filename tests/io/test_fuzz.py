"""Damaged files give a result or a ValueError that names them, and never a hang or another exception."""

import faulthandler
import random
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import CUBE, PULSE, RICKER, VP, rsf, segy, sps_points, sps_relations, text
from tests.support import slow

pytestmark = [pytest.mark.usefixtures("in_empty_folder"), pytest.mark.filterwarnings("ignore::UserWarning")]

FRAGMENTS = [
    *" \t\n,;|\"'#%!=.-+e0129xz()[]\0é",
    "nan",
    "1e308",
    "1e999",
    "-1e308",
    "9" * 30,
    "#N/A",
    "Total",
    "km",
    " ft/s",
]
FRAGMENTS += ["\n\n", "---", "shot", "line", "depth", "vp", "n3=2", "label1=x", "unit1=s", "Units: ", "1e-320", "Mean"]
POINTS = [(7, n, 431000 + n, 5210000, 40, 2) for n in range(1, 4)]
TEXTS = {
    "a.csv": 'Line 7 (ft)\n3\nshot,line,name,x,z,depth\n,,,km,m,m\n1,1,"A, a",1.5,2,2\n2,1,B,3,4,4 # ok\n1,2,C,5,6,6\n',
    "a.txt": "# sx sz rx rz\n1 2 3 4\n1 2 5 6\n7 8 9 10\n",
    "STATIONS": "S1 AA 10.5 20.5 0.0 1.0\nS2 AA 30.5 40.5 0.0 1.0\n",
    "w.csv": "time (ms);amplitude\n-2;0\n0;1,5\n2;-0,5\n4;0\n",
    "grid.csv": "Units: km/s\n3,3\n1.5,1.6,1.7\n1.8,1.9,2.0\n2.1,2.2,2.3\n",
    "nodes.txt": "x z vp\n0 0 1500\n0 5 1600\n5 0 1700\n5 5 1800\n",
    "log.txt": "depth vp vs rho\n0 1500 0 1000\n1 1500 0 1000\n1 2000 900 2000\n2 2100 950 2050\n50 2500 1200 2100\n",
    "ground.txt": "# Ground elevation\n2 2\n0 0 -5\n20 0 -6\n0 20 -7\n20 20 -8\n",
    "stf.txt": "# Moment time history\n5\n0.002\n0\n0.5\n1\n0.5\n0\n",
    "a.nd": "0 4 2 2.2 500 200\n2.5 5 2.5 2.7\nmantle\n2.5 7 4 3\n",
    "a.sps": sps_points("S", POINTS) + sps_points("R", POINTS) + sps_relations([(1, 7, 1, 1, 3, 1, 7, 1, 3)]),
    "a.rsf": 'n1=4 n2=6 d1=5 d2=0.02 o2=1 unit2=km label2="Offset" unit="m/s" data_format="native_float" in="b.rsf@"\n',
}


def models(name):
    yield lambda: wg.read_model(name).vp
    yield lambda: wg.read_model(name, spacing=10, fastest="x").vp
    yield lambda: wg.read_model(name, spacing=10, shape=(4, 3)).vp


def readers(name):
    """Yield a call for each way in which a user could have this file read."""
    yield from models(name)
    yield lambda: wg.read_wavelet(name).samples
    yield lambda: wg.read_wavelet(name, sample_interval=0.002).samples
    yield lambda: wg.read_model(name, spacing=10, shape=(4, 3), fastest="x", topography=5).vp
    for shape in ((4, 3), (4, 3, 3)):
        np.save("vp.npy", np.full(shape, 2000.0))
        yield lambda: wg.read_model("vp.npy", spacing=10, horizons=[name]).horizons[0]
    if name.endswith((".sgy", ".rsf")):
        yield lambda: wg.read_traces(name).shots(RICKER, 3)[0][0].receivers.x
    else:
        yield lambda: wg.read_shots(name, wavelet=RICKER)[0].receivers.x
        yield lambda: wg.read_shots("s.csv", name, wavelet=RICKER, relative=True)[0].receivers.x
        yield lambda: wg.read_shots(name, name, wavelet=RICKER, columns=["x", "z"])[0].receivers.x
    if name == "a.sps":
        yield lambda: wg.read_shots(name, relations=name, wavelet=RICKER)[0].receivers.x


def assert_read_or_refused(name):
    faulthandler.dump_traceback_later(60, exit=True, file=2)
    try:
        for read in readers(name):
            try:
                assert np.isfinite(read()).all()
            except ValueError as error:
                assert any(word in str(error) for word in (name, "Shot", "receiver", "source")), Path(name).read_bytes()
    finally:
        faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize("rounds", [10, slow(1500)])
@pytest.mark.parametrize("name", TEXTS)
def test_text(name, rounds):
    rng = random.Random(name)
    text("s.csv", "x,z\n1,2\n")
    rsf("b.rsf", VP.T, "")
    for _ in range(rounds):
        content = TEXTS[name]
        for _ in range(rng.randint(1, 5)):
            start = rng.randrange(len(content) + 1)
            end = start + rng.choice([0, 0, 1, 1, 3, 12, 40])
            content = content[:start] + rng.choice([rng.choice(FRAGMENTS), "", 2 * content[start:end]]) + content[end:]
        assert_read_or_refused(text(name, content))


@pytest.mark.parametrize("rounds", [10, slow(1500)])
@pytest.mark.parametrize("revision", [0, 1, 2])
def test_segy_headers(revision, rounds):
    def header(i):
        return {29: ("h", 1), 73: ("i", 5), 81: ("i", i), 181: ("i", i % 6), 189: ("i", i // 6), 193: ("i", i % 6)}

    more = {"extension": lambda _: bytes(240)} if revision == 2 else {}
    binary = {3501: ("B", revision)} | ({3507: ("i", 1), 3513: ("Q", 18)} if revision == 2 else {})
    whole = Path(segy("a.sgy", CUBE.reshape(4, -1).T, binary, header=header, **more)).read_bytes()
    rng, size = random.Random(revision), (len(whole) - 3600) // 18
    places = [*range(3216, 3226), *range(3254, 3300), *range(3500, 3532)]
    for _ in range(rounds):
        raw = bytearray(whole)
        for _ in range(rng.randint(1, 4)):
            value, byte = rng.choice([0, 1, 2, 127, 128, 255, rng.randrange(256)]), rng.randrange(size)
            for place in rng.choice([[rng.choice(places)], [3600 + byte], range(3600 + byte, len(raw), size)]):
                raw[place] = value
        Path("a.sgy").write_bytes(raw[: rng.choice([None, None, None, rng.randrange(len(raw))])])
        assert_read_or_refused("a.sgy")


@pytest.mark.slow
@pytest.mark.parametrize(
    "fragment", ['"', " ", "1", "1,", "(", "#", "a=", "1 ", '"\n', "x\n", "in ", "1,1 ", "Total,1\n", "\r"]
)
@pytest.mark.parametrize("name", ["a.csv", "a.rsf"])
def test_long_runs_of_one_thing(name, fragment):
    text("s.csv", "x,z\n1,2\n")
    for content in (
        fragment * 50_000,
        f"x,z\n1,2\n{fragment * 50_000}\n3,4\n",
        f"n1=7 {fragment * 50_000}\nx,z\n1,{PULSE[1]}\n",
    ):
        assert_read_or_refused(text(name, content))
