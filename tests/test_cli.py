"""The commands that need no job file, and an installed wheel."""

import importlib
import json
import re
import zipfile

import matplotlib.image
import pytest

from tests.support import ROOT, python


def wavegpu(*arguments, **options):
    return python("-m", "wavegpu", *arguments, **options)


def test_demo_draws_a_figure(tmp_path):
    assert wavegpu("demo", cwd=tmp_path).returncode == 0
    assert matplotlib.image.imread(tmp_path / "demo.png")[..., :3].std() > 0.1


def test_doctor_checks_what_works_and_explains_the_rest():
    process = wavegpu("doctor", CXX="no-such-compiler", CUDA_VISIBLE_DEVICES="")
    assert process.returncode == 0
    assert re.search(r"cuda: unavailable\. .+\ncpu: unavailable\. CXX.+\nnumpy: .+\n  ok .+ misfit", process.stdout)


def test_operators_prints_and_draws_the_comparison(tmp_path):
    process = wavegpu("operators", "taylor-8", "recursive-3-1", cwd=tmp_path)
    assert re.search(r"taylor-8 +3\.7\d.*recursive-3-1 +2\.3\d", process.stdout, re.DOTALL)
    assert (tmp_path / "operators.png").exists()


def test_bench_reports_rate_and_share():
    assert re.search(
        r"cell updates a second, \d+% of the copy bandwidth", wavegpu("bench", "--shape", "200x300").stdout
    )


def test_bench_gives_one_report():
    report = json.loads(wavegpu("bench", "--json", "--backend", "numpy", "--shape", "60x80").stdout)
    (speed,) = report["speed"]
    assert report["device"].startswith("NumPy") and speed["shape"] == [60, 80]
    assert len(report["agreement"]) == 4 and all(0 < check["misfit"] < 0.01 for check in report["agreement"])
    share = speed["cell_updates_per_second"] * 16 / report["copy_bytes_per_second"]
    assert speed["share_of_copy_bandwidth"] == pytest.approx(share)


@pytest.mark.parametrize(
    "arguments", [("demo", "--model", "salt"), ("demo", "--backend", "cuda"), ("bench", "--shape", "3")]
)
def test_an_error_is_one_line(arguments, tmp_path):
    process = wavegpu(*arguments, cwd=tmp_path, CUDA_VISIBLE_DEVICES="")
    assert process.returncode == 1
    assert re.fullmatch(r"error: .+\n", process.stderr)


def test_a_wheel_runs_outside_the_checkout(tmp_path):
    importlib.import_module("build")  # which skips the test if that is missing
    built = python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # through the source distribution
    assert built.returncode == 0, built.stderr
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    (tmp_path / "empty").mkdir()
    place = {"cwd": tmp_path / "empty", "PYTHONPATH": str(tmp_path / "site")}
    assert (
        str(tmp_path) in python("-c", "from wavegpu._backends.sources import KERNELS; print(KERNELS)", **place).stdout
    )
    for arguments in (["init"], ["run", "job.toml"], ["plot", "shots.sgy"]):
        process = wavegpu(*arguments, **place)
        assert process.returncode == 0, process.stderr
    assert {path.name for path in place["cwd"].iterdir()} == {"job.toml", "shots.sgy", "shots.png"}
