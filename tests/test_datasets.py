"""The public models: their download, from a server of the test's, and their contents."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import wavegpu as wg
from tests.support import data, marmousi
from wavegpu import datasets


@pytest.fixture
def served_file(tmp_path, monkeypatch):
    """Serve a made-up 24 m model on the loopback interface, in the place of the public one, and return its file."""
    file = tmp_path / "site" / "pinned" / "marmhard.dat"
    file.parent.mkdir(parents=True)
    np.savetxt(file, 1500 + np.tile(np.arange(122), 384), "%d")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(
        datasets._FILES, "marmousi_24m/marmhard.dat", ("pinned", hashlib.sha256(file.read_bytes()).hexdigest())
    )
    monkeypatch.delenv("WAVEGPU_DATA", raising=False)
    monkeypatch.setenv("WAVEGPU_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield file
    server.shutdown()
    server.server_close()


def test_a_model_is_downloaded_once(served_file):
    np.testing.assert_array_equal(wg.datasets.marmousi(24).vp[:, 7], 1500 + np.arange(122))
    served_file.unlink()
    assert wg.datasets.marmousi(24).shape == (122, 384)


def test_a_wrong_download_is_not_kept(served_file, tmp_path):
    served_file.write_text("1500\n")
    with pytest.raises(OSError, match="checksum is wrong"):
        wg.datasets.marmousi(24)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_failed_download_names_the_ways_out(served_file):
    served_file.unlink()
    with pytest.raises(OSError, match=r"WAVEGPU_DATA.*faulted_layers"):
        wg.datasets.marmousi(24)


@pytest.mark.parametrize(("spacing", "shape"), [(4, (751, 2301)), (24, (122, 384))])
def test_marmousi_has_water_on_top(spacing, shape):
    model = marmousi(spacing)
    assert model.shape == shape
    assert (model.vp[0] == 1500).all()
    assert model.vp.max() == 5500


def test_marmousi2_has_water_over_a_solid():
    data("marmousi2_20m")
    model = wg.datasets.marmousi2()
    assert not model.vs[0].any()
    assert model.vs[-1].all()
