"""Accounts for every packet, received or not, in constant memory."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable

from modem.air.header import SEQ_MODULUS
from rx.packet import Packet
from rx.service.holes import Holes
from rx.service.sequence import Sequence

MAX_MISSED_RECORDS = 10_000  # for one gap; the totals count all of it


class Latencies:
    """A histogram with bins 1% wide. Percentiles are rounded up to a bin's edge."""

    _BINS_PER_NEPER = 100

    def __init__(self) -> None:
        self._bins: defaultdict[int, int] = defaultdict(int)
        self._max_ms = 0.0

    def add(self, latency_ms: float) -> None:
        self._bins[math.ceil(math.log(max(latency_ms, 1e-3)) * self._BINS_PER_NEPER)] += 1
        self._max_ms = max(self._max_ms, latency_ms)

    def percentile(self, percent: int) -> float | None:
        rank = math.ceil(sum(self._bins.values()) * percent / 100)
        for index in sorted(self._bins):
            rank -= self._bins[index]
            if rank <= 0:
                return round(min(math.exp(index / self._BINS_PER_NEPER), self._max_ms), 4)
        return None


class Ledger:
    """Delivers payloads, and makes one record per packet sent: its own, a failed header's, or a `missed` one.

    A `byte_stream` follows the first link that it hears, since two would interleave.
    """

    def __init__(
        self,
        deliver: Callable[[bytes], bool],
        record: Callable[[Packet, float | None], None],
        *,
        budget_ms: float | None,
        byte_stream: bool,
        from_start: bool,
    ) -> None:
        self._deliver, self._record = deliver, record
        self._budget_ms = budget_ms
        self._sequences = defaultdict[int | None, Sequence](lambda: Sequence(from_start=from_start or byte_stream))
        self._failed_headers = 0  # since the last good one; each stands for one frame of the next gap
        self.holes = Holes() if byte_stream else None
        self.packets_ok = self.packets_failed = self.bytes_ok = self.deadline_misses = self.foreign_frames = 0
        self.packets_placed = 0  # those known to have been sent, which a failed header alone is not
        self.missed_without_record = 0
        self.stops: Counter[str] = Counter()
        self.iterations: Counter[int] = Counter()
        self.latencies = Latencies()

    def enter(self, packet: Packet, latency_ms: float) -> None:
        """`latency_ms` is the frame's so far; its delivery is added."""
        if packet.seq is None:
            self._failed_headers += 1
            self._count(packet, latency_ms)
            return
        if self.holes and self._sequences and packet.link not in self._sequences:
            self.foreign_frames += 1
            return
        entered = time.monotonic()
        place = self._sequences[packet.link].follow(packet)
        wanted = place is not None or self.holes is None  # a byte stream must not get a piece twice
        delivered = bool(wanted and packet.payload and self._deliver(packet.payload))
        latency_ms += (time.monotonic() - entered) * 1e3
        if place:
            self._miss(place.number, place.gap)
            self.packets_placed += bool(packet.length)
            if self.holes:
                self.holes.enter(packet, place, delivered=delivered)
        if packet.length:
            self._count(packet, latency_ms)

    def settle(self, packets_sent: int) -> None:
        """Account for a lost tail, where the sender can say how much it sent."""
        self._miss(packets_sent, max(packets_sent - self.packets_placed, 0))

    def _miss(self, end: int, gap: int) -> None:
        missed, self._failed_headers = gap - self._failed_headers, 0
        self.packets_placed += gap
        if missed > 0:
            self.packets_failed += missed
            self.stops["missed"] += missed
            self.missed_without_record += max(missed - MAX_MISSED_RECORDS, 0)
            for number in range(end - min(missed, MAX_MISSED_RECORDS), end):
                self._record(Packet(stop="missed", sample_index=0, seq=number % SEQ_MODULUS), None)

    def _count(self, packet: Packet, latency_ms: float) -> None:
        if packet.payload is None:
            self.packets_failed += 1
        else:
            self.packets_ok += 1
            self.bytes_ok += len(packet.payload)
        self.stops[packet.stop] += 1
        if packet.iterations:
            self.iterations[packet.iterations] += 1
        if packet.seq is not None:
            self.latencies.add(latency_ms)
            if self._budget_ms is not None and (latency_ms > self._budget_ms or packet.stop == "deadline"):
                self.deadline_misses += 1
        self._record(packet, latency_ms)
