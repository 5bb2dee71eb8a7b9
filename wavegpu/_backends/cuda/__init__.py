"""The cuda back end: hand-written kernels, compiled by NVRTC and launched through CuPy."""
