"""`test`: numbered pseudo-random packets, which a receiver can check without their sender."""

import hashlib

from modem.io.packets.stream import PacketSink, PacketSource
from modem.io.wire.events import report


def _number_mask(size: int) -> int:
    """The number takes 32 bits, but never more than half of a packet, so that even one byte can be checked."""
    return (1 << min(32, 4 * size)) - 1


def numbered_packet(number: int, size: int) -> bytes:
    mask = _number_mask(size)
    number &= mask
    body = hashlib.shake_128(number.to_bytes(4, "little") + size.to_bytes(4, "little")).digest(size)
    head = int.from_bytes(body[:4], "little") & ~mask | number
    return head.to_bytes(min(size, 4), "little") + body[4:]


def packet_number(packet: bytes) -> int | None:
    """None for a packet that is not one of ours."""
    number = int.from_bytes(packet[:4], "little") & _number_mask(len(packet))
    return number if packet and packet == numbered_packet(number, len(packet)) else None


class NumberedSource(PacketSource):
    def __init__(self, packet_size: int) -> None:
        super().__init__()
        self._size, self._next = packet_size, 0

    def read(self, timeout_s: float) -> bytes:
        self._next += 1
        return numbered_packet(self._next - 1, self._size)


class CheckingSink(PacketSink):
    def write(self, payload: bytes) -> bool:
        if packet_number(payload) is None:
            report(self.counters, "corrupt_packets", "a packet is not a test packet; is the sender using --from test?")
        return True
