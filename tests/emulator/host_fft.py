"""A stand-in for cupyx.scipy.fft, which needs cuFFT and a GPU. It runs SciPy's FFT on copies of the device arrays.

Each plan stays cached with a work area as large as its input, which is what cuFFT mostly asks for.
"""

import scipy.fft

PLANS = {}  # the work area of each transform, shape and device


def _on_host(transform):
    """Return a version of one of SciPy's transforms that takes and returns CuPy arrays."""

    def call(array, *arguments, **options):
        import cupy

        key = (transform, array.shape, array.device.id)
        if key not in PLANS:
            PLANS[key] = cupy.empty_like(array)
        transformed = transform(array.get(), *arguments, **options)
        uploaded = cupy.empty(transformed.shape, transformed.dtype)
        uploaded.set(transformed)
        cupy.cuda.get_current_stream().synchronize()
        return uploaded

    return call


rfft = _on_host(scipy.fft.rfft)
irfft = _on_host(scipy.fft.irfft)
