"""The design of spatial derivatives. Pure NumPy."""
