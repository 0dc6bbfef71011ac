"""Accounts for every packet, received or not, in constant memory."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from modem.air.header import SEQ_MODULUS
from rx.packet import Packet
from rx.service.holes import Holes
from rx.service.senders import Gap, Senders

MAX_MISSED_RECORDS = 10_000  # for one gap


@dataclass(slots=True, kw_only=True)
class Outage(Packet):
    """The first `missed` record of a gap that is too long for one record per packet."""

    count: int  # of the packets that it stands for, itself included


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

    A `byte_stream` follows the first link that it hears, since two would interleave. A `looped` receiver hears one
    sender, from its first frame on.
    """

    def __init__(
        self,
        deliver: Callable[[bytes], bool],
        record: Callable[[Packet, float | None], None],
        frame_samples: Callable[[Packet], int],
        *,
        budget_ms: float | None,
        byte_stream: bool,
        looped: bool,
    ) -> None:
        self._deliver, self._record = deliver, record
        self._budget_ms = budget_ms
        self._senders = Senders(self._miss, frame_samples, from_start=looped or byte_stream, alone=looped)
        self._link: int | None = None
        self.holes = Holes() if byte_stream else None
        self.packets_ok = self.packets_failed = self.bytes_ok = self.deadline_misses = self.foreign_frames = 0
        self.packets_placed = 0  # those known to have been sent, which a failed header alone is not
        self.stops: Counter[str] = Counter()
        self.iterations: Counter[int] = Counter()
        self.latencies = Latencies()

    def enter(self, packet: Packet, latency_ms: float) -> None:
        """`latency_ms` is the frame's so far; its delivery is added."""
        if packet.seq is None:
            self._senders.failed_headers += 1
            self._count(packet, latency_ms)
            return
        if self.holes and self._link not in (None, packet.link):
            self.foreign_frames += 1
            return
        self._link, entered = packet.link, time.monotonic()
        place = self._senders.follow(packet)
        wanted = place is not None or self.holes is None  # a byte stream must not get a piece twice
        delivered = bool(wanted and packet.payload and self._deliver(packet.payload))
        latency_ms += (time.monotonic() - entered) * 1e3
        if place:
            self.packets_placed += bool(packet.length)
            if self.holes:
                self.holes.enter(packet, place, delivered=delivered)
                self.holes.mixed = self._senders.took_turns
        if packet.length:
            self._count(packet, latency_ms)

    def advance(self, now_s: float) -> None:
        """Call it often, and with an infinite time at the end: a doubted gap is counted only after a while."""
        self._senders.advance(now_s)

    def settle(self, packets_sent: int) -> None:
        """Account for a lost tail, where the sender can say how much it sent."""
        self._senders.close_latest(max(packets_sent - self.packets_placed, 0))

    def _miss(self, gap: Gap) -> None:
        self.packets_placed += gap.frames
        if self.holes and gap.frames:
            self.holes.add(gap.end - gap.frames, gap.end - 1)
        if not (missed := gap.frames - gap.headers):
            return
        self.packets_failed += missed
        self.stops["missed"] += missed
        numbers = range(gap.end - min(missed, MAX_MISSED_RECORDS), gap.end)
        if unrecorded := missed - len(numbers):
            self._record(
                Outage(stop="missed", sample_index=0, seq=numbers[0] % SEQ_MODULUS, count=unrecorded + 1), None
            )
            numbers = numbers[1:]
        for number in numbers:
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
