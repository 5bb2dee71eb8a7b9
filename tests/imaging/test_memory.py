"""The budget of a backward pass."""

import re
import tempfile
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import INTERVAL, Case
from tests.support import ANY_GRID_ERROR, ignoring, slow
from wavegpu._backends.cuda import rates
from wavegpu._imaging.budget import Budget

THIN_ABSORBERS = ignoring(wg.causes.AbsorbersWarning)
SIZES = {"bytes": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9}


def bytes_in(size):
    number, unit = size.split()
    return float(number) * SIZES[unit]


def planned(case, samples, **more):
    """Return the plan's row "gradient"."""
    arguments = (case.model(), case.shot, INTERVAL * (samples - 1))
    return wg.plan(*arguments, parameters=case.parameters, **case.options | more).notes["gradient"]


def budgets(case, samples, **more):
    """Return two budgets: with room for about one and a half saved wavefields, and for a quarter of them all."""
    description = planned(case, samples, **more)
    count, wavefield = re.match(r"(\d+) frames of (\S+ \w+)", description).groups()
    with pytest.raises(MemoryError, match="cannot hold") as error:
        planned(case, samples, memory=1, **more)
    least = bytes_in(re.search(r"which take (\S+ \w+)", str(error.value))[1])
    return 1.01 * least + 0.4 * bytes_in(wavefield), least + int(count) // 4 * bytes_in(wavefield)


def gradients(case, samples, **more):
    data = {"pressure": np.ones((3, samples))}
    return wg.gradient(case.model(), case.shot, data, parameters=case.parameters, **case.options | more)[1]


@pytest.mark.parametrize(
    "case", [Case.of("viscoscalar"), slow(Case.of("viscoelastic", "sea")), slow(Case.of("pseudo tti", "hills"))]
)
@ANY_GRID_ERROR
def test_the_gradient_is_the_same_to_the_bit_however_it_is_stored(backend, case, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(rates, "spill_steps", lambda: 1)  # or so short a run would rather be recomputed
    samples = 25 if backend != "cpu" else 60
    expected = gradients(case, samples, backend=backend)
    tight, loose = budgets(case, samples, backend=backend)
    assert "all are kept" in planned(case, samples, backend=backend)
    assert f"on the {'host' if backend == 'cuda' else 'disk'}" in planned(case, samples, backend=backend, memory=tight)
    assert "checkpoints" in planned(case, samples, backend=backend, memory=loose)
    for memory in (tight, loose):
        for name, gradient in gradients(case, samples, backend=backend, memory=memory).items():
            np.testing.assert_array_equal(gradient, expected[name])
    assert not [path for path in tmp_path.iterdir() if path.is_file()]


@THIN_ABSORBERS
def test_with_too_little_for_all_its_images_it_makes_them_in_turns():
    case = Case.of("elastic", "sea")
    tight, _ = budgets(case, 30)
    expected = gradients(case, 30)
    assert "in each of 3 sweeps" in planned(case, 30, memory=tight)
    for name, gradient in gradients(case, 30, memory=tight).items():
        np.testing.assert_array_equal(gradient, expected[name])


@pytest.mark.parametrize("samples", [160, slow(480)])
@THIN_ABSORBERS
def test_a_gradient_keeps_to_its_budget(samples):
    case = Case.of("elastic", shape=(70, 90), backend="numpy", dtype="float32")
    gradients(case, 60, memory="14 MB")  # so that what a first call imports is not counted
    tracemalloc.start()
    try:
        gradients(case, samples, memory="14 MB")  # planning and the chain rule take some 10 MB, before and after
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert bytes_in(re.search(r"(\S+ \w+) in all", planned(case, samples))[1]) > 25e6
    assert peak < 14e6


@pytest.mark.parametrize(
    ("size", "expected"),
    [("4 GB", 4e9), ("3.7 GB", 3.7e9), ("350MB", 350e6), (" 2 gib ", 2**31), ("100 B", 100), (2.5e6, 2.5e6), (7, 7)],
)
def test_a_budget_is_a_number_of_bytes_or_a_size(size, expected):
    assert Budget.of(size).total == expected


def test_a_full_disk_is_named(monkeypatch):
    def full():
        raise OSError(28, "No space left on device")

    case = Case.of("viscoscalar")
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(OSError, match=r"No space left on device\. Set TMPDIR"):
        gradients(case, 60, memory=budgets(case, 60)[0])


@pytest.mark.parametrize(("physics", "ground"), [("scalar", "hills"), ("viscoacoustic", "sea"), ("tti", "sea")])
@ignoring(wg.causes.AbsorbersWarning, wg.causes.SurfacesWarning)
def test_a_gpu_counts_its_memory_where_rows_are_joined(cuda, physics, ground):
    on_gpu, on_cpu = (planned(Case.of(physics, ground), 60, backend=backend) for backend in ("cuda", "cpu"))
    assert on_gpu.split()[0] == on_cpu.split()[0] and "all are kept" in on_gpu


@ignoring(wg.causes.AbsorbersWarning, wg.causes.DispersionWarning)
def test_a_sweep_needs_no_more_for_a_source_of_any_kind():
    def least(kind):
        case = Case.of("elastic", shape=(700, 700), kinds=(kind, kind), record="vz")
        return budgets(replace(case, shot=wg.Shot(case.shot.sources[0], case.shot.receivers)), 10)[0]

    assert least(wg.MomentTensor(xx=3, zz=-8, xz=5)) == pytest.approx(least("force_z"), rel=0.01)
