"""UDP: a datagram is a packet."""

import select
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any

from modem.errors import InputError
from modem.io.packets.stream import MessageSource, PacketSink
from modem.io.wire.address import Address
from modem.io.wire.events import report

RECEIVE_BUFFER_BYTES = 1 << 22  # or as much as the system allows
_MAX_DATAGRAM_BYTES = 1 << 16
# Linux tells when each datagram came, and how many it has had to drop. Python has no names for the two options.
_SO_TIMESTAMP, _TIMEVAL = 29, struct.Struct("ll")
_SO_MEMINFO, _DROPS = 55, struct.Struct("32xI")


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
    def __init__(self, address: Address, max_age_s: float | None) -> None:
        super().__init__(address.place, max_age_s, can_wait=False)
        self._system_drops = 0
        self._socket, place = _resolve(address)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        try:
            self._socket.bind(place)
        except OSError as error:
            self._socket.close()
            raise InputError(f"cannot listen on {address.place}: {error.strerror}") from None

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            with self._socket:
                super().close()

    def _receive(self, timeout_s: float) -> bool:
        if timeout_s > 0:
            select.select([self._socket], [], [], timeout_s)
        try:
            datagram, notes, _, _ = self._socket.recvmsg(_MAX_DATAGRAM_BYTES, socket.CMSG_SPACE(_TIMEVAL.size))
        except BlockingIOError:
            return False
        arrived = time.monotonic()
        for _, _, stamp in notes:
            seconds, microseconds = _TIMEVAL.unpack(stamp)
            arrived -= max(time.time() - seconds - microseconds / 1e6, 0.0)
        self._admit(datagram, arrived)
        return True

    def _take_waiting(self, most: int) -> None:
        super()._take_waiting(most)
        if sys.platform == "linux":
            with suppress(OSError, struct.error):  # an emulated kernel may not know the option
                (drops,) = _DROPS.unpack(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))
                if drops != self._system_drops:
                    self._count_overflow((drops - self._system_drops) % 2**32)
                    self._system_drops = drops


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
