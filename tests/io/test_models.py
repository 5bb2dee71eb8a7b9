import io
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavegpu as wg
from tests.io.test_traces import write_with_segyio
from tests.support import data

VP = 1500 + 12.5 * np.arange(35, dtype=np.float32).reshape(5, 7)
CUBE = 1500 + 12.5 * np.arange(60, dtype=np.float32).reshape(5, 3, 4)


def test_public_models():
    model = wg.read_model(data("formats/testing.segy"), spacing=1000)
    assert (model.shape, model.vp.min(), model.vp.max()) == ((10, 10), 1500, 7000)
    assert (np.diff(model.vp, axis=0) >= 0).all() and not np.diff(model.vp, axis=1).any()
    text = wg.read_model(data("marmousi_24m/marmhard.dat"), spacing=24, shape=(122, 384), fastest="z")
    np.testing.assert_array_equal(text.vp, wg.datasets.marmousi(24).vp)
    np.testing.assert_array_equal(
        wg.read_model(data("marmousi_4m/marmousi.npz"), spacing=4).vp, wg.datasets.marmousi().vp
    )
    stem = str(data("marmousi2_20m/marmousi_II_marine.vp"))[:-2]
    raw = wg.read_model(f"{stem}vp", vs=f"{stem}vs", rho=f"{stem}rho", spacing=20, shape=(174, 500), fastest="z")
    for name in ("vp", "vs", "rho"):
        np.testing.assert_array_equal(getattr(raw, name), getattr(wg.datasets.marmousi2(), name))


@given(
    st.sampled_from(["<f4", ">f4", "<f8", ">f8", "<i4", ">i4", ">i2"]),
    st.sampled_from("zx"),
    st.lists(st.integers(2, 9), min_size=2, max_size=3),
)
def test_raw_binary_in_any_type_and_order(tmp_path_factory, dtype, fastest, shape):
    vp, path = np.random.default_rng(0).integers(1400, 6000, shape), tmp_path_factory.mktemp("raw") / "vp.dat"
    path.write_bytes((np.moveaxis(vp, 0, -1) if fastest == "z" else vp).astype(dtype).tobytes())
    np.testing.assert_array_equal(wg.read_model(path, spacing=5, shape=shape, fastest=fastest).vp, vp)


@given(
    st.sampled_from([" ", ",", ";", "\t"]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from("zx"),
)
def test_text_as_people_save_it(tmp_path_factory, delimiter, comma, encoding, fastest):
    lines = [delimiter.join(map(str, row)) for row in (VP.T if fastest == "z" else VP)]
    body = "\r\n".join(lines).replace(".", "," if comma and delimiter != "," else ".")
    path = tmp_path_factory.mktemp("text") / "vp.txt"
    path.write_bytes(f"Velocity of line 7\r\n\r\n{body}\r\n\r\n".encode(encoding))
    np.testing.assert_array_equal(wg.read_model(path, spacing=5, fastest=fastest).vp, VP)


def test_segy_in_three_dimensions(tmp_path):
    path = write_with_segyio(tmp_path / "vp.sgy", np.moveaxis(CUBE, 0, -1).reshape(-1, 5), code=1)
    np.testing.assert_array_equal(wg.read_model(path, spacing=5, shape=CUBE.shape).vp, CUBE)


def test_su_and_rsf_give_their_own_grids(tmp_path):
    header = np.zeros(60, "<f4")
    header[45:49], header.view("<u2")[57] = (4, 0, 12.5, 100), 5
    (tmp_path / "vp.su").write_bytes(b"".join(header.tobytes() + column.tobytes() for column in VP.T))
    model = wg.read_model(tmp_path / "vp.su")
    assert (model.spacing, model.origin, model.vp.tolist()) == ((4, 12.5), (0, 100), VP.tolist())

    keys = b'n1=5 d1=0.004 unit1=km n2=4 d2=0.01 o2=1 unit2=km n3=3 d3=20 unit3=m unit="km/s" in="stdin"\x0c\x0c\x04'
    (tmp_path / "vp.rsf").write_bytes(keys + (np.moveaxis(CUBE, 0, -1) / 1000).tobytes())
    model = wg.read_model(tmp_path / "vp.rsf")
    assert (model.spacing, model.origin) == ((4, 20, 10), (0, 0, 1000))
    np.testing.assert_allclose(model.vp, CUBE, rtol=1e-6)


def test_an_archive_with_everything(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", vp=VP / 1000, vs=VP / 2000, rho=2.2 + 0 * VP, spacing=[4, 5], origin=7)
    model = wg.read_model(tmp_path / "a.npz", units="km/s", density_units="g/cm3")
    assert (model.spacing, model.origin) == ((4, 5), (7, 7))
    np.testing.assert_allclose([model.vp, 2 * model.vs, model.rho], [VP, VP, 2200 + 0 * VP], rtol=1e-6)


def npy(values, **changes):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(values) | changes)
    return file.getvalue() + values.tobytes()


def npz(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.npy", content)
    return file.getvalue()


RAW = {"spacing": 5, "shape": (5, 7), "fastest": "x"}


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.npy", npy(VP), {}, "Pass spacing="),
        ("a.npy", npy(VP / 1000), {"spacing": 5}, "Pass units=, one of 'm/s', 'km/s'"),
        ("a.npy", npy(VP * 8), {"spacing": 5}, "Pass units="),
        ("a.npy", npy(VP), {"spacing": 5, "shape": (7, 5)}, "not shape="),
        ("a.npy", npy(VP)[:-4], {}, "cut short"),
        ("a.npy", npy(VP, shape=(10**9, 10**9)), {}, "cut short or damaged"),
        ("a.npy", VP.tobytes(), {}, "header of an .npy"),
        ("a.npz", npz(a=npy(VP), b=npy(VP)), {}, "a, b. Name the one for vp with key="),
        ("a.npz", npz(vp=npy(VP, shape=(10**9, 10**9))), {}, "cut short or damaged"),
        ("a.npz", npz(vp=npy(VP))[:-9], {}, "cut short"),
        ("a.bin", VP.tobytes(), {}, r"Pass shape=.*, and fastest="),
        ("a.bin", VP.tobytes(), {"shape": (5, 7)}, "Pass fastest="),
        ("a.bin", VP.tobytes()[:-4], RAW, "hold 34 of float32"),
        ("a.bin", VP.tobytes(), RAW | {"shape": (10**9, 10**9)}, "hold 35 of float32"),
        ("a.bin", np.full(35, 0x0A05, "<i2").tobytes(), RAW, "Pass dtype="),
        ("a.bin", np.r_[VP.ravel()[1:], np.nan].astype("f4").tobytes(), RAW, r"vp\[4, 6\] is nan"),
        ("a.bin", npy(VP), RAW, "contents are npy"),
        ("a.txt", b"1500 1600\n1700 1800", {"spacing": 5}, "Pass fastest="),
        ("a.txt", b"1500 1600\n1700 n/a", RAW, "line 2, 'n/a' is not a number"),
        ("a.txt", b"1500\n1600\n1700", RAW, "holds 3 values"),
        ("a.rsf", b"n1=7 d1=0.01 n2=5 d2=0.01\x0c\x0c\x04" + VP.tobytes(), {}, "Pass spacing="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_missing_or_wrong_is_named(tmp_path, name, content, options, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        wg.read_model(tmp_path / name, **options)


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "pickle.npy"])
def test_nothing_is_unpickled(tmp_path, name):
    objects = np.array([[Marker(tmp_path / "mark")] * 2] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", vp=objects)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(objects))
    with pytest.raises(ValueError, match=r"never loaded|header of an \.npy"):
        wg.read_model(tmp_path / name, spacing=5)
    assert not (tmp_path / "mark").exists()


@given(
    st.sampled_from(["npy", "npz"]),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_corrupted_arrays_give_a_model_or_a_value_error(tmp_path_factory, suffix, changes):
    raw, path = (
        bytearray(npy(VP) if suffix == "npy" else npz(vp=npy(VP))),
        tmp_path_factory.mktemp("fuzz") / f"a.{suffix}",
    )
    for place, value in changes:
        raw[place % len(raw)] = value
    path.write_bytes(raw)
    try:
        assert wg.read_model(path, spacing=5).vp.size == VP.size
    except ValueError as error:
        assert str(path) in str(error)
