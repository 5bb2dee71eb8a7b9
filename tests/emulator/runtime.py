"""A CUDA runtime with a device for each `capacity`, whose memory is host memory and whose kernels run in the emulator.

A stream's work runs only when somebody waits for it, so a missing synchronisation gives a wrong answer every time.
Methods named after CUDA functions take their leading C arguments, and return a status or None for success.
"""

import ctypes
import itertools
import mmap
import re
import struct
import threading
import time
from collections import defaultdict, deque
from ctypes import c_char_p, c_int, c_size_t, c_uint
from ctypes import c_void_p as P
from functools import lru_cache, partial

from tests.emulator.memory import ARENA
from tests.emulator.program import Program

INVALID_VALUE, OUT_OF_MEMORY, NOT_FOUND, CAPTURE_UNSUPPORTED, CAPTURE_INVALIDATED = 1, 2, 500, 900, 901
UNAVAILABLE, NOT_READY, ALREADY_PEERS, NON_BLOCKING = 46, 600, 704, 1
TO_HOST = 2  # cudaMemcpyDeviceToHost
SHARED_BYTES = 48 * 1024
# By cudaDeviceAttr: threads per block, shared memory, warp size, multiprocessors and their threads, sm_80.
# So few multiprocessors let small grids take the paths of large ones.
ATTRIBUTES = {1: 1024, 8: SHARED_BYTES, 10: 32, 16: 4, 39: 2048, 75: 8, 76: 0, 97: SHARED_BYTES}
PROPERTIES_BYTES = 1000

libc = ctypes.CDLL(None)
FUNCTIONS = {}


def cuda(names, *types, returns=c_int):
    def register(method):
        FUNCTIONS.update(dict.fromkeys(names.split(), (method, types, returns)))
        return method

    return register


def put(address, value, kind=P):
    kind.from_address(address).value = value


class Runtime:
    def __init__(self):
        self.plugged_in, self.reverse, self.capacity = True, False, [1 << 30] * 2
        self.thread, self.emulator = threading.local(), threading.RLock()
        self.calls, self.launched, self.failures = [], [], []
        self.allocations = {}  # address: (bytes, device); page-locked host memory has no device
        self.objects, self.captures = {}, {}
        self.opened, self.taken = set(), set()  # devices with a context of this process, and of another alone
        self.queues, self.unblocked = defaultdict(deque), set()  # by (device, stream)
        self.has_peers, self.peers = True, set()
        self.peak = 0  # bytes on one device
        self.skip_kernels = False  # for timing the host alone
        self.handles = itertools.count(0x1000, 16)
        self.message = ctypes.create_string_buffer(b"stand-in error")

    @property
    def device(self):
        return getattr(self.thread, "device", 0)

    def _new(self, pointer, value=None):
        handle = next(self.handles)
        self.objects[handle] = value
        put(pointer, handle)

    def _enqueue(self, stream, work):
        """The default stream follows all that are not non-blocking, and they follow it. So they share its queue."""
        if stream in self.captures:
            self.captures[stream].append(work)
        else:
            self._queue(stream).append(work)

    def _queue(self, stream):
        return self.queues[self.objects.get(stream, self.device), stream if stream in self.unblocked else None]

    def _drain(self, queue, until=lambda: False):
        with self.emulator:
            while queue and not until():
                queue.popleft()()

    def on_devices(self):
        """Return the addresses of all blocks of device memory."""
        return {address for address, (_, device) in self.allocations.copy().items() if device is not None}

    def _used(self):
        return sum(size for size, device in list(self.allocations.values()) if device == self.device)

    @cuda("cudaGetLastError cudaEventDestroy cudaStreamDestroy cudaGraphDestroy cudaGraphExecDestroy cuModuleUnload")
    @cuda("cudaProfilerStart cudaProfilerStop")
    def nothing(self):
        pass

    @cuda("cudaEventRecord", P, P)
    def record_event(self, event, stream):
        self.objects[event] = (self._queue(stream), reached := threading.Event(), times := [])
        self._enqueue(stream, lambda: (times.append(time.perf_counter()), reached.set()))

    @cuda("cudaEventElapsedTime", P, P, P)
    def time_between_events(self, pointer, start, end):
        put(pointer, 1000 * (self.objects[end][2][0] - self.objects[start][2][0]), ctypes.c_float)

    @cuda("cudaEventQuery", P)
    def query_event(self, event):
        return NOT_READY if self.objects[event] and not self.objects[event][1].is_set() else None

    @cuda("cudaEventSynchronize", P)
    def synchronise_event(self, event):
        if self.objects[event]:
            self._drain(self.objects[event][0], self.objects[event][1].is_set)

    @cuda("cudaStreamWaitEvent", P, P)
    def wait_for_event(self, stream, event):
        if self.objects[event]:
            self._enqueue(stream, partial(self._drain, self.objects[event][0], self.objects[event][1].is_set))

    @cuda("cudaGetErrorName cudaGetErrorString", returns=P)
    def error_text(self):
        return ctypes.addressof(self.message)

    @cuda("cuGetErrorName cuGetErrorString", c_int, P)
    def driver_error_text(self, status, pointer):
        put(pointer, self.error_text())

    @cuda("cudaDriverGetVersion cudaRuntimeGetVersion", P)
    def version(self, pointer):
        put(pointer, 12090 if self.plugged_in else 0, c_int)

    @cuda("cudaGetDeviceCount", P)
    def device_count(self, pointer):
        put(pointer, len(self.capacity), c_int)

    @cuda("cudaGetDevice cuCtxGetDevice", P)
    def get_device(self, pointer):
        put(pointer, self.device, c_int)

    @cuda("cudaSetDevice", c_int)
    def set_device(self, device):
        """Since CUDA 12 this opens a context on the device, as any call does that needs one."""
        if device in self.taken:
            return UNAVAILABLE
        self.opened.add(device)
        self.thread.device, self.thread.has_context = device, True

    @cuda("cuCtxGetCurrent", P)
    def context(self, pointer):
        put(pointer, (1 + self.device) * getattr(self.thread, "has_context", False))

    @cuda("cudaDeviceGetAttribute", P, c_int)
    def attribute(self, pointer, which):
        put(pointer, ATTRIBUTES.get(which, 0), c_int)

    @cuda("cudaGetDeviceProperties", P)
    def properties(self, pointer):
        ctypes.memmove(pointer, b"Emulated GPU".ljust(PROPERTIES_BYTES, b"\0"), PROPERTIES_BYTES)

    @cuda("cudaStreamCreate", P)
    @cuda("cudaStreamCreateWithFlags cudaStreamCreateWithPriority", P, c_uint)
    def create_stream(self, pointer, flags=0):
        self._new(pointer, self.device)
        if flags & NON_BLOCKING:
            self.unblocked.add(P.from_address(pointer).value)
        return self.set_device(self.device)

    @cuda("cudaEventCreate cudaEventCreateWithFlags", P)
    def create(self, pointer):
        self._new(pointer)

    @cuda("cudaMemGetInfo", P, P)
    def memory_info(self, free, total):
        put(free, self.capacity[self.device] - self._used())
        put(total, self.capacity[self.device])
        return self.set_device(self.device)

    @cuda("cudaMalloc", P, c_size_t)
    def allocate(self, pointer, size, on_device=True):
        if on_device and self._used() + size > self.capacity[self.device]:
            return OUT_OF_MEMORY
        put(pointer, address := ARENA.allocate(size))
        self.allocations[address] = (size, self.device if on_device else None)
        self.peak = max(self.peak, self._used())
        return self.set_device(self.device) or self._spoil_capture()

    @cuda("cudaHostAlloc", P, c_size_t)
    def allocate_on_host(self, pointer, size):
        return self.allocate(pointer, size, on_device=False)

    @cuda("cudaFree cudaFreeHost", P)
    def free(self, address):
        """It waits for the device."""
        if found := self.allocations.pop(address, None):
            self._finish(found[1])
            ARENA.free(address, found[0])

    @cuda("cudaPointerGetAttributes", P)
    def pointer_attributes(self, pointer):
        ctypes.memset(pointer, 0, 24)

    def _finish(self, device):
        for (owner, _), queue in list(self.queues.items()):
            if device in (owner, None):
                self._drain(queue)

    @cuda("cudaDeviceSynchronize")
    def synchronise(self):
        """It spoils every capture on the device, whichever thread began that."""
        self._finish(self.device)
        return self._spoil([stream for stream in list(self.captures) if self.objects[stream] == self.device])

    def _spoil_capture(self):
        """Anything else that waits spoils the capture of its own thread."""
        return self._spoil([getattr(self.thread, "capturing", None)])

    def _spoil(self, streams):
        captures = [self.captures[stream] for stream in streams if stream in self.captures]
        for work in captures:
            work.append(None)
        return CAPTURE_UNSUPPORTED if captures else None

    @cuda("cudaStreamSynchronize", P)
    def synchronise_stream(self, stream):
        return self._spoil_capture() if stream in self.captures else self._drain(self._queue(stream))

    @cuda("cudaMemcpy", P, P, c_size_t)
    def copy(self, target, source, size):
        self._drain(self._queue(None))
        ctypes.memmove(target, source, size)
        return self._spoil_capture()

    @cuda("cudaMemcpyAsync", P, P, c_size_t, c_int, P)
    def copy_async(self, target, source, size, kind, stream):
        if kind == TO_HOST and not self._is_pinned(target):
            self.calls.append("a download to pageable memory")
        self._enqueue(stream, partial(ctypes.memmove, target, source, size))

    def _is_pinned(self, address):
        blocks = self.allocations.copy().items()
        return any(device is None and start <= address < start + size for start, (size, device) in blocks)

    @cuda("cudaMemcpyPeerAsync", P, c_int, P, c_int, c_size_t, P)
    def copy_from_peer(self, target, to, source, origin, size, stream):
        """The real one would go through the host without peer access, and hold up other streams."""
        assert to == origin or (to, origin) in self.peers, "peer access is not switched on"
        for address, device in ((target, to), (source, origin)):
            assert not _foreign(struct.pack("Q", address), tuple(self.allocations.copy().items()), device)
        self._enqueue(stream, partial(ctypes.memmove, target, source, size))

    @cuda("cudaDeviceCanAccessPeer", P, c_int, c_int)
    def can_access_peer(self, pointer, device, other):
        put(pointer, self.has_peers and device != other, c_int)

    @cuda("cudaDeviceEnablePeerAccess", c_int)
    def enable_peer_access(self, other):
        if (self.device, other) in self.peers:
            return ALREADY_PEERS
        self.peers.add((self.device, other))

    @cuda("cudaDeviceGetPCIBusId", P, c_int, c_int)
    def bus(self, pointer, size, device):
        ctypes.memmove(pointer, f"0000:{device:02x}:00.0".encode().ljust(size, b"\0"), size)

    @cuda("cudaMemsetAsync", P, c_int, c_size_t, P)
    def fill_async(self, target, value, size, stream):
        self._enqueue(stream, partial(ctypes.memset, target, value, size))

    @cuda("cudaStreamBeginCapture", P)
    def begin_capture(self, stream):
        if not stream:
            return CAPTURE_UNSUPPORTED
        self.captures[stream], self.thread.capturing = [], stream

    @cuda("cudaStreamIsCapturing", P, P)
    def is_capturing(self, stream, pointer):
        put(pointer, stream in self.captures, c_int)

    @cuda("cudaStreamEndCapture", P, P)
    def end_capture(self, stream, pointer):
        work = self.captures.pop(stream)
        self._new(pointer, work)
        return CAPTURE_INVALIDATED if None in work else None

    @cuda("cudaGraphInstantiate", P, P)
    def instantiate(self, pointer, graph):
        put(pointer, graph)

    @cuda("cudaGraphLaunch", P, P)
    def launch_graph(self, graph, stream):
        if not self.skip_kernels:
            self._queue(stream).extend(self.objects[graph])

    @cuda("cuModuleLoadData", P, P)
    def load_module(self, pointer, image):
        self._new(pointer)
        return self.set_device(self.device)

    def emulate(self, module, source, names):
        """Give a module that was just loaded its kernels. `names` has their names in the binary, if they differ."""
        names = names or {name: name for name in re.findall(r'extern "C" __global__ void (\w+)', source)}
        self.objects[module] = (Program(source, names), {linked: name for name, linked in names.items()}, self.device)

    @cuda("cuModuleGetFunction", P, P, c_char_p)
    def get_function(self, pointer, module, linked):
        program, names, device = self.objects[module]
        if linked.decode() not in names:
            return NOT_FOUND
        name = names[linked.decode()]
        self._new(pointer, (program, name, [int(kind[1:]) for kind in program.signature(name)], device))

    @cuda("cuModuleGetGlobal", P, P, P, c_char_p)
    def get_global(self, pointer, size, module, name):
        address, count = self.objects[module][0].constant(name.decode())
        put(pointer, address)
        if size:
            put(size, count)

    @cuda("cuLaunchKernel", P, *[c_uint] * 7, P, P)
    def launch(self, function, gx, gy, gz, bx, by, bz, shared, stream, arguments):
        program, name, sizes, device = self.objects[function]
        if shared > SHARED_BYTES or max(gy, gz) > 65535 or bx * by * bz > 1024 or device != self.device:
            return INVALID_VALUE
        if None in self.captures.get(stream, ()):
            return CAPTURE_INVALIDATED
        if self.skip_kernels:
            return None
        values = [ctypes.string_at(P.from_address(arguments + 8 * i).value, n) for i, n in enumerate(sizes)]
        self._check_pointers(name, values)

        def work():
            self.launched.append(name)
            program.launch(name, (gx, gy, gz), (bx, by, bz), values, shared, self.reverse)

        self._enqueue(stream, work)

    def _check_pointers(self, kernel, values):
        """A word that points at mapped memory must point into this device's."""
        allocations = tuple(self.allocations.copy().items())
        for value in values:
            for word in _foreign(value, allocations, self.device) if len(value) % 8 == 0 else ():
                page = P(word - word % mmap.PAGESIZE)
                if libc.mincore(page, c_size_t(1), ctypes.create_string_buffer(1)) == 0:
                    raise RuntimeError(f"{kernel} was given {word:#x}, which is not memory of device {self.device}")


@lru_cache(256)
def _foreign(value, allocations, device):
    """The words that could be addresses, and lie in none of the device's allocations."""
    words = {word for (word,) in struct.iter_unpack("Q", value) if 1 << 46 < word < 1 << 48}
    mine = [(start, start + size) for start, (size, owner) in allocations if owner == device] if words else []
    return [word for word in words if not any(start <= word <= end for start, end in mine)]
