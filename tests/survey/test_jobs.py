"""Job files and their commands."""

import re

import h5py
import numpy as np
import pytest
import segyio

import wavegpu as wg
from tests.support import COARSE_INTERFACES, THIN_EDGES, small_model

JOB = """[model]
vp = "data/vp.npy"
spacing = 10
[wavelet]
frequency = 20
[sources]
file = "data/sources.csv"
[receivers]
x = { start = 0, stop = 360, step = 20 }
z = 5
[boundary]
top = "free"
[simulation]
duration = 0.3
sample_interval = 0.004
output = "shots.sgy"
"""
MODEL = wg.Model(small_model().vp, 10)
SHOTS = [
    wg.Shot(wg.Source(x=x, z=7.5, wavelet=wg.Ricker(20)), wg.Receivers(x=np.arange(0, 361, 20), z=5))
    for x in (100.5, 200)
]
OPTIONS = {"sample_interval": 0.004, "boundary": wg.Boundary(top="free")}


@pytest.fixture
def job(tmp_path):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data/vp.npy", MODEL.vp)
    (tmp_path / "data/sources.csv").write_text("X;Y;Z\n100,5;0;7,5\n200;0;7,5\n")
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


@pytest.mark.parametrize(
    "saved",
    [
        JOB.encode(),
        JOB.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        JOB.replace("[model]", "# Café\n[Model]").replace("duration", "DURATION").encode("utf-16"),
    ],
    ids=["clean", "windows", "utf-16"],
)
def test_a_job_gives_what_the_library_gives(job, command, saved):
    job.write_bytes(saved)
    assert "2, with 38 traces of 76 samples" in command("plan", job)
    assert "Shots: 2 of 2" in command("run", job)
    expected = [wg.simulate(MODEL, shot, 0.3, **OPTIONS).traces["pressure"] for shot in SHOTS]
    np.testing.assert_array_equal(wg.read_traces(job.with_name("shots.sgy")).data, np.vstack(expected))


def test_nothing_is_overwritten_unasked(job, command):
    assert "job.toml exists" in command("init", job, status=1)
    command("run", job)
    assert "0 were computed" in command("run", job)
    for arguments in (("migrate", job), ("plot", job.with_name("shots.sgy"))):
        command(*arguments)
        assert "--overwrite" in command(*arguments, status=1)
        command(*arguments, "--overwrite")
    job.write_text(JOB.replace("0.3", "0.2"))
    assert "other settings" in command("run", job, status=1)
    assert "2 were computed" in command("run", job, "--overwrite")


@pytest.mark.parametrize(("data", "image"), [("shots.sgy", "image.sgy"), ("shots.h5", "image.npy")])
def test_migration_gives_what_the_library_gives(job, command, data, image):
    job.write_text(JOB.replace("shots.sgy", data) + f'[migration]\noutput = "{image}"\nmute = 4000\nlaplacian = true')
    assert "wavegpu run" in command("migrate", job, status=1)
    command("run", job)
    command("migrate", job)
    expected = wg.migrate(
        MODEL, SHOTS, wg.simulate_survey(MODEL, SHOTS, 0.3, **OPTIONS), mute=4000, laplacian=True, **OPTIONS
    )
    if image == "image.npy":
        np.testing.assert_array_equal(np.load(job.with_name(image)), expected)
    else:
        with segyio.open(job.with_name(image), ignore_geometry=True) as file:
            np.testing.assert_array_equal(file.trace.raw[:].T, expected.astype(np.float32))
            assert (file.bin[segyio.BinField.Interval], file.header[3][181]) == (10_000, 30)
    command("plot", job.with_name(image))


@pytest.mark.filterwarnings("always:.*memory_limit")
def test_a_job_with_the_retired_memory_limit_still_runs_and_is_pointed_to_memory(job, command):
    command("run", job)
    command("migrate", job, "--quiet")
    job.write_text(JOB + '[migration]\noutput = "old.h5"\nmemory_limit = 1e6')
    printed = command("migrate", job, "--quiet")
    assert re.search(r"(?m)^warning: .*memory_limit is no longer used.* Replace it with memory,", printed)
    with h5py.File(job.with_name("old.h5")) as old, h5py.File(job.with_name("image.h5")) as expected:
        np.testing.assert_array_equal(old["image"], expected["image"])
    job.write_text(JOB + '[migration]\noutput = "new.h5"\nmemory = "1 GB"')
    assert "warning" not in command("migrate", job, "--quiet")


@THIN_EDGES
@COARSE_INTERFACES
def test_an_elastic_job_with_a_row_per_trace_and_snapshots(job, command):
    job.with_name("table.txt").write_text("sx sz rx rz\n100 50 10 5\n100 50 30 5\n200 50 70 5\n")
    job.with_name("w.csv").write_text("\n".join(f"{t:.3f},{wg.Ricker(12)(t)}" for t in 0.004 * np.arange(70)))
    job.write_text(
        'model = {vp = "data/vp.npy", spacing = 10, vs = 1300, rho = 2000}\nwavelet.file = "w.csv"\n'
        'sources = {file = "table.txt", kind = {xz = 1e9}}\nreceivers = {file = "table.txt", record = ["vx", "vz"]}\n'
        'boundary = {sides = "sponge", width = 9}\n'
        'simulation = {duration = 0.2, output = "out", snapshots = {start = 0.1, stop = 0.2, step = 0.05}}'
    )
    command("run", job)
    first, second = wg.load_survey(job.with_name("out"))
    assert (list(first.shot.receivers.x), second.shot.sources[0].kind) == ([10, 30], wg.MomentTensor(xz=1e9))
    assert (first.snapshots["vz"].shape, first.plan.boundary.sides) == ((3, 23, 37), wg.Sponge(9))
    command("plot", job.with_name("out"), "--shot", 1, "--component", "vz")
    command("plot", job.with_name("out"), "--output", job.with_name("film.gif"))
    command("plot", job)
    assert {"out.png", "film.gif", "job.png"} <= {path.name for path in job.parent.iterdir()}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "duraton", "[simulation] has no key 'duraton'. Did you mean 'duration'?"),
        ("[receivers]", "[recievers]", "Did you mean 'receivers'?"),
        ("z = 5", "z = 5\nduration = 3", "It belongs in [simulation]"),
        ("[wavelet]\nfrequency = 20", "", "needs a section [wavelet]"),
        ("duration = 0.3", "", "It needs duration"),
        ("0.3", "0,3", "line 14, column 13). Use a decimal point."),
        ("0.3", '"long"', "duration = 'long': it should be a valid number"),
        ("[model]", "My job\n[model]", "Start a title or a comment with #"),
        ("[model]", "version = 2\n[model]", "version 2"),
        ('"free"', "free", "Put text in quotes"),
        ('"free"', '"fre"', "Did you mean 'free'?"),
        ("data/vp", "data\\vp", "Write paths with /"),
        ("data/vp", "data\\new", "control character"),
        ("vp.npy", "v.npy", "does not exist. Did you mean 'vp.npy'?"),
        ("spacing = 10", "", "Pass spacing="),
        ("step = 20", "step = 1e-9", "sensible number"),
        ("z = 5", "z = [5, 6]", "x 19, z 2"),
        ("stop = 360", "stop = 400", "Shot 0: Receiver 19 at x=380 m is outside"),
        ("0.004", "0.0040001", "whole number of microseconds"),
        ("shots.sgy", "shots.xls", "must end in .sgy or .h5"),
        ("shots.sgy", "no/shots.sgy", "does not exist"),
    ],
)
@pytest.mark.parametrize("name", ["plan", "run"])
def test_a_mistake_gets_one_line_that_names_it(job, command, name, old, new, message):
    job.write_text(JOB.replace(old, new))
    assert message in command(name, job, status=1)
    assert {path.name for path in job.parent.iterdir()} == {"data", "job.toml"}


def test_verify_prints_the_librarys_table_and_writes_nothing(job, command):
    before = sorted(job.parent.rglob("*"))
    assert command("verify", job, "--shot", 1).strip() == str(wg.verify(MODEL, SHOTS[1], 0.3, **OPTIONS))
    assert "--shot 2 is not in" in command("verify", job, "--shot", 2, status=1)
    assert sorted(job.parent.rglob("*")) == before
