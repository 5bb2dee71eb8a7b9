"""PyTorch's CPU tensors in the place of those on a GPU. The stand-in's device memory is host memory, so CuPy and
PyTorch exchange real capsules, in which only the kind of device is changed."""

import ctypes

import torch
from torch.utils._pytree import tree_leaves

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


class OnHost(torch.Tensor):
    """A tensor made from a NumPy array. Plain tensors count as the GPU's, and PyTorch does not let the two meet."""

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), keywords=None):
        operands = tree_leaves((arguments, keywords))
        with torch._C.DisableTorchFunctionSubclass():
            if function is torch.Tensor.to and any(isinstance(each, torch.device | str) for each in operands):
                return function(*arguments, **keywords or {}).as_subclass(torch.Tensor)
            if len({type(each) for each in operands if isinstance(each, torch.Tensor) and each.ndim}) > 1:
                raise RuntimeError(f"{function.__name__} got a tensor on the host and one on the GPU.")
        return super().__torch_function__(function, types, arguments, keywords)


def from_dlpack(original, runtime, array):
    """CuPy's array is read on the default stream, once CuPy has let that wait."""
    if array.__dlpack_device__()[0] == CPU:
        return original(array).as_subclass(OnHost)
    capsule = array.__dlpack__(stream=DEFAULT_STREAM)
    runtime.synchronise_stream(None)
    return torch.utils.dlpack.from_dlpack(_relabelled(capsule, CPU, 0))
