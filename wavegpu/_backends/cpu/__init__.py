"""The cpu back end: the kernels built by the host's C++ compiler, on NumPy arrays."""
