"""Wavelets keep their samples and their times."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import wavegpu as wg
from tests.io.files import (
    ARCHIVES,
    PULSE,
    STRICT,
    assert_close,
    lines,
    npy,
    refused,
    rsf,
    segy,
    text,
    trace_records,
    warned,
)
from tests.support import misfit
from wavegpu._job.job import JobFile

pytestmark = STRICT


@pytest.mark.parametrize(
    ("write", "keywords", "start"),
    [
        (lambda: segy("w.sgy", PULSE[None]), {}, 0),
        (lambda: segy("w.sgy", PULSE[None], header=lambda _: {109: ("h", -6)}), {}, -0.006),
        (lambda: segy("w.sgy", np.array([0 * PULSE, PULSE])), {"trace": 1}, 0),
        (lambda: Path("w.su").write_bytes(trace_records(PULSE[None])) and "w.su", {}, 0),
        (lambda: rsf("w.rsf", PULSE, "d1=0.002 o1=-0.006"), {}, -0.006),
        (lambda: npy("w.npy", PULSE), {"sample_interval": 0.002}, 0),
        (lambda: text("w.dat", "\n".join(f"{v:.4f}".replace(".", ",") for v in PULSE)), {"sample_interval": 0.002}, 0),
        (lambda: text("w.txt", "\n".join(f"{v:g}".replace(".", ",") for v in PULSE)), {"sample_interval": 0.002}, 0),
        (lambda: np.savetxt("w.txt", np.c_[-6:7:2, PULSE], header="time(ms) amplitude") or "w.txt", {}, -0.006),
        (lambda: np.savetxt("w.txt", np.c_[-5:8:2, PULSE], header="Zeit[ms] Wert") or "w.txt", {}, -0.005),
        (lambda: np.savetxt("w.txt", np.c_[0:13:2, PULSE], header="Times in milliseconds") or "w.txt", {}, 0),
    ],
)
def test_formats(write, keywords, start):
    wavelet = wg.read_wavelet(write(), **keywords)
    assert_close(wavelet.samples, PULSE)
    assert_close([wavelet.sample_interval, wavelet.start, wavelet(start + 0.006)], [0.002, start, 1])


def test_a_count_above_the_amplitudes():
    with warned("Line 1 is taken as the count"):
        assert_close(
            wg.read_wavelet(text("w.txt", "\n".join(map(str, [7, *PULSE]))), sample_interval=0.002).samples, PULSE
        )


def test_several_traces_need_a_choice():
    with refused("3 traces. Choose one with trace=.*Trace 1 is a sweep"):
        wg.read_wavelet(segy("w.sgy", np.array([PULSE] * 3), header=lambda i: {29: ("h", 6 if i == 1 else 1)}))


def test_a_zero_phase_wavelet_is_fired_whole_and_is_saved_so(backend):
    time = 0.002 * np.arange(-60, 61)
    np.savetxt("w.txt", np.c_[time, wg.Ricker(15, delay=0)(time)])
    spread, model = wg.Receivers(x=[160, 200], z=60), wg.Model(np.full((13, 22), 2000), 10)
    from_file, exact = (
        wg.Shot(wg.Source(x=20, z=60, wavelet=w), spread) for w in (wg.read_wavelet("w.txt"), wg.Ricker(15, 0))
    )
    result = wg.simulate(model, from_file, 0.2, backend=backend, operator="taylor-8", output="a.h5")
    assert misfit(result.traces["pressure"], wg.analytic.scalar(exact, result.time, vp=2000)) < 0.005
    assert wg.load_result("a.h5").shot.sources[0].wavelet.start == pytest.approx(-0.12)


TIMES = 0.002 * np.arange(-3, 4)


@pytest.mark.parametrize("write", ARCHIVES)
@pytest.mark.parametrize(
    ("variables", "keywords", "start"),
    [
        ({"pulse": PULSE}, {"sample_interval": 0.002}, 0),
        ({"pulse": PULSE[:, None], "f0": 15.0, "dt": 0.002}, {}, 0),
        ({"pulse": PULSE, "dt_ms": 2.0, "t0": 6.0}, {}, 0),  # t0 is the delay that the samples already have
        ({"t": TIMES, "source": PULSE}, {}, -0.006),
        ({"time_ms": 1e3 * TIMES, "spectrum": PULSE**2, "wavelet": PULSE}, {}, -0.006),
        ({"table": np.c_[TIMES, PULSE]}, {}, -0.006),
    ],
)
def test_a_wavelet_in_an_archive(write, variables, keywords, start):
    wavelet = wg.read_wavelet(write(variables), **keywords)
    assert_close(wavelet.samples, PULSE)
    assert_close([wavelet.sample_interval, wavelet.start], [0.002, start])


def test_a_wavelet_in_netcdf_and_in_a_job():
    data = xarray.Dataset({"stf": ("time", PULSE)}, {"time": ("time", 1e3 * TIMES, {"units": "ms"})})
    data.to_netcdf("w.nc", engine="h5netcdf")
    wavelet = JobFile(Path(text("job.toml", 'model.builtin = "faulted"\nwavelet.file = "w.nc"'))).wavelet
    assert_close([*wavelet.samples, wavelet.sample_interval, wavelet.start], [*PULSE, 0.002, -0.006])


@pytest.mark.parametrize("write", ARCHIVES)
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"pulse": PULSE}, "Pass sample_interval="),
        ({"pulse": PULSE, "dt": 2.0}, "may be milliseconds"),
        ({"near": PULSE, "far": PULSE / 2}, "called 'amplitude'"),
        ({"t": TIMES[1:], "w": PULSE}, "shape"),
        ({"t": TIMES**3, "w": PULSE}, "rise evenly"),
        ({"w": 1j * PULSE}, "real numbers"),
    ],
)
def test_an_archive_that_leaves_the_wavelet_in_doubt(write, variables, message):
    with refused(message):
        wg.read_wavelet(write(variables))


@pytest.mark.parametrize("top", ["0.0020", "# dt\n2.0d-3\n! values", "7\n0.002", "0.002\n7"])
def test_a_first_line_that_is_the_interval_is_no_sample(top):
    """SPECFEM3D's external source time functions start so."""
    name = text("stf.txt", f"{top}\n{lines(PULSE[:, None])}")
    with warned("starts with.*the interval"):
        assert_close(wg.read_wavelet(name, sample_interval=0.002).samples, PULSE)


def test_a_first_line_that_is_another_interval_is_refused():
    name = text("stf.txt", "0.001\n" + lines(1e15 * np.r_[0, 0, 0, PULSE][:, None]))
    with refused("first value, 0.001, is the interval"):
        wg.read_wavelet(name)
    with refused("first value, 0.001, stands alone"):
        wg.read_wavelet(name, sample_interval=0.002)


@pytest.mark.parametrize("samples", [[0.5, 0, 0, 0, 0, 0, 0], wg.Ricker(15, 0.05)(0.002 * np.arange(50)) * -1])
def test_a_first_sample_that_is_not_zero_is_kept(samples):
    assert_close(wg.read_wavelet(text("w.txt", lines(np.c_[samples])), sample_interval=0.002).samples, samples)


@pytest.mark.parametrize("mark", ["# ", "% ", ""])
@pytest.mark.parametrize(
    "title", ["Moment time history", "Source time", "Ricker wavelet", "wavelet samples", "time value pairs", "t and w"]
)
def test_a_title_with_the_word_time_or_wavelet_is_no_header(mark, title):
    alone = wg.read_wavelet(text("w.dat", f"{mark}{title}\n{lines(PULSE[:, None])}"), sample_interval=0.002)
    timed = wg.read_wavelet(text("w.dat", f"{mark}{title}\n{lines(np.c_[TIMES, PULSE])}"), sample_interval=0.002)
    assert_close([alone.samples, timed.samples], [PULSE, PULSE])
    assert timed.start == pytest.approx(-0.006)


def test_a_column_of_sample_numbers_holds_no_times():
    name = text("w.txt", "# sample amplitude\n" + lines(np.c_[1:8, PULSE]))
    assert_close(wg.read_wavelet(name, sample_interval=0.002).samples, PULSE)
