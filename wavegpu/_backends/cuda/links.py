"""Moving halos between GPUs. Copies have streams of their own, so that they go on while the interior is updated."""

from collections.abc import Mapping
from typing import Any

from wavegpu._backends.cuda import device, staging
from wavegpu._backends.cuda.subdomain import CudaPiece
from wavegpu._backends.halos import HaloBuffers
from wavegpu._backends.store import Buffer
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array


def _pinned_like(buffer: Buffer) -> Array:
    return staging.pinned(buffer.nbytes).view(buffer.dtype)


class _End:
    """One piece's. Its buffers are free to be filled again once it has `packed` in the next pass."""

    def __init__(self, solver: CudaPiece) -> None:
        cuda, self.device, self.main = device.cupy().cuda, solver.device, solver.stream
        with self.device:
            self.outward, self.inward = (cuda.Stream(non_blocking=True) for _ in range(2))
            self.packed, self.sent, self.arrived = (cuda.Event(disable_timing=True) for _ in range(3))

    def send(self, outgoing: Mapping[int, Buffer], staged: Mapping[int, Array]) -> None:
        """Those that are staged go to the host."""
        with self.device:
            self.packed.record(self.main)
            self.outward.wait_event(self.packed)
            self.inward.wait_event(self.packed)
            for other in outgoing.keys() & staged.keys():
                outgoing[other].data.copy_to_host_async(staged[other].ctypes.data, outgoing[other].nbytes, self.outward)
            self.sent.record(self.outward)

    def fetch(self, buffer: Buffer, staged: Array) -> None:
        buffer.data.copy_from_host_async(staged.ctypes.data, buffer.nbytes, self.inward)

    def close(self) -> None:
        with self.device:
            self.outward.synchronize()
            self.inward.synchronize()


class CardLink:
    """Between the GPUs of this process: from peer to peer, or else through pinned memory."""

    def __init__(self, solvers: Mapping[int, CudaPiece]) -> None:
        self.ends, self.runtime = {n: _End(solver) for n, solver in solvers.items()}, device.cupy().cuda.runtime
        self.staged = {
            number: {
                other: _pinned_like(buffer)
                for other, buffer in solver.halos.buffers.outgoing.items()
                if not device.reaches(solvers[other].device.id, solver.device.id)
            }
            for number, solver in solvers.items()
        }
        self.mails: dict[int, HaloBuffers] = {}

    def start(self, mails: dict[int, HaloBuffers]) -> None:
        self.mails = mails
        for number, end in self.ends.items():
            end.send(mails[number].outgoing, self.staged[number])
        for number, end in self.ends.items():
            with end.device:
                for other, buffer in mails[number].incoming.items():
                    self._copy(other, number, buffer)
                end.arrived.record(end.inward)

    def _copy(self, sender: int, receiver: int, buffer: Buffer) -> None:
        source, end = self.ends[sender], self.ends[receiver]
        if (staged := self.staged[sender].get(receiver)) is not None:
            end.inward.wait_event(source.sent)
            end.fetch(buffer, staged)
            return
        end.inward.wait_event(source.packed)
        address = self.mails[sender].outgoing[receiver].data.ptr
        self.runtime.memcpyPeerAsync(
            buffer.data.ptr, end.device.id, address, source.device.id, buffer.nbytes, end.inward.ptr
        )

    def finish(self) -> None:
        """A piece also waits until its own mail has been fetched, or it could pack the next over it."""
        for number, end in self.ends.items():
            with end.device:
                for other in (number, *self.mails[number].outgoing):
                    end.main.wait_event(self.ends[other].arrived)

    def close(self) -> None:
        self.mails = {}
        for end in self.ends.values():
            end.close()


class RankLink:
    """Between ranks with a GPU each. MPI is handed device memory if it takes that, and else pinned memory."""

    def __init__(self, communicator: Communicator, solver: CudaPiece) -> None:
        self.communicator, self.end, self.direct = communicator, _End(solver), communicator.takes_device_memory
        pinned = ({n: _pinned_like(b) for n, b in own.items() if not self.direct} for own in solver.halos.buffers)
        self.staged, self.mail = HaloBuffers(*pinned), HaloBuffers({}, {})

    def start(self, mails: dict[int, HaloBuffers]) -> None:
        self.mail = mails[self.communicator.rank]
        self.end.send(self.mail.outgoing, self.staged.outgoing)

    def finish(self) -> None:
        """The interior has been launched, so the host may wait."""
        end, mail = self.end, self.mail
        with end.device:
            end.sent.synchronize()
            pairs: Any = zip(mail, self.staged, strict=True)
            self.communicator.post(
                *(mail if self.direct else ({n: s[n][: b.size] for n, b in own.items()} for own, s in pairs))
            )
            self.communicator.wait()
            for other, staged in self.staged.incoming.items():
                if other in mail.incoming:
                    end.fetch(mail.incoming[other], staged)
            end.arrived.record(end.inward)
            end.main.wait_event(end.arrived)

    def close(self) -> None:
        self.mail = HaloBuffers({}, {})
        self.end.close()
