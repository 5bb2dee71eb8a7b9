"""Putting the stand-in runtime under CuPy, which reaches CUDA through tables of C function pointers."""

import ctypes
import os
import sys
import traceback

from filelock import FileLock

from tests.emulator import cache, host_arrays
from tests.emulator.runtime import FUNCTIONS, Runtime

NOT_SUPPORTED, UNKNOWN = 801, 999  # CUDA's error codes

name_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))


def _keep_alive(value):
    """Return an object that is now never freed. CuPy still calls the runtime while Python shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
    return value


def _callback(runtime, name):
    """Return a C function that logs a call of the CUDA function `name`, and passes it on to the runtime."""
    method, types, returns = FUNCTIONS.get(name, (None, (), ctypes.c_int))

    def call(*arguments):
        runtime.calls.append(name)
        if method is None:
            runtime.failures.append(f"The stand-in runtime has no {name}.")
            return NOT_SUPPORTED
        try:
            return method(runtime, *arguments) or 0
        except BaseException:  # an exception cannot pass through C
            runtime.failures.append(traceback.format_exc())
            return UNKNOWN

    return _keep_alive(ctypes.CFUNCTYPE(returns, *types)(call))


def install():
    """Put a new stand-in runtime under CuPy, and return it. CuPy must not have been imported yet.

    NVRTC is the real one, and still compiles every module, into CuPy's cache on disk. That code is never run, so it is
    not optimised. tests/backends/test_nvrtc.py compiles as a GPU would.
    """
    assert "cupy" not in sys.modules, "CuPy reads the tables when it is imported"
    os.environ.update(CUPY_CACHE_DIR=str(cache.folder() / "cupy"), CUPY_CACHE_IN_MEMORY="0", CUPY_ACCELERATORS="")
    from cuda.bindings import cydriver, cyruntime

    runtime = Runtime()
    for table in (cyruntime.__pyx_capi__, cydriver.__pyx_capi__):
        for name, capsule in table.items():
            pointer = ctypes.cast(_callback(runtime, name), ctypes.c_void_p)
            table[name] = new_capsule(pointer, name_of(_keep_alive(capsule)), None)

    from cupy.cuda import compiler

    load_module = compiler._compile_with_cache_cuda
    compile_source = compiler._NVRTCProgram.compile
    quickly = ["--Ofast-compile=max"] if compiler.nvrtc.getVersion() >= (12, 9) else []

    def load_and_emulate(source, *arguments, **keywords):
        with FileLock(cache.path_of(source).with_suffix(".lock")):  # so that one of the tests' processes compiles it
            module = load_module(source, *arguments, **keywords)
        runtime.emulate(module.ptr, source, module.mapping)
        return module

    def compile_and_count(program, options, *arguments, **keywords):
        if program.name_expressions:  # only the solver's modules have any
            runtime.calls.append("nvrtcCompileProgram")
        return compile_source(program, (*options, *quickly), *arguments, **keywords)

    compiler._compile_with_cache_cuda = load_and_emulate
    compiler._NVRTCProgram.compile = compile_and_count
    host_arrays.install()
    return runtime
