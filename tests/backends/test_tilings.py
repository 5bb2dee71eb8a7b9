"""Whichever tiling a trial chooses, the result is the same to the bit; and only long runs have one."""

import shutil
import subprocess

import pytest

import wavegpu as wg
from tests.physics.grounds import rough_model
from tests.support import ANY_GRID_ERROR, THIN_EDGES, assert_same, job_of, slow, small_problem
from wavegpu._backends import tuning
from wavegpu._backends.cpu import build, kernels, processor, tiling
from wavegpu._backends.cpu.solver import layout_of
from wavegpu._backends.cuda import solver, tiles

pytestmark = ANY_GRID_ERROR
THIN = wg.Boundary(top="free", sides=wg.PML(3), bottom=wg.Sponge(2))
WALLS = wg.Boundary(top="rigid", sides="rigid", bottom="rigid")
PERIODIC = wg.Boundary(top="free", sides="periodic", bottom=wg.PML(3))


@pytest.fixture
def large():
    token = tuning.AS_IF_LARGE.set(True)
    yield
    tuning.AS_IF_LARGE.reset(token)


def run(backend, equation, shape, boundary, duration=0.02):
    model = rough_model("marine", shape) if equation == "rough" else small_problem(equation, shape)[0]
    points = {axis: [0.6 * high, high - 1, 0.53 * high] for axis, (_, high) in model.extent.items()}
    sources = [wg.Source(wavelet=wg.Ricker(20, 0.0), **{a: v[n] for a, v in points.items()}) for n in (0, 1)]
    options = {
        "boundary": boundary,
        "operator": "taylor-8",
        "backend": backend,
        "spacing": "model",
        "snapshots": [duration],
    }
    options |= {} if equation == "rough" else {"surfaces": "image", "stretch": None}
    return wg.simulate(model, wg.Shot(sources, wg.Receivers(**points)), duration, **options)


@pytest.mark.parametrize(
    ("equation", "shape", "boundary"),
    [
        ("scalar", (17, 270), THIN),
        ("marine", (9, 129), WALLS),  # the last cell of each line would be alone in a tile
        ("marine", (9, 131), WALLS),  # the last vector covers a ghost cell that copies one of the tile before
        ("scalar", (9, 131), PERIODIC),  # no row can be cut into vectors
        slow("rough", (29, 140), THIN),
        slow("marine", (9, 18, 65), WALLS),
    ],
    ids=["scalar", "walls", "a partial vector", "periodic", "curved", "3-D"],
)
def test_every_shape_on_cuda(cuda, large, monkeypatch, equation, shape, boundary):
    offered, results = [], []
    shapes = tiles.shapes

    def next_shape(*arguments):
        offered[:] = dict.fromkeys(tile.threads for tile in shapes(*arguments))
        return [tiles.TileShape(offered[len(results)], 4 + 5 * len(results))]

    monkeypatch.setattr(tiles, "shapes", next_shape)
    while not results or len(results) < len(offered):
        results.append(run("cuda", equation, shape, boundary))
        assert_same(results[-1], results[0], 0)
    assert len(results) > 1
    assert_same(results[0], run("numpy", equation, shape, boundary), 1e-4)


@pytest.mark.parametrize(
    ("equation", "shape"),
    [("scalar", (61, 90)), slow("scalar", (41, 19, 37)), slow("marine", (31, 19, 37)), slow("rough", (60, 90))],
)
def test_every_choice_on_cpu(large, monkeypatch, equation, shape):
    """The kernels are specialised for the grid, in vectors of two widths."""
    results = []
    for choice in (
        tiling.CpuTiling(1, 999, 4096),
        tiling.CpuTiling(7, 3, 16, True),
        tiling.CpuTiling(4, 4, 32, False, 16),
    ):
        monkeypatch.setattr(tiling, "choices", lambda layout, choice=choice: [choice])
        results.append(run("cpu", equation, shape, wg.Boundary(top="free", sides=wg.PML(9), bottom=wg.PML(6)), 0.05))
        assert_same(results[-1], results[0], 0)
    assert_same(results[0], run("numpy", equation, shape, results[0].plan.boundary, 0.05), 1e-4)


@pytest.mark.slow
def test_specialised_kernels_with_a_stencil_shorter_than_that_of_its_rows(large):
    shot = wg.Shot(wg.Source(x=300, z=400, wavelet=wg.Ricker(20, 0.0)), wg.Receivers(x=330, z=[350, 450]))
    actual, expected = (
        wg.simulate(
            rough_model("acoustic", (60, 90)), shot, 0.05, operator="taylor-4", spacing="model", backend=backend
        )
        for backend in ("cpu", "numpy")
    )
    assert_same(actual, expected, 1e-4)


def test_only_a_long_run_has_a_trial_and_only_once(compiled, monkeypatch, tmp_path):
    monkeypatch.setattr(tuning, "cache_folder", lambda name: tmp_path)
    monkeypatch.setattr(solver, "TRIAL_UPDATES", 1)
    monkeypatch.setattr("wavegpu._backends.cpu.solver.TRIAL_WORK", 1)
    trials, fastest = [], tuning.fastest
    monkeypatch.setattr(tuning, "fastest", lambda *arguments: trials.append(1) or fastest(*arguments))
    untuned = run(compiled, "scalar", (17, 40), THIN)
    assert not trials
    monkeypatch.setattr(tuning, "SHARE", 1e9)
    for _ in range(2):
        assert_same(run(compiled, "scalar", (17, 40), THIN), untuned, 0)
    (kept,) = tmp_path.iterdir()
    assert trials == [1]
    kept.write_bytes(b"\xff damaged")
    assert_same(run(compiled, "scalar", (17, 40), THIN), untuned, 0)


def test_a_trial_takes_the_fastest_despite_one_bad_timing(monkeypatch, tmp_path):
    monkeypatch.setattr(tuning, "cache_folder", lambda name: tmp_path)
    timings = {"a": [3] * 9, "b": [1, 1, 2.5], "c": [2] * 9}
    assert tuning.fastest("case", list(timings), lambda option: timings[option].pop()) == "b"
    assert tuning.remembered("case", list(timings)) == "b" and tuning.remembered("other", list(timings)) is None


@THIN_EDGES
@pytest.mark.skipif("avx2" not in processor.identity().split(), reason="needs a processor with AVX2")
def test_an_architecture_and_a_cache_can_be_forced(monkeypatch):
    native = run("cpu", "scalar", (17, 40), THIN)
    layout = layout_of(job_of(*small_problem("scalar", (20, 4000)), 0.1, spacing="model").scheme)
    monkeypatch.setenv("WAVEGPU_ARCH", "x86-64-v3")
    assert_same(run("cpu", "scalar", (17, 40), THIN), native, 1e-5)
    assert "-march=x86-64-v3" in build.compiler().flags and processor.vector_bytes() == 32
    strips = [monkeypatch.setenv("WAVEGPU_L2_KB", size) or tiling.choices(layout)[0].strip for size in ("256", "1024")]
    assert 3 * strips[0] < strips[1]
    monkeypatch.setenv("WAVEGPU_ARCH", "no such; thing")
    with pytest.raises(ValueError, match="WAVEGPU_ARCH is 'no such; thing'"):
        run("cpu", "scalar", (17, 40), THIN)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["aarch64-linux-gnu-g++", "x86_64-linux-gnu-g++ -march=x86-64-v4"], ids=["NEON", "AVX-512"]
)
@pytest.mark.parametrize("operator", ["taylor-8", "recursive-3-1"])
def test_the_kernels_compile_for_other_processors(command, operator):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"needs {command}")
    layout = layout_of(job_of(*small_problem("marine"), 0.1, operator=operator, surfaces="image").scheme)
    arguments = [*command.split(), *build.REQUIRED, "-Wall", "-S", "-xc++", "-", "-o", "-"]
    done = subprocess.run(arguments, input=kernels.source(layout, 64, specialised=True), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ("zmm" if "v4" in command else ".4s") in done.stdout
