"""The commands under mpiexec."""

import signal
import sys
import time

import numpy as np
import pytest

import wavegpu as wg
from tests.pieces.launching import mpiexec, start_ranks, wait_for_ranks
from tests.support import misfit, python, slow, small_model

JOB = """
[model]
vp = "vp.npy"
spacing = 10.0
[wavelet]
frequency = 12.0
[sources]
x = {sources}
z = 200
[receivers]
x = {{ start = 0, stop = 900, step = 30 }}
z = 210
[simulation]
duration = {duration}
output = "{output}"
operator = "taylor-8"
backend = "cpu"
[inversion]
iterations = 1
smooth = 50.0
"""


def write_job(folder, output="shots.sgy", sources=(300, 480), duration=0.3, name="job.toml"):
    np.save(folder / "vp.npy", np.float32(small_model((40, 100)).vp))
    (folder / name).write_text(JOB.format(output=output, sources=list(sources), duration=duration))


def command(folder, *arguments, ranks=4):
    return mpiexec(ranks, "-m", "wavegpu", *arguments, cwd=folder)


def test_a_job_runs_over_four_ranks(tmp_path):
    write_job(tmp_path)
    write_job(tmp_path, "alone.sgy", name="alone.toml")
    done = command(tmp_path, "run", "job.toml", "--quiet")
    assert done.returncode == 0 and done.stdout.count("2 were computed") == 1, done.stderr
    assert done.stderr == python("-m", "wavegpu", "run", "alone.toml", "--quiet", cwd=tmp_path).stderr
    assert misfit(*(wg.read_traces(tmp_path / name).data for name in ("shots.sgy", "alone.sgy"))) < 1e-5


@pytest.mark.slow
def test_the_other_commands_and_a_rerun(tmp_path):
    write_job(tmp_path, "shots")
    assert command(tmp_path, "plan", "job.toml").stdout.count("4, on 4 ranks") == 1
    command(tmp_path, "run", "job.toml")
    (tmp_path / "shots/shot-000001.h5").unlink()
    assert "1 were computed" in command(tmp_path, "run", "job.toml", ranks=2).stdout
    for name, phrase in (("verify", "misfit"), ("migrate", "Wrote"), ("invert", "The last model")):
        done = command(tmp_path, name, "job.toml", "--quiet", ranks=2)
        assert done.returncode == 0 and phrase in done.stdout, done.stderr
    assert (tmp_path / "image.h5").exists() and (tmp_path / "inversion/model_0001.h5").exists()


@pytest.mark.parametrize("fault", [slow("on all ranks"), "on one"])
def test_an_error_is_one_line(fault, tmp_path):
    write_job(tmp_path, "nowhere/shots.sgy", [300 if fault == "on one" else 9000])
    done = command(tmp_path, "run", "job.toml", ranks=2)
    assert done.returncode and done.stderr.count("error: ") == 1 and "Traceback" not in done.stderr


@pytest.mark.slow
def test_ranks_with_different_jobs_run_apart(tmp_path):
    for rank in range(2):
        write_job(tmp_path, f"{rank}.h5", [300 + 100 * rank], name=f"{rank}.toml")
    done = command(tmp_path, "run", "0.toml", ":", "-n", 1, sys.executable, "-m", "wavegpu", "run", "1.toml", ranks=1)
    assert done.returncode == 0, done.stderr
    assert [wg.load_result(tmp_path / f"{rank}.h5").shot.sources[0].x for rank in range(2)] == [300, 400]


@pytest.mark.slow
def test_ctrl_c_leaves_only_whole_shots(tmp_path):
    write_job(tmp_path, "shots", range(100, 900, 10), 3.0)
    process = start_ranks(3, "-m", "wavegpu", "run", "job.toml", "--quiet", cwd=tmp_path)
    while not (tmp_path / "shots/shot-000000.h5").exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    done = wait_for_ranks(process, 60)
    assert done.returncode and done.stderr.count("error: A signal stopped the run") == 1, done.stderr
    assert not list((tmp_path / "shots").glob(".partial*"))
    with pytest.warns(UserWarning, match="unfinished"):
        assert wg.load_survey(tmp_path / "shots")[0].traces["pressure"].any()
