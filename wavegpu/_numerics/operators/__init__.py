"""The design of spatial derivative operators, in pure NumPy.

An `Operator` is a family and a size, such as `Minimax(13)`. It designs a `Derivative`, which holds the weights.
Throughout, `kh` is the wavenumber times the grid spacing, so Nyquist is at pi.
"""
