"""Wavelets keep their samples and their times."""

from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.io.files import PULSE, STRICT, npy, refused, rsf, same, segy, text, told, trace_records
from tests.support import misfit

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
    same(wavelet.samples, PULSE)
    same([wavelet.sample_interval, wavelet.start, wavelet(start + 0.006)], [0.002, start, 1])


def test_a_count_above_the_amplitudes():
    with told("Line 1 is taken as the count"):
        same(wg.read_wavelet(text("w.txt", "\n".join(map(str, [7, *PULSE]))), sample_interval=0.002).samples, PULSE)


def test_several_traces_need_a_choice():
    with refused("3 traces. Choose one with trace=.*Trace 1 is a sweep"):
        wg.read_wavelet(segy("w.sgy", np.array([PULSE] * 3), header=lambda i: {29: ("h", 6 if i == 1 else 1)}))


def test_a_zero_phase_wavelet_is_fired_whole_and_is_saved_so(backend):
    time = 0.002 * np.arange(-60, 61)
    np.savetxt("w.txt", np.c_[time, wg.Ricker(15, delay=0)(time)])
    spread, model = wg.Receivers(x=[160, 200], z=60), wg.Model(np.full((13, 22), 2000), 10)
    ours, exact = (
        wg.Shot(wg.Source(x=20, z=60, wavelet=w), spread) for w in (wg.read_wavelet("w.txt"), wg.Ricker(15, 0))
    )
    result = wg.simulate(model, ours, 0.2, backend=backend, operator="taylor-8", output="a.h5")
    assert misfit(result.traces["pressure"], wg.analytic.scalar(exact, result.time, vp=2000)) < 0.005
    assert wg.load_result("a.h5").shot.sources[0].wavelet.start == pytest.approx(-0.12)
