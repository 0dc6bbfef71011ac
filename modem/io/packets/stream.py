"""What every source and sink of packets offers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

from modem.io.wire.events import report
from modem.io.wire.outbox import RETRY_S, Outbox, Patience

MAX_WAITING_PACKETS = 4096


class PacketSource(ABC):
    byte_stream = False  # the packets are pieces of one stream, so a missing one is a hole
    live = False  # packets come when their sender likes

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()

    @abstractmethod
    def read(self, timeout_s: float) -> bytes | None:
        """The next packet, never an empty one, or None if none came in time. Raises EOFError at the end."""

    def close(self) -> None:  # noqa: B027
        pass


class MessageSource(PacketSource):
    """A source whose sender decides each packet's size."""

    live = True

    def __init__(self, name: str, max_bytes: int) -> None:
        super().__init__()
        self._name, self._max_bytes = name, max_bytes

    def _admit(self, packet: bytes | memoryview) -> bytes | None:
        if 0 < len(packet) <= self._max_bytes:
            return bytes(packet)
        limits = f"packets have 1 to {self._max_bytes:,} bytes"
        kind = "oversize_packets" if packet else "empty_packets"
        report(self.counters, kind, f"skipping a packet of {len(packet):,} bytes from {self._name}: {limits}")
        return None


class PacketSink(ABC):
    byte_stream = False

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()

    def start(self) -> None:  # noqa: B027
        """The run has begun, so an output file is replaced, even if no packet ever comes."""

    def ready(self) -> bool:
        """Everything written so far has gone on to the consumer."""
        return True

    @abstractmethod
    def write(self, payload: bytes) -> bool:
        """False if the packet was dropped, which `dropped_packets` also counts."""

    def close(self) -> None:  # noqa: B027
        pass


class QueuedSink(PacketSink):
    """A sink whose consumer can stall. Past a full queue it waits for as long as `patient()`, and then drops."""

    def __init__(self, name: str, attempt: Callable[[bytes, float], bytes | None], patient: Patience) -> None:
        super().__init__()
        self._name, self._patient = name, patient
        self._outbox = Outbox(attempt)

    def ready(self) -> bool:
        return self._outbox.wait(0)

    def write(self, payload: bytes) -> bool:
        while not self._outbox.wait(RETRY_S if self._patient() else 0, down_to=MAX_WAITING_PACKETS - 1):
            if not self._patient():
                self._count_dropped(1)
                return False
        self._outbox.put(payload)
        return True

    def _finish(self) -> int:
        """Deliver what is queued, and return how many packets were not."""
        if unsent := self._outbox.close(self._patient):
            self._count_dropped(unsent)
        return unsent

    def _count_dropped(self, count: int) -> None:
        report(self.counters, "dropped_packets", f"dropping packets: {self._name} is not being read fast enough", count)
