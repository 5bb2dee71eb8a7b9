"""The CUDA path without a GPU: an emulator for the kernels, and a stand-in runtime under the real CuPy.

They cannot show speed, GPU rounding or cuFFT.
"""

import shutil
import sys
from importlib import metadata

CUPY = "14.3.0"  # as in the extra `emulator`


def obstacle():
    """Return why the stand-in cannot run here, or None if it can."""
    if sys.platform != "linux":
        return "the stand-in needs Linux"
    if not shutil.which("g++"):
        return "the stand-in needs g++"
    if CUPY not in (package.version for package in metadata.distributions(name="cupy-cuda12x")):
        return f"the stand-in needs CuPy {CUPY}, from the extra `emulator`"
    return None
