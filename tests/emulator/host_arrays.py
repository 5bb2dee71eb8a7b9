"""A stand-in for CuPy's own functions, whose kernels the emulator cannot run.

The arrays are CuPy's, in the pool. NumPy works on their memory, which on the stand-in is the host's.
"""

import ctypes

import numpy as np
from numpy.lib.array_utils import byte_bounds

from wavegpu._backends.cuda import arrays

IN_CUPY = arrays.in_cupy


def view(array):
    """Return a NumPy array that shares a CuPy array's memory."""
    if not array.size:
        return np.empty(array.shape, array.dtype)
    memory = array.data.mem
    block = (ctypes.c_char * memory.size).from_address(memory.ptr)
    return np.ndarray(array.shape, array.dtype, block, array.data.ptr - memory.ptr, array.strides)


def in_numpy(function):
    """Return what takes the place of CuPy's version of a function. Like that, it refuses operands on the host."""
    import cupy

    IN_CUPY(function)  # which has to exist

    def call(*arguments, **keywords):
        operands = []
        cupy.cuda.get_current_stream().synchronize()
        with np.errstate(all="ignore"):
            options = {name: _viewed(value, operands) for name, value in keywords.items()}
            result = function(*_viewed(arguments, operands), **options)
        return _on_the_device(np.asarray(result), operands) if isinstance(result, np.ndarray | np.generic) else result

    return call


def _viewed(argument, operands):
    """Return an argument with views in the place of its CuPy arrays, which are added to `operands`."""
    import cupy

    assert not isinstance(argument, np.ndarray), "CuPy got an array on the host."
    if isinstance(argument, cupy.ndarray):
        assert argument.device.id == cupy.cuda.Device().id, "CuPy got an array on another GPU."
        operands.append(argument)
        return view(argument)
    if isinstance(argument, list | tuple):
        return type(argument)(_viewed(part, operands) for part in argument)
    return np if argument is cupy else argument


def _on_the_device(result, operands):
    """Return a result as a CuPy array. One that is a view of an operand stays so."""
    import cupy

    start, _ = byte_bounds(result)
    for memory in (operand.data.mem for operand in operands if operand.size and result.size):
        if memory.ptr <= start < memory.ptr + memory.size:
            pointer = cupy.cuda.MemoryPointer(memory, result.ctypes.data - memory.ptr)
            return cupy.ndarray(result.shape, result.dtype, pointer, result.strides)
    array = cupy.empty(result.shape, result.dtype)
    view(array)[...] = result
    return array


def install():
    arrays.in_cupy = in_numpy
