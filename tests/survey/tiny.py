"""A job of three shots that takes milliseconds, in the current folder."""

from pathlib import Path

import numpy as np

import wavegpu as wg

VP = np.full((20, 30), 2000.0)
MODEL, WAVELET, OPTIONS = wg.Model(VP, 10), wg.Ricker(15), {"sample_interval": 0.004, "backend": "numpy"}
SHOTS = [wg.Shot(wg.Source(x=x, z=20, wavelet=WAVELET), wg.Receivers(x=[100, 200], z=60)) for x in (50, 150, 250)]
USUAL = {
    "model": "vp = 'vp.npy'\nspacing = 10",
    "wavelet": "frequency = 15",
    "sources": "x = [50, 150, 250]\nz = 20",
    "receivers": "x = [100, 200]\nz = 60",
    "migration": "output = 'image.npy'",
}


def write_job(output="line", duration=0.2, backend="numpy", **sections):
    np.save("vp.npy", VP)
    simulation = f"duration = {duration}\nsample_interval = 0.004\nbackend = '{backend}'\noutput = '{output}'"
    sections = USUAL | sections | {"simulation": simulation}
    Path("job.toml").write_text("".join(f"[{name}]\n{keys}\n" for name, keys in sections.items()))
    return "job.toml"


def survey(output=None, shots=SHOTS):
    return wg.simulate_survey(MODEL, shots, 0.2, output=output, **OPTIONS)
