"""PyTorch's CPU tensors in the place of those on a GPU. The stand-in's device memory is host memory, so CuPy and
PyTorch exchange real capsules, in which only the kind of device is changed."""

import ctypes

import torch

CPU, CUDA, DEFAULT_STREAM = 1, 2, 1
pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _relabelled(capsule, kind, number):
    (ctypes.c_int32 * 2).from_address(pointer_of(capsule, b"dltensor") + 8)[:] = kind, number
    return capsule


class OnDevice:
    """A tensor, as CuPy is to see it."""

    def __init__(self, tensor, runtime):
        self.tensor, self.runtime = tensor, runtime

    def __dlpack_device__(self):
        return CUDA, self.runtime.device

    def __dlpack__(self, stream=None, **others):
        assert stream in self.runtime.unblocked, "The solver's own stream has to wait for the tensor."
        return _relabelled(self.tensor.__dlpack__(), *self.__dlpack_device__())


def from_dlpack(original, runtime, array):
    """CuPy's array is read on the default stream, once CuPy has let that wait."""
    if array.__dlpack_device__()[0] == CPU:
        return original(array)
    capsule = array.__dlpack__(stream=DEFAULT_STREAM)
    runtime.synchronise_stream(None)
    return torch.utils.dlpack.from_dlpack(_relabelled(capsule, CPU, 0))
