"""Sources and sinks of packets: everything that a DATA address can name."""

import re

from modem.air.header import MAX_PACKET_BYTES
from modem.errors import InputError
from modem.io.packets import files, numbered, udp, zeromq
from modem.io.packets.stream import PacketSink, PacketSource
from modem.io.wire import sockets
from modem.io.wire.address import Address
from modem.io.wire.outbox import Patience, impatient

__all__ = ["PacketSink", "PacketSource", "open_packet_sink", "open_packet_source"]

_MISTYPED_ADDRESS = re.compile(r"(udp|tcp|ipc|soapy):.*|(localhost|[\d.]*):\d+")  # rather than a file to create


def open_packet_source(text: str, packet_size: int, *, max_age_s: float | None = None) -> PacketSource:
    """Streams and `test` come in pieces of `packet_size`.

    Messages that are too long for a frame, or have waited for over `max_age_s`, are counted and skipped.
    """
    if not 1 <= packet_size <= MAX_PACKET_BYTES:
        raise InputError(f"the packet size must be from 1 to {MAX_PACKET_BYTES} bytes, not {packet_size}")
    if address := _socket_address(text):
        return (udp.UdpSource if address.scheme == "udp" else zeromq.ZmqSource)(address, max_age_s)
    return numbered.NumberedSource(packet_size) if text == "test" else files.FileSource(text, packet_size)


def open_packet_sink(text: str, *, patient: Patience = impatient) -> PacketSink:
    """While `patient()` is true, a stalled consumer is waited for. Otherwise packets past a full queue are dropped."""
    if address := _socket_address(text):
        return udp.UdpSink(address) if address.scheme == "udp" else zeromq.ZmqSink(address, patient)
    return numbered.CheckingSink() if text == "test" else files.FileSink(text, patient)


def _socket_address(text: str) -> Address | None:
    address = Address.parse(text)
    if address.scheme in ("udp", *sockets.SCHEMES):
        return address
    if address.scheme or _MISTYPED_ADDRESS.fullmatch(address.place):
        raise InputError(f"cannot tell what '{text}' is: packets go over a file, -, udp://, tcp://, ipc:// or test")
    return None
