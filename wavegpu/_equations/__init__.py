"""The wave equations: their fields, their materials and their updates in NumPy.

kernels/physics holds the same updates in C++.
"""
