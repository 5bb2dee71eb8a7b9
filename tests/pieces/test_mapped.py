"""Models that stay on the disk."""

import os
import pickle

import numpy as np
import pytest

import wavegpu as wg
from tests.support import COARSE_INTERFACES, assert_same, small_model, small_shot

pytestmark = pytest.mark.usefixtures("in_empty_folder")
VP = np.float32(small_model().vp)


def is_mapped(array):
    while isinstance(array.base, np.ndarray):
        array = array.base
    return isinstance(array, np.memmap)


def run(model):
    return wg.simulate(model, small_shot(), 0.1, backend="numpy", operator="taylor-8")


@COARSE_INTERFACES
@pytest.mark.parametrize("ground", [None, 1.0 + 0 * VP[0]])
@pytest.mark.parametrize("order", "CF")
def test_a_read_only_map_is_used_in_place(order, ground):
    vp = np.array(VP, order=order)
    vp[0] = vp[0] if ground is None else np.nan
    np.save("vp.npy", vp)
    model = wg.Model(np.load("vp.npy", mmap_mode="r")[:, 2:], 10.0, topography=ground if ground is None else ground[2:])
    copied = wg.Model(vp[:, 2:], 10.0, topography=model.topography)
    assert is_mapped(model.vp) and not model.vp.flags.writeable and type(model.vp) is np.ndarray
    assert_same(run(model), run(copied), 0)
    assert_same(run(pickle.loads(pickle.dumps(model))), run(copied), 0)
    np.testing.assert_array_equal(np.load("vp.npy"), vp)


@pytest.mark.parametrize(("mode", "dtype"), [("r+", "<f4"), ("c", "<f4"), ("r", ">f4"), ("r", "<i2")])
def test_any_other_map_is_copied(mode, dtype):
    np.save("vp.npy", VP.astype(dtype))
    assert not is_mapped(wg.Model(np.load("vp.npy", mmap_mode=mode), 10.0).vp)


def test_a_file_that_is_written_over_is_refused_and_one_that_is_replaced_is_not():
    np.save("vp.npy", VP)
    np.save("other.npy", VP)
    first, second = (wg.Model(np.load(name, mmap_mode="r"), 10.0) for name in ("vp.npy", "other.npy"))
    np.save("vp.npy", 2 * VP)
    os.utime("vp.npy", (1, 1))
    with pytest.raises(ValueError, match=r"map of .*vp.npy, which has been written since"):
        run(first)
    os.rename("vp.npy", "other.npy")  # noqa: PTH104
    assert_same(run(second), run(wg.Model(VP, 10.0)), 0)


@pytest.mark.parametrize("name", ["vp.npy", "vp.bin", "vp.rsf"])
def test_read_model_maps_only_when_asked(name, tmp_path):
    np.save("vp.npy", VP)
    VP.T.tofile("vp.bin")
    (tmp_path / "vp.rsf").write_text(f'n1={VP.shape[0]} n2={VP.shape[1]} d1=10 d2=10 in="vp.bin"')
    layout = {"shape": VP.shape, "fastest": "z"} if name == "vp.bin" else {}
    for mapped in (False, True):
        model = wg.read_model(name, spacing=10.0, mapped=mapped, **layout)
        assert is_mapped(model.vp) == mapped and np.array_equal(model.vp, VP)
