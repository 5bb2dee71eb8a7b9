"""Moving halos between GPUs. Copies have streams of their own, so that they go on while the interior is updated."""

from collections.abc import Mapping

from wavegpu._backends.cuda import device, staging
from wavegpu._backends.cuda.subdomain import CudaSubdomainSolver
from wavegpu._backends.halos import HaloBuffers
from wavegpu._backends.store import Buffer
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array


def _pinned_like(buffer: Buffer) -> Array:
    return staging.pinned(buffer.nbytes).view(buffer.dtype)


class _Endpoint:
    """One subdomain's streams for sending and receiving, and the events that order them against its kernels.

    Its incoming buffers are free to be filled again once it has `packed` in the next pass.
    """

    def __init__(self, solver: CudaSubdomainSolver) -> None:
        cuda = device.cupy().cuda
        self.device = solver.device
        self.main = solver.stream
        with self.device:
            self.outward = cuda.Stream(non_blocking=True)
            self.inward = cuda.Stream(non_blocking=True)
            self.packed, self.sent, self.arrived = (cuda.Event(disable_timing=True) for _ in range(3))

    def send(self, outgoing: Mapping[int, Buffer], staged: Mapping[int, Array]) -> None:
        """Mark the outgoing buffers as packed, and copy to the host those for which `staged` has pinned memory."""
        with self.device:
            self.packed.record(self.main)
            self.outward.wait_event(self.packed)
            self.inward.wait_event(self.packed)
            for neighbour in outgoing.keys() & staged.keys():
                buffer = outgoing[neighbour]
                buffer.data.copy_to_host_async(staged[neighbour].ctypes.data, buffer.nbytes, self.outward)
            self.sent.record(self.outward)

    def fetch(self, buffer: Buffer, staged: Array) -> None:
        """Fill an incoming buffer from pinned memory."""
        buffer.data.copy_from_host_async(staged.ctypes.data, buffer.nbytes, self.inward)

    def close(self) -> None:
        with self.device:
            self.outward.synchronize()
            self.inward.synchronize()


class PeerLink:
    """The link between the GPUs of this process: from peer to peer, or else through pinned memory."""

    def __init__(self, solvers: Mapping[int, CudaSubdomainSolver]) -> None:
        self.endpoints = {number: _Endpoint(solver) for number, solver in solvers.items()}
        self.runtime = device.cupy().cuda.runtime
        self.staged: dict[int, dict[int, Array]] = {}  # by sender and receiver, where those are not peers
        for number, solver in solvers.items():
            self.staged[number] = {
                neighbour: _pinned_like(buffer)
                for neighbour, buffer in solver.halos.buffers.outgoing.items()
                if not device.reaches(solvers[neighbour].device.id, solver.device.id)
            }
        self.buffers: dict[int, HaloBuffers] = {}  # of the exchange that is under way

    def start(self, buffers: dict[int, HaloBuffers]) -> None:
        self.buffers = buffers
        for number, endpoint in self.endpoints.items():
            endpoint.send(buffers[number].outgoing, self.staged[number])
        for number, endpoint in self.endpoints.items():
            with endpoint.device:
                for neighbour, buffer in buffers[number].incoming.items():
                    self._copy(neighbour, number, buffer)
                endpoint.arrived.record(endpoint.inward)

    def _copy(self, sender: int, receiver: int, buffer: Buffer) -> None:
        source = self.endpoints[sender]
        target = self.endpoints[receiver]
        if receiver in self.staged[sender]:
            target.inward.wait_event(source.sent)
            target.fetch(buffer, self.staged[sender][receiver])
            return
        target.inward.wait_event(source.packed)
        address = self.buffers[sender].outgoing[receiver].data.ptr
        self.runtime.memcpyPeerAsync(
            buffer.data.ptr, target.device.id, address, source.device.id, buffer.nbytes, target.inward.ptr
        )

    def finish(self) -> None:
        """Have each subdomain wait for its halos, and for its neighbours', or it could pack the next over theirs."""
        for number, endpoint in self.endpoints.items():
            with endpoint.device:
                for receiver in (number, *self.buffers[number].outgoing):
                    endpoint.main.wait_event(self.endpoints[receiver].arrived)

    def close(self) -> None:
        self.buffers = {}
        for endpoint in self.endpoints.values():
            endpoint.close()


class RankLink:
    """The link between ranks with a GPU each. MPI is handed device memory if it takes that, and else pinned memory."""

    def __init__(self, communicator: Communicator, solver: CudaSubdomainSolver) -> None:
        self.communicator = communicator
        self.endpoint = _Endpoint(solver)
        self.is_direct = communicator.takes_device_memory
        self.staged = HaloBuffers({}, {})
        if not self.is_direct:
            for staged, on_device in zip(self.staged, solver.halos.buffers, strict=True):
                staged.update({neighbour: _pinned_like(buffer) for neighbour, buffer in on_device.items()})
        self.buffers = HaloBuffers({}, {})  # of the exchange that is under way

    def start(self, buffers: dict[int, HaloBuffers]) -> None:
        self.buffers = buffers[self.communicator.rank]
        self.endpoint.send(self.buffers.outgoing, self.staged.outgoing)

    def finish(self) -> None:
        """Exchange the buffers through MPI. The interior has been launched by now, so the host may wait."""
        endpoint = self.endpoint
        with endpoint.device:
            endpoint.sent.synchronize()
            posted = self.buffers if self.is_direct else self._staged_parts()
            self.communicator.post(posted.outgoing, posted.incoming)
            self.communicator.wait()
            if not self.is_direct:
                for neighbour, buffer in self.buffers.incoming.items():
                    endpoint.fetch(buffer, posted.incoming[neighbour])
            endpoint.arrived.record(endpoint.inward)
            endpoint.main.wait_event(endpoint.arrived)

    def _staged_parts(self) -> HaloBuffers:
        """Return the parts of the pinned buffers that this exchange fills."""

        def parts(staged: dict[int, Array], on_device: dict[int, Buffer]) -> dict[int, Array]:
            return {neighbour: staged[neighbour][: buffer.size] for neighbour, buffer in on_device.items()}

        return HaloBuffers(
            parts(self.staged.outgoing, self.buffers.outgoing), parts(self.staged.incoming, self.buffers.incoming)
        )

    def close(self) -> None:
        self.buffers = HaloBuffers({}, {})
        self.endpoint.close()
