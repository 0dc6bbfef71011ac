"""UDP: a datagram is a packet."""

import select
import socket
import sys
from typing import Any

from modem.errors import InputError
from modem.io.packets.stream import MessageSource, PacketSink
from modem.io.wire.address import Address
from modem.io.wire.events import report

RECEIVE_BUFFER_BYTES = 1 << 22  # or as much as the system allows
_MAX_DATAGRAM_BYTES = 1 << 16
_SO_RXQ_OVFL = 40  # Linux then tells, with each datagram, how many it has had to drop


def _resolve(address: Address) -> tuple[socket.socket, Any]:
    address.allow()
    host, port = address.host_and_port()
    try:
        found = socket.getaddrinfo("0.0.0.0" if host == "*" else host, port, type=socket.SOCK_DGRAM)
        family, kind, _, _, place = found[0]
        return socket.socket(family, kind), place
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot use {address.place}: {error}") from None


class UdpSource(MessageSource):
    def __init__(self, address: Address, max_bytes: int) -> None:
        super().__init__(address.place, max_bytes)
        self._socket, place = _resolve(address)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        try:
            self._socket.bind(place)
        except OSError as error:
            self._socket.close()
            raise InputError(f"cannot listen on {address.place}: {error.strerror}") from None

    def read(self, timeout_s: float) -> bytes | None:
        select.select([self._socket], [], [], max(timeout_s, 0))
        try:
            datagram, notes, _, _ = self._socket.recvmsg(_MAX_DATAGRAM_BYTES, socket.CMSG_SPACE(4))
        except BlockingIOError:
            return None
        for _, _, total in notes:
            dropped = int.from_bytes(total, sys.byteorder) - self.counters["dropped_packets"]
            report(self.counters, "dropped_packets", f"datagrams reach {self._name} faster than they can go", dropped)
        return self._admit(datagram)

    def close(self) -> None:
        self._socket.close()


class UdpSink(PacketSink):
    def __init__(self, address: Address) -> None:
        super().__init__()
        self._name = address.place
        self._socket, self._place = _resolve(address)

    def write(self, payload: bytes) -> bool:
        try:
            self._socket.sendto(payload, socket.MSG_DONTWAIT, self._place)
        except OSError as error:
            report(self.counters, "dropped_packets", f"dropping packets for {self._name}: {error.strerror}")
            return False
        return True

    def close(self) -> None:
        self._socket.close()
