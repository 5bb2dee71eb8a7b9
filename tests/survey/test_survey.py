"""Surveys that are interrupted, repeated, or spread over workers."""

import gc
import os
import random
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings
import weakref
from types import SimpleNamespace

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import Case
from tests.support import BOUNDARIES, COARSE_INTERFACES, ROOT, THIN_EDGES, assert_same, python, small_model
from tests.survey import small
from tests.survey.small import MODEL, OPTIONS, WAVELET, shots
from wavegpu._io import streaming
from wavegpu._planning.planner import Planner
from wavegpu._problem.options import Options
from wavegpu._survey.simulate import Survey

pytestmark = [THIN_EDGES, COARSE_INTERFACES]


@pytest.fixture(scope="module")
def expected():
    return [wg.simulate(MODEL, shot, **OPTIONS) for shot in shots()]


def assert_all_same(results, expected):
    assert len(results) == len(expected)
    for result, reference in zip(results, expected, strict=True):
        assert_same(result, reference, 0)
        assert result.shot.sources == reference.shot.sources


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the shots that this process runs to a file."""
    numbers, stream = [], streaming.stream
    monkeypatch.setattr(streaming, "stream", lambda *arguments: numbers.append(arguments[2]) or stream(*arguments))
    return numbers


@pytest.mark.parametrize("name", [None, "out", "out.h5", "out.sgy"])
def test_each_shot_is_what_simulate_gives(tmp_path, expected, computed, name):
    for _ in range(2):
        assert_all_same(
            wg.simulate_survey(MODEL, shots(), output=name and tmp_path / name, threads=2, **OPTIONS), expected
        )
    assert sorted(computed) == list(range(12 if name else 0))
    assert [path.name for path in tmp_path.iterdir()] == ([name] if name else [])


def test_batches_on_every_gpu(runtime, tmp_path):
    survey = [
        wg.Shot(wg.Source(x=x, z=30, wavelet=wg.Ricker(20)), wg.Receivers(x=[x / 2, 300], z=9))
        for x in range(40, 240, 40)
    ]
    options = {"duration": 0.12, "boundary": BOUNDARIES["free"], "operator": "taylor-8"}
    results = wg.simulate_survey(small_model(), survey, backend="cuda", output=tmp_path / "a.h5", **options)
    assert runtime.calls.count("cudaStreamCreateWithFlags") + runtime.calls.count("cudaStreamCreateWithPriority") == 2
    for result, shot in zip(results, survey, strict=True):
        assert_same(result, wg.simulate(small_model(), shot, backend="numpy", **options), 1e-4)


def test_a_rerun_computes_only_what_is_missing_or_damaged(tmp_path, expected, computed):
    wg.simulate_survey(MODEL, shots(), output=tmp_path, **OPTIONS)
    (tmp_path / "shot-000003.h5").unlink()
    (tmp_path / "shot-000007.h5").write_bytes(b"junk")
    computed.clear()
    assert_all_same(wg.simulate_survey(MODEL, shots(), output=tmp_path, **OPTIONS), expected)
    assert sorted(computed) == [3, 7]
    assert_same(wg.load_result(tmp_path, 7), expected[7], 0)
    assert_same(wg.load_result(tmp_path / "shot-000003.h5"), expected[3], 0)


@pytest.mark.parametrize("name", ["out", "out.h5", "out.sgy"])
def test_an_output_of_other_settings_is_refused_unless_overwritten(tmp_path, name):
    arguments = {"model": MODEL, "shots": shots(2), "output": tmp_path / name, **OPTIONS}
    wg.simulate_survey(**arguments)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for key, value in {
        "duration": 1.0,
        "model": wg.Model(MODEL.vp + 1, 25),
        "shots": shots(3),
        "operator": "dsc-11",
    }.items():
        message = "other settings" if name == "out.sgy" else f"other settings: {key}"
        with pytest.raises(FileExistsError, match=message):
            wg.simulate_survey(**arguments | {key: value})
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert wg.simulate_survey(**arguments | {"duration": 1.0}, overwrite=True)[1].time[-1] == 1


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(FileExistsError, match="not a survey's folder"):
        wg.simulate_survey(MODEL, shots(2), output=tmp_path, overwrite=True, **OPTIONS)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_bad_shot_is_named_before_any_runs(tmp_path):
    outside = wg.Shot(wg.Source(x=-5, z=0, wavelet=WAVELET), wg.Receivers(x=0, z=0))
    with pytest.raises(ValueError, match="Shot 2: Source at x=-5"):
        wg.simulate_survey(MODEL, [*shots(2), outside], output=tmp_path / "a.h5", **OPTIONS)
    assert not list(tmp_path.iterdir())


def start(output):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.Popen(
        [sys.executable, small.__file__, output], env=environment, stderr=subprocess.PIPE, text=True
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.parametrize("name", ["out.h5", "out.sgy"])
def test_a_survey_killed_at_random_moments_ends_the_same(tmp_path, expected, name):
    generator = random.Random(name)
    for reached in (1, 6, 11):  # the last falls around the joining
        with start(tmp_path / name) as process:
            wait_for(lambda: (tmp_path / f"{name}.parts/shot-{reached:06d}.h5").exists() or process.poll() is not None)  # noqa: B023
            time.sleep(generator.uniform(0, 0.06))
            process.kill()
    assert_all_same(wg.simulate_survey(MODEL, shots(), output=tmp_path / name, **OPTIONS), expected)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_second_run_on_one_output_is_turned_away(tmp_path, expected):
    with start(tmp_path / "out.h5") as process:
        wait_for((tmp_path / "out.h5.parts/survey.h5").exists)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(OSError, match="Another run is writing"):
                wg.simulate_survey(MODEL, shots(), output=tmp_path / "out.h5", overwrite=True, **OPTIONS)
        finally:
            process.send_signal(signal.SIGCONT)
        assert process.wait() == 0
    assert_all_same(wg.load_survey(tmp_path / "out.h5"), expected)


@pytest.mark.parametrize(("name", "limit"), [("out.h5", 140_000), ("out.h5", 400_000), ("out.sgy", 400_000)])
def test_a_disk_that_takes_no_more_leaves_finished_shots_intact(tmp_path, expected, computed, name, limit):
    done = python(small.__file__, tmp_path / name, limit)
    assert done.returncode == 1 and "Could not write" in done.stderr.splitlines()[-1]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that it is unfinished, unless it is not
        finished = wg.load_survey(tmp_path / f"{name}.parts")
    assert len(finished) >= 5 and not list(tmp_path.rglob(".partial*"))
    assert_all_same(finished, expected[: len(finished)])
    assert_all_same(wg.simulate_survey(MODEL, shots(), output=tmp_path / name, **OPTIONS), expected)
    assert len(computed) == 12 - len(finished)


def test_no_traces_are_held_for_finished_shots(tmp_path):
    receivers, peaks = wg.Receivers(x=np.linspace(0, 390, 300), z=9), []
    for count in (4, 16):
        survey = [wg.Shot(wg.Source(x=x, z=9, wavelet=WAVELET), receivers) for x in range(count)]
        tracemalloc.start()
        wg.simulate_survey(
            small_model(), survey, 0.5, sample_interval=0.002, threads=1, output=tmp_path / f"{count}.h5"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 3 * 300 * 251 * 4


@pytest.mark.parametrize("is_fixed", [False, True])
def test_like_shots_share_a_scheme_which_goes_when_an_unlike_one_is_planned(is_fixed):
    plan = wg.FixedPlan(MODEL, {"vp": (1000, 6000)}) if is_fixed else None
    planner = Planner(MODEL, Options(**OPTIONS, plan=plan, backend="numpy", snapshots=[0.5]))
    first, second = (wg.Shot(wg.Source(x=3000, z=20, wavelet=WAVELET), wg.Receivers(x=x, z=25)) for x in (2000, 2010))
    gc.disable()  # it must go at once, and not only when cycles are next collected
    try:
        scheme = weakref.ref(planner.plan(first).scheme)
        assert planner.plan(second).scheme is scheme()
        planner.plan(wg.Shot(wg.Source(x=3000, z=20, wavelet=wg.Ricker(5)), first.receivers))
        assert scheme() is None
    finally:
        gc.enable()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


def test_the_model_is_sent_once(client, expected, monkeypatch):
    sent, reduce = [], Planner.__reduce__
    monkeypatch.setattr(Planner, "__reduce__", lambda self: sent.append(1) or reduce(self))
    assert_all_same(wg.simulate_survey(MODEL, shots(), client=client, **OPTIONS), expected)
    assert len(sent) == 1


def test_nothing_stays_on_the_client_even_after_a_failure(client, monkeypatch):
    def on_cluster():
        plugins = client.run(lambda dask_worker: sorted(dask_worker.plugins))
        there = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.worker_plugins, *dask_scheduler.tasks])
        return plugins, there, client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.plugins])

    wait_for(lambda: not client.futures)
    before = on_cluster()
    wg.simulate_survey(MODEL, shots(2), client=client, **OPTIONS)
    # In the first the shots fail on the workers, and in the second the work cannot be unpacked there.
    for unpacked in (lambda self: (str, ()), lambda self: (int, ("no planner",))):
        monkeypatch.setattr(Planner, "__reduce__", unpacked)
        # The traceback is kept, as a notebook keeps the last one.
        with pytest.raises(Exception, match=r"no attribute 'plan'|no planner") as kept:
            wg.simulate_survey(MODEL, shots(), client=client, **OPTIONS)
        wait_for(lambda: on_cluster() == before)
        assert kept.traceback


def test_a_killed_worker_changes_nothing(client, expected, tmp_path):
    victims = list(client.run(os.getpid).values())

    def kill():
        wait_for((tmp_path / "out.sgy.parts/shot-000001.h5").exists)
        for victim in victims:
            os.kill(victim, signal.SIGKILL)

    killer = threading.Thread(target=kill)
    killer.start()
    assert_all_same(wg.simulate_survey(MODEL, shots(), client=client, output=tmp_path / "out.sgy", **OPTIONS), expected)
    killer.join()
    client.wait_for_workers(2)
    assert not set(victims) & set(client.run(os.getpid).values())


def test_every_derivative_is_the_same_on_a_cluster(client):
    case = Case.of("acoustic")
    shots, changes = [case.shot, wg.Shot(case.shot.sources[0], case.shot.receivers)], case.parameters
    options = case.options | {"parameters": changes, "plan": wg.FixedPlan(case.model(), {"vp": (2000, 3000)})}
    data, more = [{"vx": np.ones((3, 40))}] * 2, {"misfit": lambda a, b: (np.sum(a["vx"] ** 2), {"vx": 2 * a["vx"]})}
    here, there = (
        wg.gradient(case.model(), shots, data, client=where, **options, **more)[1] for where in (None, client)
    )
    for name in changes:
        np.testing.assert_array_equal(here[name], there[name])
    here, there = (wg.born_operator(case.model(), shots, 0.15, client=where, **options) for where in (None, client))
    np.testing.assert_array_equal(here @ np.ones(here.shape[1]), there @ np.ones(here.shape[1]))


def test_a_gradient_is_the_same_on_a_cluster(client, expected):
    arguments = (wg.Model(MODEL.vp * 1.02, 25), shots()[:3], expected[:3], 0.008)
    here, there = (wg.gradient(*arguments, boundary=OPTIONS["boundary"], client=where) for where in (None, client))
    assert here[0] == there[0]
    np.testing.assert_array_equal(here[1], there[1])


def test_the_command_runs_on_a_scheduler(client, tmp_path):
    (tmp_path / "job.toml").write_text(
        'model.builtin = "faulted"\nwavelet.frequency = 5\nsources = {x = [900, 2000], z = 9}\n'
        'receivers = {x = 50, z = 9}\nsimulation = {duration = 0.5, output = "a.h5", spacing = "auto"}'
    )
    before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    done = python("-m", "wavegpu", "run", tmp_path / "job.toml", "--scheduler", client.scheduler.address)
    assert done.returncode == 0, done.stderr
    assert len(wg.load_survey(tmp_path / "a.h5")) == 2
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == before + 2


def test_a_client_that_goes_away_leaves_no_model_on_the_cluster(client, tmp_path):
    def plugins():
        on_workers = client.run(lambda dask_worker: sorted(dask_worker.plugins)).values()
        on_scheduler = client.run_on_scheduler(
            lambda dask_scheduler: [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
        )
        return [name for names in (on_scheduler, *on_workers) for name in names if name.startswith("wavegpu")]

    (tmp_path / "job.toml").write_text(
        'model.builtin = "faulted"\nwavelet.frequency = 5\nsources = {x = {start = 0, stop = 6000, step = 1}, z = 9}\n'
        'receivers = {x = 50, z = 9}\nsimulation = {duration = 0.5, output = "line"}'
    )
    command = ["-m", "wavegpu", "run", tmp_path / "job.toml", "--quiet", "--scheduler", client.scheduler.address]
    with subprocess.Popen([sys.executable, *command], env={**os.environ, "PYTHONPATH": str(ROOT)}) as process:
        try:
            wait_for(lambda: any(tmp_path.glob("line/shot-*.h5")) or process.poll() is not None)
            assert len(plugins()) == 4
        finally:
            process.kill()
    wait_for(lambda: not plugins())


def test_shots_that_get_two_grids_in_turn_still_share_batches(monkeypatch):
    survey = Survey(MODEL, shots(7), OPTIONS["duration"], {"backend": "numpy"})
    grids = {id(shot): SimpleNamespace(scheme=number % 2) for number, shot in enumerate(survey.shots)}
    monkeypatch.setattr(survey.planner, "plan", lambda shot: grids[id(shot)])
    batches = [[number for number, _ in batch] for batch in survey._batches(range(7), 3)]
    assert batches == [[0, 2, 4], [1, 3, 5], [6]]
