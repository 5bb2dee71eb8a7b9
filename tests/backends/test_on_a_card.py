"""What only a real GPU can show, or shows only at full size. Without one, the first three run small on the stand-in."""

import numpy as np
import pytest

import wavegpu as wg
from benchmarks.default_runs import RUNS
from tests.conftest import HAS_GPU
from tests.support import AGREEMENT, ANY_GRID_ERROR, BOUNDARIES, assert_same, measured, misfit, small_model, small_shot
from wavegpu._backends.cuda import device, tiles

pytestmark = [pytest.mark.slow, ANY_GRID_ERROR]


@pytest.mark.parametrize("dtype", AGREEMENT)
def test_cufft_agrees_with_the_hosts_transforms(cuda, dtype):
    model = small_model((301, 403) if HAS_GPU else (13, 15))
    options = {"operator": "fourier", "spacing": "model", "dtype": dtype, "boundary": BOUNDARIES["free"]}
    on_gpu, on_host = (wg.simulate(model, small_shot(), 0.1, backend=name, **options) for name in ("cuda", "cpu"))
    assert_same(on_gpu, on_host, AGREEMENT[dtype])


def test_long_and_short_columns_give_the_same_bits(cuda, monkeypatch):
    model, shot, options = RUNS["scalar 3-D"].arguments((120, 201, 233) if HAS_GPU else (4, 12, 50))
    duration = 0.5 if HAS_GPU else 0.01
    results = []
    for shape in (tiles.TileShape((8, 16), 16), tiles.TileShape((16, 8), 1)):
        monkeypatch.setattr(tiles, "shapes", lambda *_, shape=shape: [shape])
        results.append(wg.simulate(model, shot, duration, snapshots=[duration], backend="cuda", **options))
    assert_same(*results, 0)


def test_halos_pass_through_pinned_memory(cuda, monkeypatch):
    monkeypatch.setattr(device, "reaches", lambda card, other: False)
    model, shot, options = RUNS["elastic 2-D, level free surface"].arguments((600, 700) if HAS_GPU else (40, 40))
    duration = 1.0 if HAS_GPU else 0.05
    in_subdomains, whole = (
        wg.simulate(model, shot, duration, snapshots=[duration], devices=gpus, **options) for gpus in ([0] * 2, [0])
    )
    assert_same(in_subdomains, whole, 1e-5)


def test_a_large_elastic_shot_over_hills_agrees_with_the_cpu(card):
    model, shot, options = RUNS["elastic 3-D, hills"].arguments((30, 90, 110))
    on_ground = wg.Receivers(x=np.arange(100, 1000, 100), y=300, depth=0, record=("vx", "vy", "vz"))
    shot = wg.Shot(wg.Source(x=500, y=450, depth=30, kind="force_z", wavelet=shot.sources[0].wavelet), on_ground)
    on_gpu, on_host = (wg.simulate(model, shot, 0.5, backend=name, **options) for name in ("cuda", "cpu"))
    assert_same(on_gpu, on_host, AGREEMENT["float32"])


def test_a_grid_past_two_to_the_31_cells(card):
    """The model lies in the last rows, whose offsets need 64 bits. All above it is sponge, which is quick to plan."""
    if device.free_bytes() < 32e9:
        pytest.skip("needs 32 GB of free GPU memory")
    model = wg.Model(np.full((40, 1270, 1270), 2000, np.float32), 10.0)
    source = wg.Source(x=12403, y=12398, z=205, wavelet=wg.Ricker(10))
    shot = wg.Shot(source, wg.Receivers(x=[12200, 12611], y=[12310, 12555], z=[90, 340]))
    result = wg.simulate(model, shot, 0.45, boundary=wg.Boundary(top=wg.Sponge(1290)), spacing="model", backend="cuda")
    assert 1290 * np.prod(result.plan.shape[1:]) > 1 << 31
    assert measured(misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000))) < 0.01
