"""A small survey. As a script it runs it: OUTPUT [the largest file that may be written]."""

import resource
import signal
import sys

import numpy as np

import wavegpu as wg

MODEL = wg.datasets.faulted_layers(25)
WAVELET = wg.Ricker(6)
OPTIONS = {"duration": 1.5, "sample_interval": 0.008, "boundary": wg.Boundary(top="free")}


def shots(count=12):
    """Later ones have more receivers."""
    return [
        wg.Shot(wg.Source(x=x, z=20, wavelet=WAVELET), wg.Receivers(x=np.linspace(0, 6000, 21 + 20 * number), z=25))
        for number, x in enumerate(np.linspace(500, 5500, count).round())
    ]


if __name__ == "__main__":
    if len(sys.argv) > 2:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
    wg.simulate_survey(MODEL, shots(), output=sys.argv[1], **OPTIONS)
