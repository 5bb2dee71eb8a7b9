"""In the place of cupyx.scipy.fft, which needs cuFFT and a GPU: SciPy's, on copies of the device arrays."""

import scipy.fft


def _on_host(transform):
    def call(array, *arguments, **options):
        import cupy

        result = transform(array.get(), *arguments, **options)
        uploaded = cupy.empty(result.shape, result.dtype)
        uploaded.set(result)
        return uploaded

    return call


rfft, irfft = _on_host(scipy.fft.rfft), _on_host(scipy.fft.irfft)
