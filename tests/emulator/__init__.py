"""The CUDA path without a GPU: an emulator for the kernels, and a stand-in runtime under the real CuPy.

They cannot show speed, GPU rounding or cuFFT.
"""
