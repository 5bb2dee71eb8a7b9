"""A stand-in for the CUDA runtime, whose device memory is host memory and whose kernels run in the emulator.

A stream's work runs only when somebody waits for it, so a missing synchronisation gives a wrong answer every time.
A method that is marked `@cuda` stands for the CUDA functions that the mark names. It takes their leading C arguments,
and returns a status, or None for success.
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
from dataclasses import dataclass, field
from functools import lru_cache, partial

from tests.emulator.memory import ARENA
from tests.emulator.program import Program

# CUDA's error codes.
INVALID_VALUE = 1
OUT_OF_MEMORY = 2
UNAVAILABLE = 46
NOT_FOUND = 500
NOT_READY = 600
ALREADY_PEERS = 704
CAPTURE_UNSUPPORTED = 900
CAPTURE_INVALIDATED = 901

NON_BLOCKING = 1  # cudaStreamNonBlocking
TO_HOST = 2  # cudaMemcpyDeviceToHost
SHARED_BYTES = 48 * 1024
MAX_BLOCK_THREADS = 1024
MAX_BLOCKS_ALONG_Y_OR_Z = 65535
# The device's attributes, by cudaDeviceAttr.
ATTRIBUTES = {
    1: MAX_BLOCK_THREADS,
    8: SHARED_BYTES,  # for a block
    10: 32,  # threads in a warp
    16: 4,  # multiprocessors; so few let small grids take the paths of large ones
    39: 2048,  # threads on a multiprocessor
    75: 8,  # the major compute capability, for sm_80
    76: 0,  # the minor one
    97: SHARED_BYTES,  # for a block that asks for more
}
PROPERTIES_BYTES = 1000  # of a cudaDeviceProp, as far as it is filled
POINTER_ATTRIBUTES_BYTES = 24
SPOILT = None  # among the work of a capture, it marks the capture as invalid

libc = ctypes.CDLL(None)
FUNCTIONS = {}  # by the name of a CUDA function: the method, its arguments' types, and its return type


def cuda(names, *types, returns=c_int):
    """Return a decorator that makes a method stand for CUDA functions. Spaces separate their `names`."""

    def register(method):
        FUNCTIONS.update(dict.fromkeys(names.split(), (method, types, returns)))
        return method

    return register


def put(address, value, kind=P):
    """Write a value of a ctypes type at an address, as a C function fills an output argument."""
    kind.from_address(address).value = value


@dataclass
class EventRecord:
    """The place in a stream's queue at which an event was recorded."""

    queue: deque
    reached: threading.Event = field(default_factory=threading.Event)
    seconds: float | None = None  # the clock's reading when the stream first got there

    def reach(self):
        if self.seconds is None:
            self.seconds = time.perf_counter()
        self.reached.set()


class Runtime:
    """The state of all devices. Tests set its first attributes, and read its logs."""

    def __init__(self):
        self.plugged_in = True  # whether there is a driver
        self.capacity = [1 << 30] * 2  # the bytes of each device
        self.taken = set()  # the devices that another process has to itself
        self.has_peers = True  # whether devices can access each other's memory
        self.reverse = False  # whether the emulator runs the last block and the last thread first
        self.skip_kernels = False  # for timing the host alone

        self.calls = []  # the names of the CUDA functions that were called
        self.launched = []  # the names of the kernels that have run
        self.failures = []  # the stand-in's error messages
        self.opened = set()  # the devices on which this process has a context
        self.peak = 0  # the most bytes that were in use on one device

        self.thread = threading.local()  # each thread's device, context and capture
        self.emulator_lock = threading.RLock()
        self.allocations = {}  # address: (bytes, device); page-locked host memory has no device
        self.objects = {}  # what each handle stands for; for a stream, that is its device
        self.captures = {}  # the work so far of each stream that is being captured
        self.queues = defaultdict(deque)  # the work that has not run yet, by (device, stream)
        self.non_blocking = set()  # the streams that do not synchronise with the default stream
        self.peers = set()  # (device, other) for which peer access is switched on
        self.handles = itertools.count(0x1000, 16)
        self.message = ctypes.create_string_buffer(b"stand-in error")

    @property
    def device(self):
        """The calling thread's current device."""
        return getattr(self.thread, "device", 0)

    def _new_handle(self, pointer, value=None):
        """Make a handle that stands for `value`, and write it at `pointer`."""
        handle = next(self.handles)
        self.objects[handle] = value
        put(pointer, handle)

    def _enqueue(self, stream, work):
        """Add a function to a stream's queue, or to its graph if the stream is being captured."""
        if stream in self.captures:
            self.captures[stream].append(work)
        else:
            self._queue(stream).append(work)

    def _queue(self, stream):
        """Return a stream's queue. Blocking streams synchronise with the default stream, so they share its queue."""
        device = self.objects.get(stream, self.device)
        return self.queues[device, stream if stream in self.non_blocking else None]

    def _drain(self, queue, until=lambda: False):
        """Run a queue's work in order, until it is empty or `until()` is true."""
        with self.emulator_lock:
            while queue and not until():
                queue.popleft()()

    def on_devices(self):
        """Return the addresses of all blocks of device memory."""
        return {address for address, (_, device) in self.allocations.copy().items() if device is not None}

    def _used(self):
        """Return the bytes that are allocated on the current device."""
        return sum(size for size, device in list(self.allocations.values()) if device == self.device)

    @cuda("cudaGetLastError cudaEventDestroy cudaStreamDestroy cudaGraphDestroy cudaGraphExecDestroy cuModuleUnload")
    @cuda("cudaProfilerStart cudaProfilerStop")
    def do_nothing(self):
        pass

    @cuda("cudaEventRecord", P, P)
    def record_event(self, event, stream):
        record = EventRecord(self._queue(stream))
        self.objects[event] = record
        self._enqueue(stream, record.reach)

    @cuda("cudaEventElapsedTime", P, P, P)
    def time_between_events(self, pointer, start, end):
        milliseconds = 1000 * (self.objects[end].seconds - self.objects[start].seconds)
        put(pointer, milliseconds, ctypes.c_float)

    @cuda("cudaEventQuery", P)
    def query_event(self, event):
        record = self.objects[event]
        return NOT_READY if record and not record.reached.is_set() else None

    @cuda("cudaEventSynchronize", P)
    def synchronise_event(self, event):
        record = self.objects[event]
        if record:
            self._drain(record.queue, record.reached.is_set)

    @cuda("cudaStreamWaitEvent", P, P)
    def wait_for_event(self, stream, event):
        record = self.objects[event]
        if record:
            self._enqueue(stream, partial(self._drain, record.queue, record.reached.is_set))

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
        """Select a device and open a context on it, as CUDA 12 does. So does any other call that needs a context."""
        if device in self.taken:
            return UNAVAILABLE
        self.opened.add(device)
        self.thread.device = device
        self.thread.has_context = True

    @cuda("cuCtxGetCurrent", P)
    def context(self, pointer):
        has_context = getattr(self.thread, "has_context", False)
        put(pointer, 1 + self.device if has_context else 0)

    @cuda("cudaDeviceGetAttribute", P, c_int)
    def attribute(self, pointer, number):
        put(pointer, ATTRIBUTES.get(number, 0), c_int)

    @cuda("cudaGetDeviceProperties", P)
    def properties(self, pointer):
        ctypes.memmove(pointer, b"Emulated GPU".ljust(PROPERTIES_BYTES, b"\0"), PROPERTIES_BYTES)

    @cuda("cudaStreamCreate", P)
    @cuda("cudaStreamCreateWithFlags cudaStreamCreateWithPriority", P, c_uint)
    def create_stream(self, pointer, flags=0):
        self._new_handle(pointer, self.device)
        if flags & NON_BLOCKING:
            self.non_blocking.add(P.from_address(pointer).value)
        return self.set_device(self.device)

    @cuda("cudaEventCreate cudaEventCreateWithFlags", P)
    def create_event(self, pointer):
        self._new_handle(pointer)

    @cuda("cudaMemGetInfo", P, P)
    def memory_info(self, free, total):
        put(free, self.capacity[self.device] - self._used())
        put(total, self.capacity[self.device])
        return self.set_device(self.device)

    @cuda("cudaMalloc", P, c_size_t)
    def allocate(self, pointer, size, on_device=True):
        if on_device and self._used() + size > self.capacity[self.device]:
            return OUT_OF_MEMORY
        address = ARENA.allocate(size)
        put(pointer, address)
        self.allocations[address] = (size, self.device if on_device else None)
        self.peak = max(self.peak, self._used())
        return self.set_device(self.device) or self._spoil_capture()

    @cuda("cudaHostAlloc", P, c_size_t)
    def allocate_on_host(self, pointer, size):
        return self.allocate(pointer, size, on_device=False)

    @cuda("cudaFree cudaFreeHost", P)
    def free(self, address):
        """Free memory once its device has finished all work, as CUDA does."""
        allocation = self.allocations.pop(address, None)
        if allocation:
            size, device = allocation
            self._finish(device)
            ARENA.free(address, size)

    @cuda("cudaPointerGetAttributes", P)
    def pointer_attributes(self, pointer):
        ctypes.memset(pointer, 0, POINTER_ATTRIBUTES_BYTES)

    def _finish(self, device):
        """Run all the work of a device, or of every device if it is None."""
        for (owner, _), queue in list(self.queues.items()):
            if device in (owner, None):
                self._drain(queue)

    @cuda("cudaDeviceSynchronize")
    def synchronise(self):
        """Wait for the device. That spoils every capture on it, whichever thread began the capture."""
        self._finish(self.device)
        return self._spoil([stream for stream in list(self.captures) if self.objects[stream] == self.device])

    def _spoil_capture(self):
        """Spoil the calling thread's capture, as any call that waits does. Return the status of that call."""
        return self._spoil([getattr(self.thread, "capturing", None)])

    def _spoil(self, streams):
        """Spoil the captures of some streams. Return an error status if any of them was being captured."""
        captures = [self.captures[stream] for stream in streams if stream in self.captures]
        for work in captures:
            work.append(SPOILT)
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
    def copy_from_peer(self, target, target_device, source, source_device, size, stream):
        """Insist on peer access. Without it, a real copy would go through the host and hold up other streams."""
        assert target_device == source_device or (target_device, source_device) in self.peers, (
            "peer access is not switched on"
        )
        for address, device in ((target, target_device), (source, source_device)):
            assert not _foreign_addresses(struct.pack("Q", address), tuple(self.allocations.copy().items()), device)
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
    def bus_id(self, pointer, size, device):
        ctypes.memmove(pointer, f"0000:{device:02x}:00.0".encode().ljust(size, b"\0"), size)

    @cuda("cudaMemsetAsync", P, c_int, c_size_t, P)
    def fill_async(self, target, value, size, stream):
        self._enqueue(stream, partial(ctypes.memset, target, value, size))

    @cuda("cudaStreamBeginCapture", P)
    def begin_capture(self, stream):
        if not stream:
            return CAPTURE_UNSUPPORTED
        self.captures[stream] = []
        self.thread.capturing = stream

    @cuda("cudaStreamIsCapturing", P, P)
    def is_capturing(self, stream, pointer):
        put(pointer, stream in self.captures, c_int)

    @cuda("cudaStreamEndCapture", P, P)
    def end_capture(self, stream, pointer):
        work = self.captures.pop(stream)
        self._new_handle(pointer, work)
        return CAPTURE_INVALIDATED if SPOILT in work else None

    @cuda("cudaGraphInstantiate", P, P)
    def instantiate(self, pointer, graph):
        put(pointer, graph)

    @cuda("cudaGraphLaunch", P, P)
    def launch_graph(self, graph, stream):
        if not self.skip_kernels:
            self._queue(stream).extend(self.objects[graph])

    @cuda("cuModuleLoadData", P, P)
    def load_module(self, pointer, image):
        self._new_handle(pointer)
        return self.set_device(self.device)

    def emulate(self, module, source, names):
        """Give a module that was just loaded its kernels. `names` maps them to their names in the binary, if any."""
        names = names or {name: name for name in re.findall(r'extern "C" __global__ void (\w+)', source)}
        source_names = {linked: name for name, linked in names.items()}
        self.objects[module] = (Program(source, names), source_names, self.device)

    @cuda("cuModuleGetFunction", P, P, c_char_p)
    def get_function(self, pointer, module, linked):
        program, names, device = self.objects[module]
        if linked.decode() not in names:
            return NOT_FOUND
        name = names[linked.decode()]
        argument_sizes = [int(kind[1:]) for kind in program.signature(name)]
        self._new_handle(pointer, (program, name, argument_sizes, device))

    @cuda("cuModuleGetGlobal", P, P, P, c_char_p)
    def get_global(self, pointer, size, module, name):
        program, _, _ = self.objects[module]
        address, byte_count = program.constant(name.decode())
        put(pointer, address)
        if size:
            put(size, byte_count)

    @cuda("cuLaunchKernel", P, *[c_uint] * 7, P, P)
    def launch(self, function, gx, gy, gz, bx, by, bz, shared, stream, arguments):
        program, name, sizes, device = self.objects[function]
        too_large = shared > SHARED_BYTES or max(gy, gz) > MAX_BLOCKS_ALONG_Y_OR_Z or bx * by * bz > MAX_BLOCK_THREADS
        if too_large or device != self.device:
            return INVALID_VALUE
        if SPOILT in self.captures.get(stream, ()):
            return CAPTURE_INVALIDATED
        if self.skip_kernels:
            return None
        addresses = (P * len(sizes)).from_address(arguments) if sizes else ()
        values = [ctypes.string_at(address, size) for address, size in zip(addresses, sizes, strict=True)]
        self._check_pointers(name, values)

        def work():
            self.launched.append(name)
            program.launch(name, (gx, gy, gz), (bx, by, bz), values, shared, self.reverse)

        self._enqueue(stream, work)

    def _check_pointers(self, kernel, values):
        """Raise an error if a word among a kernel's arguments points at mapped memory that is not this device's."""
        allocations = tuple(self.allocations.copy().items())
        for value in values:
            if len(value) % 8:  # it can hold no pointer
                continue
            for word in _foreign_addresses(value, allocations, self.device):
                page = P(word - word % mmap.PAGESIZE)
                if libc.mincore(page, c_size_t(1), ctypes.create_string_buffer(1)) == 0:
                    raise RuntimeError(f"{kernel} was given {word:#x}, which is not memory of device {self.device}")


@lru_cache(256)
def _foreign_addresses(value, allocations, device):
    """Return the 8-byte words of `value` that could be addresses, and lie in none of the device's allocations."""
    words = {word for (word,) in struct.iter_unpack("Q", value) if 1 << 46 < word < 1 << 48}
    if not words:
        return []
    blocks = [(start, start + size) for start, (size, owner) in allocations if owner == device]
    return [word for word in words if not any(start <= word <= end for start, end in blocks)]
