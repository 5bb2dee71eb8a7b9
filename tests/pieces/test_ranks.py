"""One shot over the ranks of a real MPI."""

import shutil
from functools import cache

import numpy as np
import pytest

import wavegpu as wg
from tests.conftest import HAS_GPU
from tests.imaging.cases import PHYSICS
from tests.imaging.test_physics import CASES
from tests.pieces import programs
from tests.pieces.cases import QUICK, RUNS, SLOW, assert_equal_to_rounding
from tests.pieces.launching import mpiexec, with_communicator
from tests.support import ROOT, misfit, slow


@cache
def undivided(name, backend):
    return RUNS[name](backend != "cpu", backend="cpu" if backend == "cuda" else backend)


def compare(ranks, backend, names, folder, set_up=(), **variables):
    """Assert that each rank gets what one process does, and the same bits as rank 0, after the calls in `set_up`."""
    expected = [undivided(name, backend) for name in names]
    by_rank = with_communicator(ranks, folder, *set_up, *(("run", name, backend) for name in names), **variables)
    runs_by_rank = [returned[len(set_up) :] for returned in by_rank]
    for runs in runs_by_rank:
        for name, actual, alone, on_root in zip(names, runs, expected, runs_by_rank[0], strict=True):
            assert_equal_to_rounding(name, actual, alone)
            assert all(np.array_equal(actual[key], on_root[key]) for key in actual), name


@pytest.mark.parametrize(
    ("ranks", "names"), [(2, ["scalar", "scalar across", "horizons"]), *(slow(n, list(QUICK)) for n in (2, 3, 4))]
)
def test_every_rank_gets_what_one_process_gives(ranks, names, tmp_path):
    compare(ranks, "cpu", names, tmp_path)


@pytest.mark.parametrize(
    ("ranks", "names"), [(2, ["scalar", "recursive", "marine"]), *(slow(n, list(QUICK)) for n in (2, 3, 4))]
)
def test_ranks_agree_with_one_process_in_plain_numpy(ranks, names, tmp_path):
    compare(ranks, "numpy", names, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_agree_with_one_process_for_every_equation_and_surface(ranks, backend, tmp_path):
    """NumPy is slow, so it takes each case on one number of ranks."""
    compare(ranks, backend, list(SLOW)[ranks - 2 :: 3] if backend == "numpy" else list(SLOW), tmp_path)


@pytest.mark.parametrize(("ranks", "aware"), [(2, "0"), slow(3, "1"), slow(4, "0")])
def test_ranks_with_a_gpu_each(cuda, ranks, aware, tmp_path):
    if HAS_GPU and aware == "1":
        pytest.skip("the MPI here may not be CUDA-aware")
    names = {
        2: ["scalar"],
        3: ["scalar", "scalar across", "horizons", "gradient"],
        4: ["scalar", "scalar across", "horizons"],
    }[ranks]
    compare(ranks, "cuda", names, tmp_path, [("emulate",)], WAVEGPU_CUDA_AWARE_MPI=aware)


def test_files_and_callbacks(tmp_path, in_empty_folder):
    calls = [("to_file", "shot.h5"), ("to_file", "shot.sgy"), ("with_callback",), ("resumed",)]
    shutil.copytree(ROOT / "tests/survey/version2/line.h5.parts", "line.h5.parts")
    traces, snapshots, _ = programs.to_file(None, "alone.h5")
    seen, shortened = programs.with_callback(None)
    for rank, (in_hdf5, in_segy, watching, resumed) in enumerate(with_communicator(3, tmp_path, *calls)):
        assert max(misfit(in_hdf5[0], traces), misfit(in_hdf5[1], snapshots), misfit(in_segy[0], traces)) < 1e-5
        assert "3, on 3 ranks" in in_hdf5[2]
        assert resumed[0] == [(10, 10)] * 3 and "it is a finished survey" in resumed[1]
        assert misfit(watching[1], shortened) < 1e-5 and (rank or misfit(watching[0], seen) < 1e-5)
    assert misfit(wg.load_result("shot.h5").snapshots["pressure"], snapshots) < 1e-5
    assert misfit(wg.read_traces("shot.sgy").data, traces) < 1e-5
    assert shortened.shape[1] < traces.shape[1] and len(seen) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        *(("linearised", name) for name in CASES if name.split(",")[0] not in (*PHYSICS, "fourier")),
        *[("in_sweeps",), ("of_stiffnesses",), ("of_unlike_shots",), ("by_one_plan",)],
    ],
    ids=lambda call: call[-1],
)
def test_derivatives_are_those_of_one_process(call, tmp_path):
    """That process is a rank too: an operator's design rounds differently with another number of BLAS threads."""
    ((expected,),) = with_communicator(1, tmp_path, call)
    for (actual,) in with_communicator(3, tmp_path, call):
        for key, values in expected.items():
            assert np.linalg.norm(actual[key] - values) <= 1e-10 * np.linalg.norm(values), key


@pytest.mark.slow
def test_the_other_calls_take_ranks_too(tmp_path):
    """The second inversion resumes from the first."""
    calls = [("imaged",), ("verified",), ("inverted", [20]), ("inverted", [20, None])]
    expected = [getattr(programs, name)(None, *arguments) for name, *arguments in calls]
    for returned in with_communicator(3, tmp_path, *calls):
        for actual, alone, rounding in zip(returned, expected, (1e-10, 1e-4, 1e-8, 1e-8), strict=True):
            assert all(misfit(actual[key], alone[key]) < rounding for key in alone)


REFUSALS = {
    "model": ("Disagreement", "Rank 1 has another vp than rank 0"),
    "duration": ("Disagreement", "Rank 1 has another duration"),
    "source": ("Disagreement", "Rank 1 has another set of sources"),
    "sources": ("Disagreement", "another set of sources than rank 0"),
    "data": ("Disagreement", "receivers or data"),
    "plan": ("Disagreement", "Rank 1 has another plan"),
    "change": ("Disagreement", "Rank 1 has another change of vp"),
    "parameters": ("Disagreement", "Rank 1 has another set of parameters"),
    "fourier": ("Indivisible", "needs a whole line"),
    "callback": ("KeyError", "from the callback' This happened on rank 1 of 3"),
    "folder": ("FileNotFoundError", "nowhere does not exist"),
}


def test_every_rank_raises_the_cause_and_can_go_on(tmp_path):
    calls = [*(("refusal", kind) for kind in REFUSALS), ("run", "scalar", "cpu")]
    for *errors, after in with_communicator(3, tmp_path, *calls):
        for (kind, message), (expected, phrase) in zip(errors, REFUSALS.values(), strict=True):
            assert kind == expected and phrase in message
        assert_equal_to_rounding("scalar", after, undivided("scalar", "cpu"))
    assert not [path for path in tmp_path.iterdir() if path.suffix != ".pickle"]


@pytest.mark.parametrize(
    ("how", "message"),
    [("error", "ZeroDivisionError: the one cause"), slow("SIGINT", "KeyboardInterrupt"), slow("SIGTERM", "")],
)
def test_a_failure_on_one_rank_ends_all_with_one_message(how, message, tmp_path):
    code = f"from mpi4py import MPI; from tests.pieces.programs import stopped; stopped(MPI.COMM_WORLD, {how!r})"
    done = mpiexec(3, "-W", "ignore", "-c", code, cwd=tmp_path)
    assert done.returncode and not list(tmp_path.iterdir())
    assert (
        done.stderr.count("Traceback") == done.stderr.count("on rank 1 of 3") == bool(message)
        and message in done.stderr
    )


def peaks(folder, shape, calls):
    """Return the peak memory of each call on one rank, and the largest on four. A compiled solver's is not seen."""
    vp = np.float32(2500 + 300 * np.random.default_rng(0).random(shape))
    for name, values in {"vp": vp, "vs": vp / 2, "rho": vp * 0.8}.items():
        np.save(folder / name, values)
    return (
        np.max(with_communicator(ranks, folder, *(("peak_memory", *call) for call in calls)), axis=0)
        for ranks in (1, 4)
    )


@pytest.mark.slow
def test_no_rank_holds_the_whole_medium(tmp_path):
    alone, four = peaks(tmp_path, (700, 8000), [("own grid",), ("resampled",), ("hills",)])
    assert four[0] < 3 / 4  # the strip that it sends, the parts that arrive, and those joined
    assert (four[1:] < 0.4 * alone[1:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["resampled", "hills"])
def test_no_rank_holds_the_whole_medium_in_imaging_or_with_a_fixed_plan(kind, tmp_path):
    """The solver's grid is the finer, so what every rank gets on the model's counts for little."""
    alone, four = peaks(tmp_path, (110, 1900), [(kind, call) for call in ("planned", "gradient", "born", "migrate")])
    assert (four < 0.4 * alone).all(), four / alone


def test_what_is_no_communicator_is_refused():
    with pytest.raises(ValueError, match="comm must be a communicator of mpi4py"):
        wg.simulate(programs.MODEL, programs.SHOT, 0.1, comm=2)
    with pytest.raises(ValueError, match="comm= is not available"):
        wg.born_operator(programs.MODEL, programs.SHOT, 0.1, comm=2)
