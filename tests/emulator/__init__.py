"""The CUDA path without a GPU: an emulator for the kernels, and a stand-in runtime under the real CuPy.

They cannot show speed, asynchronous ordering, races between blocks, GPU rounding or cuFFT.
"""
