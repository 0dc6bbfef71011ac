"""Packets into frame payloads and back: small ones share a frame, and a large one may span several."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from enum import Enum

from modem.air.header import MAX_PACKET_BYTES
from ocdm.link.wire import RECORD_HEADER_BYTES, Mark, pack_record, unpack_records

QUEUE_BYTES = 128 * 1024
SMALL_PACKET_BYTES = 256  # a ping, a keystroke, an acknowledgement: dropping it would not shorten the queue


class Event(Enum):
    """What a receiver learns besides packets, in its place among them."""

    GAP = "packets are missing here"
    END = "the sender has no more packets"


class SendQueue:
    """The packets that wait for a frame."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._packets: deque[tuple[float, bytes]] = deque()
        self._bytes = 0
        self._empty_at = -math.inf
        self._rest = b""  # of a packet whose start has left
        self._ending = self.end_sent = False

    def __len__(self) -> int:
        return len(self._packets) + bool(self._rest)

    @property
    def full(self) -> bool:
        return self._bytes >= QUEUE_BYTES

    @property
    def waiting(self) -> bool:
        return bool(self._packets or self._rest) or (self._ending and not self.end_sent)

    def put(self, packet: bytes, now: float) -> None:
        if len(packet) > MAX_PACKET_BYTES:
            self._counters["oversize_packets"] += 1
        elif self.full:
            self._counters["queue_drops"] += 1
        else:
            if not self._packets:
                self._empty_at = now
            self._packets.append((now, packet))
            self._bytes += RECORD_HEADER_BYTES + len(packet)

    def end(self) -> None:
        self._ending = True

    def new_session(self) -> None:
        """The new peer has seen neither the start of a half-sent packet nor the end of the stream."""
        if self._rest:
            self._counters["queue_drops"] += 1
        self._rest, self.end_sent = b"", False

    def expire(self, now: float, burst_wait_s: float, standing_wait_s: float) -> None:
        """Drop what has waited too long, in the manner of CoDel.

        A burst may wait, but a queue that never empties is kept short, which makes TCP slow down before ping does.
        """
        while self._packets:
            queued_at, packet = self._packets[0]
            standing = now - self._empty_at > burst_wait_s and len(packet) > SMALL_PACKET_BYTES
            if now - queued_at <= (standing_wait_s if standing else burst_wait_s):
                return
            self._pop()
            self._counters["queue_drops"] += 1

    def take(self, capacity: int) -> bytes:
        """The next payload, of at most `capacity` bytes."""
        payload = b""
        while self.waiting and (room := capacity - len(payload) - RECORD_HEADER_BYTES) > 0:
            if self._rest:
                marks, data = Mark(0), self._rest
            elif self._packets:
                marks, data = Mark.FIRST, self._pop()
                self._counters["packets_sent"] += 1
                self._counters["bytes_sent"] += len(data)
            else:
                # The end has a frame to itself, so that its acknowledgement says that all before it is written.
                self.end_sent = not payload
                return payload or pack_record(Mark.END, b"")
            self._rest = data[room:]
            payload += pack_record(marks if self._rest else marks | Mark.LAST, data[:room])
        return payload

    def _pop(self) -> bytes:
        _, packet = self._packets.popleft()
        self._bytes -= RECORD_HEADER_BYTES + len(packet)
        return packet


class Reassembler:
    """Whole packets from payloads in order. One that lost a part is dropped."""

    def __init__(self) -> None:
        self._start: bytes | None = None

    def unpack(self, payload: bytes | None) -> Iterator[bytes | Event]:
        """`payload` is None for a frame that the sender gave up."""
        if payload is not None:
            try:
                yield from self._join(payload)
                return
            except ValueError:
                pass
        self._start = None
        yield Event.GAP

    def _join(self, payload: bytes) -> Iterator[bytes | Event]:
        for marks, data in unpack_records(payload):
            if Mark.END in marks:
                yield Event.END
                continue
            start = b"" if Mark.FIRST in marks else self._start
            if start is None:
                continue
            packet = start + data
            if len(packet) > MAX_PACKET_BYTES:
                raise ValueError("a packet is too long")
            self._start = None if Mark.LAST in marks else packet
            if Mark.LAST in marks:
                yield packet
