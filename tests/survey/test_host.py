"""What a run may take from a machine that it shares: memory, file descriptors and a folder for kernels."""

import gc
import os
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.survey.tiny import MODEL, SHOTS
from wavegpu._backends.cpu import build
from wavegpu._basics import cache, memory

pytestmark = pytest.mark.usefixtures("in_empty_folder")
posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs the folders of Linux")
MB = 1 << 20
NO_LIMIT = 9223372036854771712  # what version 1 of cgroups writes for a group without a limit


def version_2(limit, private=0):
    """Return the files of a control group that has 1 MB of shared memory, and 50 MB of cache that must not count."""
    return {"memory.max": limit, "memory.stat": f"anon {private}\nfile {50 * MB}\nshmem {MB}"}


def version_1(limit, private=0):
    used = f"rss 0\ntotal_cache {50 * MB}\ntotal_rss {private}\ntotal_shmem {MB}"
    return {"memory.limit_in_bytes": limit, "memory.stat": used}


JOB = "system.slice/slurmstepd.scope/job_7"
# The lines of /proc/self/cgroup and the groups' files. Each leaves 59 MB.
MACHINES = {
    "a Slurm job": (
        f"0::/{JOB}/step_0/user/task_0",
        {JOB: version_2(100 * MB, 40 * MB), f"{JOB}/step_0/user/task_0": version_2("max")},
    ),
    "a step within a larger job": (
        f"0::/{JOB}/step_0/user",
        {JOB: version_2(200 * MB, 40 * MB), f"{JOB}/step_0": version_2(70 * MB, 10 * MB)},
    ),
    "a job whose other steps use it up": (
        f"0::/{JOB}/step_0",
        {JOB: version_2(200 * MB, 140 * MB), f"{JOB}/step_0": version_2(150 * MB, 10 * MB)},
    ),
    "a Slurm job under version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
        {
            "memory": version_1(NO_LIMIT),
            "memory/other": version_1(MB),
            "memory/slurm/uid_1/job_7": version_1(100 * MB, 40 * MB),
            "memory/slurm/uid_1/job_7/step_0": version_1(NO_LIMIT),
        },
    ),
    "a container": ("0::/", {"": version_2(100 * MB, 40 * MB)}),
    "a container under version 1": ("4:memory:/docker/5e1f", {"memory": version_1(100 * MB, 40 * MB)}),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_tightest_limit_of_a_control_group_is_seen(monkeypatch, machine):
    lines, groups = MACHINES[machine]
    texts = {Path("cgroup", group, name): text for group, files in groups.items() for name, text in files.items()}
    for path, text in (texts | {Path("proc/self/cgroup"): lines}).items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    monkeypatch.setattr(memory, "PROC", Path("proc"))
    monkeypatch.setattr(memory, "CGROUPS", Path("cgroup"))
    assert memory.free_on_host() == 59 * MB
    with pytest.raises(MemoryError, match=r"61\.9 MB is free"):
        wg.simulate(MODEL, SHOTS[0], 0.01, spacing=0.05, backend="numpy")


@linux
def test_without_control_groups_the_available_memory_is_free(monkeypatch):
    monkeypatch.setattr(memory, "CGROUPS", Path("no-such-folder"))
    kilobytes = int(re.search(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text())[1])
    assert memory.free_on_host() == pytest.approx(1024 * kilobytes, rel=0.2)


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs /proc")
@pytest.mark.parametrize("count", [1, 40], ids=["read", "mapped"])
def test_results_hold_no_file_descriptors(count):
    def run(**options):
        return wg.simulate(MODEL, SHOTS[0], 0.2, snapshots=np.linspace(0.1, 0.2, count), **options)

    expected = run().snapshots["pressure"]
    before = len(list(Path("/proc/self/fd").iterdir()))
    results = [run(output="run.h5"), *(wg.load_result("run.h5") for _ in range(5))]
    assert len(list(Path("/proc/self/fd").iterdir())) <= before
    assert ("run.h5" in Path("/proc/self/maps").read_text()) == (count > 1)

    last = pickle.loads(pickle.dumps(results[0])).snapshots["pressure"][-1], results[1].snapshots["pressure"][-1]
    del results
    gc.collect()
    wg.simulate(MODEL, SHOTS[1], 0.1, output="run.h5")
    np.testing.assert_array_equal(last, [expected[-1]] * 2)
    del last
    gc.collect()
    assert str(Path("run.h5").absolute()) not in Path("/proc/self/maps").read_text()


@linux
def test_the_cache_is_in_the_home_folder_by_default(monkeypatch):
    monkeypatch.delenv("WAVEGPU_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    assert cache.cache_folder("kernels") == Path("home/.cache/wavegpu/kernels").absolute()


@pytest.fixture
def caches(monkeypatch):
    """Return the folder for kernels under WAVEGPU_CACHE, and that in the user's cache."""
    monkeypatch.setenv("WAVEGPU_CACHE", str(Path("scratch/cache").absolute()))
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("home").absolute()))
    monkeypatch.setattr(cache, "_is_personal_group", lambda number: False)
    return Path("scratch/cache/kernels").absolute(), Path("home/wavegpu/kernels").absolute()


@posix
@pytest.mark.parametrize("mode", [0o777, 0o770, 0o1777], ids=oct)
@pytest.mark.parametrize("name", ["scratch", "scratch/cache", "scratch/cache/kernels"])
def test_a_cache_that_others_can_write_in_is_passed_over(caches, name, mode):
    named_cache, user_cache = caches
    assert cache.cache_folder("kernels") == named_cache
    Path(name).chmod(mode)
    if mode == 0o1777 and name != "scratch/cache/kernels":  # nobody else can move what lies in it
        assert cache.cache_folder("kernels") == named_cache
        return
    with pytest.warns(UserWarning, match=f"Other users can write in .*{name},"):
        assert cache.cache_folder("kernels") == user_cache
    assert not cache.is_usable(named_cache) and cache.cache_folder("kernels", may_be_shared=True) == named_cache


@posix
@pytest.mark.filterwarnings("ignore:Other users can write")
def test_a_cache_of_another_user_or_linked_to_an_open_folder_is_passed_over(caches, monkeypatch):
    named_cache, user_cache = caches
    Path("open/kernels").mkdir(parents=True)
    Path("open").chmod(0o777)
    Path("scratch").mkdir()
    Path("scratch/cache").symlink_to("../open")
    assert cache.cache_folder("kernels") == user_cache
    if os.geteuid():
        monkeypatch.setattr(os, "geteuid", lambda: user_cache.stat().st_uid + 1)
    else:
        os.chown(user_cache, 1000, -1)
    assert cache.cache_folder("kernels") not in (named_cache, user_cache)


@posix
def test_a_library_that_others_can_write_is_built_again_whatever_the_umask(caches):
    compiler = build.compiler()
    umask = os.umask(0)
    try:
        compiler.build(build.PROBE)
        (library,) = caches[0].glob("*.so")
        assert not library.stat().st_mode & 0o022
        library.chmod(0o777)
        killed_build = library.with_name(f"{library.name[:32]}.building-x")
        killed_build.mkdir()
        compiler.build(build.PROBE)
    finally:
        os.umask(umask)
    assert not library.stat().st_mode & 0o022 and not killed_build.exists()
