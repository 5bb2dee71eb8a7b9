"""Every back end, and any number of threads, shots or GPUs, gives one answer on a mesh with tiers."""

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import INTERVAL
from tests.pieces.test_devices import gpus  # noqa: F401 (a fixture)
from tests.support import AGREEMENT, ANY_GRID_ERROR, measured, misfit, slow
from tests.tiers.meshes import tiered_case

pytestmark = ANY_GRID_ERROR
SOLID = (44, 30, 40)
CASES = {
    "scalar": ("scalar", "box", {}),
    "scalar in single precision": ("scalar", "box", {"dtype": "float32"}),
    "periodic": ("acoustic", "box", {"boundary": wg.Boundary(top="free", sides="periodic", bottom=wg.Sponge(8))}),
    "symplectic3": ("elastic", "box", {"integrator": "symplectic3"}),
    "viscoelastic hills": ("viscoelastic", "hills", {}),
    "sea": ("elastic", "sea", {"dtype": "float32"}),
    "pseudo tti": ("pseudo tti", "box", {}),
    "tti hills": ("tti", "hills", {}),
    "3-D scalar": ("scalar", "box", {"shape": SOLID}),
    "3-D elastic": ("elastic", "box", {"shape": SOLID}),
}
SHORT = 0.12  # seconds, in which waves cross the cuts


def case_of(name):
    physics, ground, options = CASES[name]
    return tiered_case(physics, ground, **options)


def simulated(case, **options):
    watching = {"snapshots": [SHORT], "snapshot_fields": "pressure"}
    return wg.simulate(case.model(), case.shot, SHORT, **case.options | watching | options)


def assert_alike(actual, expected, dtype):
    assert len(actual.plan.tiers) > 1
    for name, traces in expected.traces.items():
        assert measured(misfit(actual.traces[name], traces)) <= AGREEMENT[dtype]
    assert measured(misfit(actual.snapshots["pressure"], expected.snapshots["pressure"])) <= AGREEMENT[dtype]


@pytest.mark.parametrize("name", [name if name == "scalar" else slow(name) for name in CASES])
def test_the_kernels_give_what_numpy_does(compiled, name):
    case = case_of(name)
    assert_alike(simulated(case, backend=compiled), simulated(case, backend="numpy"), case.options["dtype"])


@pytest.mark.parametrize("name", ["scalar", slow("viscoelastic hills")])
def test_threads_change_no_bit(name, monkeypatch):
    monkeypatch.setattr("wavegpu._backends.cpu.tiling.CELLS_PER_THREAD", 1)
    case = case_of(name)
    one, several = (simulated(case, backend="cpu", threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(several.snapshots["pressure"], one.snapshots["pressure"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scalar", "sea", "3-D scalar"])
def test_two_gpus_give_what_one_processor_does(gpus, name):  # noqa: F811
    physics, ground, options = CASES[name]
    case = tiered_case(physics, ground, **options | {"shape": (44, 90, 40) if "shape" in options else (56, 200)})
    assert_alike(simulated(case, devices=gpus(2)), simulated(case, backend="cpu"), case.options["dtype"])


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2])
def test_so_do_their_gradients(gpus, count):  # noqa: F811
    case = tiered_case("acoustic", "box", shape=(56, 200))
    data = {name: 0.9 * traces[:, :30] for name, traces in case.traces(backend="cpu").items()}
    options = {name: value for name, value in case.options.items() if name != "sample_interval"}
    arguments = (case.model(), case.shot, data, INTERVAL)
    _, expected = wg.gradient(*arguments, backend="cpu", **options)
    _, actual = wg.gradient(*arguments, devices=gpus(count), **options)
    assert measured(misfit(actual, expected)) <= 1e-9


@pytest.mark.slow
def test_a_survey_gives_each_shot_what_it_has_alone(compiled):
    case = case_of("scalar")
    shots = [wg.Shot(source, case.shot.receivers) for source in case.shot.sources[:1]]
    shots += [
        wg.Shot(wg.Source(x=300, z=z, wavelet=shots[0].sources[0].wavelet), shots[0].receivers) for z in (200, 500)
    ]
    survey = wg.simulate_survey(case.model(), shots, SHORT, backend=compiled, **case.options)
    for shot, result in zip(shots, survey, strict=True):
        alone = wg.simulate(case.model(), shot, SHORT, backend="cpu", **case.options)
        assert misfit(result.traces["pressure"], alone.traces["pressure"]) <= 1e-9
