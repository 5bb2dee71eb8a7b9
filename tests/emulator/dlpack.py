"""PyTorch's CPU tensors in the place of tensors on a GPU.

The stand-in's device memory is host memory, so CuPy and PyTorch exchange real DLPack capsules, in which only the kind
of device is changed.
"""

import ctypes

import torch
from torch.utils._pytree import tree_leaves

CPU, CUDA = 1, 2  # DLPack's kinds of device
DEFAULT_STREAM = 1  # as DLPack numbers it
DEVICE_OFFSET = 8  # bytes into a DLTensor, where the device's kind and number lie

pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _set_device(capsule, kind, number):
    """Overwrite the device that a capsule names, and return the capsule."""
    device = (ctypes.c_int32 * 2).from_address(pointer_of(capsule, b"dltensor") + DEVICE_OFFSET)
    device[:] = kind, number
    return capsule


class OnDevice:
    """A wrapper that shows a CPU tensor to CuPy as one on the stand-in's current device."""

    def __init__(self, tensor, runtime):
        self.tensor = tensor
        self.runtime = runtime

    def __dlpack_device__(self):
        return CUDA, self.runtime.device

    def __dlpack__(self, stream=None, **options):
        assert stream in self.runtime.non_blocking, "The solver's own stream has to wait for the tensor."
        return _set_device(self.tensor.__dlpack__(), *self.__dlpack_device__())


class OnHost(torch.Tensor):
    """A tensor made from a NumPy array. Plain tensors count as the GPU's, and PyTorch does not let the two meet."""

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), keywords=None):
        operands = tree_leaves((arguments, keywords))
        with torch._C.DisableTorchFunctionSubclass():
            if function is torch.Tensor.to and any(isinstance(operand, torch.device | str) for operand in operands):
                return function(*arguments, **keywords or {}).as_subclass(torch.Tensor)
            kinds = {type(operand) for operand in operands if isinstance(operand, torch.Tensor) and operand.ndim}
            if len(kinds) > 1:
                raise RuntimeError(f"{function.__name__} got a tensor on the host and one on the GPU.")
        return super().__torch_function__(function, types, arguments, keywords)


def from_dlpack(original, runtime, array):
    """Return a tensor that shares an array's memory, in the place of `original`, which is `torch.from_dlpack`.

    A NumPy array gives an `OnHost`. A CuPy array is read on the default stream, which CuPy first makes wait for it.
    """
    if array.__dlpack_device__()[0] == CPU:
        return original(array).as_subclass(OnHost)
    capsule = array.__dlpack__(stream=DEFAULT_STREAM)
    runtime.synchronise_stream(None)
    return torch.utils.dlpack.from_dlpack(_set_device(capsule, CPU, 0))
