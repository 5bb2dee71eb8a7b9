"""In the place of cupyx.scipy.fft, which needs cuFFT and a GPU: SciPy's, on copies of the device arrays.

Each plan stays cached with a work area as large as its input, which is what cuFFT mostly asks for.
"""

import scipy.fft

PLANS = {}


def _on_host(transform):
    def call(array, *arguments, **options):
        import cupy

        if (key := (transform, array.shape, array.device.id)) not in PLANS:
            PLANS[key] = cupy.empty_like(array)
        result = transform(array.get(), *arguments, **options)
        uploaded = cupy.empty(result.shape, result.dtype)
        uploaded.set(result)
        cupy.cuda.get_current_stream().synchronize()
        return uploaded

    return call


rfft, irfft = _on_host(scipy.fft.rfft), _on_host(scipy.fft.irfft)
