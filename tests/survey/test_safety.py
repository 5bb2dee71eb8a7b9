"""No command loses a file, hangs, or fails for want of a home folder."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import segyio

import wavegpu as wg
from tests.support import ROOT, python
from tests.survey.tiny import MODEL, SHOTS, VP, WAVELET, survey, write_job

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def another_name_for(name, how):
    if how in ("symbolic", "hard"):
        other = Path(f"other{Path(name).suffix}")
        (other.symlink_to if how == "symbolic" else other.hardlink_to)(name)
        return str(other)
    Path("sub").mkdir()
    return {"plain": name, "absolute": str(Path(name).absolute()), "roundabout": f"sub/../{name}"}[how]


def assert_refused(command, name, *arguments):
    before = Path(name).read_bytes()
    assert "one of this command's inputs" in command(*arguments, "--overwrite", status=1)
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize("how", ["plain", "absolute", "roundabout", "symbolic", "hard"])
def test_run_never_replaces_its_model(command, how):
    segyio.tools.from_array2D("vp.sgy", VP.T.astype("f4", order="C"))
    job = write_job(another_name_for("vp.sgy", how), model="vp = 'vp.sgy'\nspacing = 10")
    assert_refused(command, "vp.sgy", "run", job)


def test_run_never_replaces_a_shot_that_holds_its_model(command):
    survey("line")
    assert_refused(command, "line/survey.h5", "run", write_job(model="vp = 'line/survey.h5'"))


@pytest.mark.parametrize(
    ("output", "name"), [("line.sgy", "line.sgy"), ("line.sgy", "vp.npy"), ("line", "line/shot-000001.h5")]
)
def test_migrate_never_replaces_its_data_or_its_model(command, output, name):
    command("run", write_job(output))
    assert_refused(
        command, name, "migrate", write_job(output, migration=f"output = '{another_name_for(name, 'symbolic')}'")
    )


def test_plot_never_replaces_what_it_draws(command):
    survey("line.sgy")
    Path("line.png").symlink_to("line.sgy")
    assert_refused(command, "line.sgy", "plot", "line.sgy", "--output", "line.png")


@pytest.mark.parametrize("name", ["line.sgy", "line.h5", "line"])
def test_a_link_is_written_through_before_and_after_its_file_exists(command, name):
    Path("disk").mkdir()
    Path(name).symlink_to(f"disk/{name}")
    for duration in (0.1, 0.2):
        command("run", write_job(name, duration), "--overwrite")
        assert Path(name).is_symlink() and list(Path("disk").iterdir()) == [Path("disk", name)]
    samples = wg.read_traces("disk/line.sgy").data[0] if name == "line.sgy" else wg.load_survey(f"disk/{name}")[0].time
    assert len(samples) == 51


def test_save_writes_through_a_link_and_keeps_the_permissions():
    old, new, _ = survey()
    old.save("real.h5")
    Path("real.h5").chmod(0o640)
    Path("run.h5").symlink_to("real.h5")
    new.save("run.h5")
    assert Path("run.h5").is_symlink() and Path("real.h5").stat().st_mode & 0o777 == 0o640
    assert wg.load_result("real.h5").shot.sources == new.shot.sources


def test_a_table_is_known_by_its_content(command):
    table = Path("traces.csv")
    table.write_text("sx,sz,rx,rz\n50,20,100,60\n50,20,120,60\n250,20,200,60\n")
    Path("copy.csv").write_bytes(table.read_bytes())
    for computed, other in ((2, table.absolute()), (0, table), (0, "copy.csv")):
        job = write_job(sources=f"file = '{table}'", receivers=f"file = '{other}'")
        assert f"{computed} were computed" in command("run", job)
    assert [result.shot.receivers.x.tolist() for result in wg.load_survey("line")] == [[100, 120], [200]]


def start_command(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, "-m", "wavegpu", *arguments], env=environment, text=True, **options)


def test_sigterm_cleans_up_as_ctrl_c_does():
    with start_command("run", write_job(duration=300)) as process:
        try:
            while not (Path("line/survey.h5").exists() and list(Path().rglob(".partial*"))):
                assert process.poll() is None
                time.sleep(0.01)
            process.terminate()
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()
    assert not list(Path().rglob(".partial*"))


def test_a_sigterm_that_lands_in_a_finaliser_is_not_lost():
    script = """
import signal, time
from wavegpu._basics.files import atomic_write

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

with atomic_write("late.txt") as path:
    path.write_text("half")
    Doomed()
    time.sleep(20)
"""
    assert python("-c", script).returncode == 128 + signal.SIGTERM
    assert not list(Path().glob("*.txt"))


def test_the_users_signal_handler_stays():
    before = signal.signal(signal.SIGTERM, print)
    try:
        survey("line.h5")
        assert signal.getsignal(signal.SIGTERM) is print
    finally:
        signal.signal(signal.SIGTERM, before)


def test_six_million_sources_are_refused_under_a_cap_on_memory():
    Path("many.csv").write_text("x,z\n" + "".join(f"{x},20\n" for x in range(200)) * 30_000)
    cap = lambda: resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2)  # noqa: E731
    with start_command(
        "plan", write_job(sources="file = 'many.csv'"), stderr=subprocess.PIPE, preexec_fn=cap
    ) as process:
        assert "the limit is 1,000,000" in process.communicate(timeout=120)[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sources": "x = { start = 0, stop = 240, step = 4e-5 }\nz = 20"}, "6,000,001 sources, and the limit is"),
        ({"receivers": "x = { start = 0, stop = 240, step = 1e-7 }\nz = 20"}, "the limit is 10,000,000"),
        ({"duration": 1e9}, "samples in duration=1e+09 s, and the limit is 100,000,000"),
        ({"duration": 1e300}, "duration is in seconds"),
    ],
)
@pytest.mark.parametrize("name", ["plan", "run"])
def test_limits_are_named(command, name, changes, message):
    assert message in command(name, write_job("line.sgy", **changes), status=1)
    assert sorted(path.name for path in Path().iterdir()) == ["job.toml", "vp.npy"]


def test_limits_in_the_library():
    with pytest.raises(ValueError, match=r"steps of 1e-12 s .* the limit is 1,000,000,000"):
        wg.simulate(MODEL, SHOTS[0], 1.0, dt=1e-12)
    with pytest.raises(ValueError, match=r"receivers.* the limit is 10,000,000"):
        wg.Receivers(x=np.zeros((100_000, 1)), z=np.zeros(100_000))
    with pytest.raises(ValueError, match=r"sources.* the limit is 1,000,000"):
        wg.Shot([wg.Source(x=0, z=0, wavelet=WAVELET)] * 1_000_001, SHOTS[0].receivers)


def test_a_home_that_cannot_be_written_only_costs_the_cache(monkeypatch):
    """With the real CuPy, where that is installed. No folder can be made in a file, even by root."""
    Path("home").touch()
    for name in ("CUPY_CACHE_DIR", "WAVEGPU_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    done = python("-m", "wavegpu", "run", write_job(backend="auto"), HOME=str(Path("home").absolute()))
    assert done.returncode == 0, done.stderr
    assert wg.load_survey("line")[2].plan.backend != "numpy"
