"""What every source and sink of packets offers."""

import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable

from modem.air.header import MAX_PACKET_BYTES
from modem.io.wire.events import report
from modem.io.wire.outbox import RETRY_S, Outbox, Patience

MAX_WAITING_PACKETS = 4096  # for a consumer
MAX_BACKLOG_BYTES = 1 << 22  # of messages that wait for the air
_MIN_COST_BYTES = 256  # of a short message, so that their number is bounded too
_MOST_AT_ONCE = 1024  # messages taken in one call, so that a flood cannot keep the caller there


class PacketSource(ABC):
    byte_stream = False  # the packets are pieces of one stream, so a missing one is a hole
    live = False  # packets come when their sender likes

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()

    @abstractmethod
    def read(self, timeout_s: float) -> bytes | None:
        """The next packet, never an empty one, or None if none came in time. Raises EOFError at the end."""

    def unread(self) -> bool:
        """Take back the packet that was read last, if waiting can change its fate. False if the caller keeps it."""
        return False

    def collect(self) -> None:  # noqa: B027
        """Call it while not reading, so that what arrives meanwhile is kept or counted."""

    def describe_backlog(self) -> str:
        """For the status line; empty while nothing waits."""
        return ""

    def close(self) -> None:  # noqa: B027
        pass


class MessageSource(PacketSource):
    """A source whose sender decides each packet's size and time. Every packet that reaches it is read or counted.

    Messages are moved into a queue as they come, where their number and age are known. Only a sender that
    `can_wait` is held back instead, unless packets have a greatest age.
    """

    live = True

    def __init__(self, name: str, max_age_s: float | None, *, can_wait: bool) -> None:
        super().__init__()
        self._name, self._max_age_s = name, max_age_s
        self._holds_back = can_wait and max_age_s is None
        self._backlog: deque[tuple[bytes, float]] = deque()  # each with the time.monotonic() of its arrival
        self._room_bytes = MAX_BACKLOG_BYTES
        self._latest = b"", 0.0

    @abstractmethod
    def _receive(self, timeout_s: float) -> bool:
        """Pass the next message to `_admit`. False if none came in time."""

    def read(self, timeout_s: float) -> bytes | None:
        self.collect()
        if not self._backlog and (timeout_s > 0 or self._holds_back):
            self._receive(timeout_s)
        if not self._backlog:
            return None
        self._latest = self._pop()
        return self._latest[0]

    def unread(self) -> bool:
        self._backlog.appendleft(self._latest)
        self._room_bytes -= _cost(self._latest[0])
        return True

    def collect(self) -> None:
        if not self._holds_back:
            self._take_waiting(_MOST_AT_ONCE)
        while self._max_age_s and self._backlog and time.monotonic() - self._backlog[0][1] > self._max_age_s:
            self._pop()
            self.counters["dropped_packets"] += 1
            cause = f"have waited for over {self._max_age_s * 1e3:g} ms"
            report(self.counters, "expired_packets", f"dropping packets from {self._name} that {cause}")

    def describe_backlog(self) -> str:
        if len(self._backlog) < 2:  # the next packet is no backlog
            return ""
        return f"backlog {len(self._backlog):,} packets, the oldest {time.monotonic() - self._backlog[0][1]:.2f} s"

    def close(self) -> None:
        self._take_waiting(MAX_BACKLOG_BYTES // _MIN_COST_BYTES)
        if unsent := len(self._backlog):
            self._backlog.clear()
            self.counters["dropped_packets"] += unsent
            report(self.counters, "unsent_at_close", f"{unsent:,} packets from {self._name} were still waiting", unsent)

    def _take_waiting(self, most: int) -> None:
        for _ in range(most):
            if not self._receive(0):
                return

    def _admit(self, packet: bytes | memoryview, arrived: float) -> None:
        if not 0 < len(packet) <= MAX_PACKET_BYTES:
            limits = f"packets have 1 to {MAX_PACKET_BYTES:,} bytes"
            kind = "oversize_packets" if packet else "empty_packets"
            report(self.counters, kind, f"skipping a packet of {len(packet):,} bytes from {self._name}: {limits}")
            return
        while self._max_age_s and self._room_bytes < _cost(packet):  # where age matters, the oldest make way
            self._pop()
            self._count_overflow(1)
        if self._room_bytes < _cost(packet):
            self._count_overflow(1)
        else:
            self._backlog.append((bytes(packet), arrived))
            self._room_bytes -= _cost(packet)

    def _pop(self) -> tuple[bytes, float]:
        self._room_bytes += _cost(self._backlog[0][0])
        return self._backlog.popleft()

    def _count_overflow(self, count: int) -> None:
        advice = "lower their rate, or choose a faster --mcs"
        cause = f"packets reach {self._name} faster than they can be sent"
        report(self.counters, "dropped_packets", f"dropping packets: {cause}; {advice}", count)


def _cost(packet: bytes | memoryview) -> int:
    return max(len(packet), _MIN_COST_BYTES)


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
