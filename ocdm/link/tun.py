"""A Linux TUN interface: the kernel's IP packets, as a file."""

import errno
import fcntl
import ipaddress
import itertools
import os
import re
import select
import socket
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from modem.errors import InputError, OcdmError
from modem.io.packets import PacketSink, PacketSource

MTU = 1500
MAX_NAME = 15
DROP_CHECK_PACKETS = 256  # the kernel drops only behind a queue of 500, so no drop waits long to be counted
Interface = ipaddress.IPv4Interface | ipaddress.IPv6Interface

# From linux/if_tun.h, linux/sockios.h and linux/if.h.
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK, _SIOCSIFMTU = 0x8913, 0x8914, 0x8916, 0x891C, 0x8922
_IFF_UP = 1
_TX_DROPPED_COLUMN = 11  # of /proc/net/dev

_NO_RIGHT = """\
no right to {action}. Run as root or with CAP_NET_ADMIN, or have root prepare it once, and leave out --address:
         sudo ip tuntap add {name} mode tun user $USER
         sudo ip address add {address} dev {name}
         sudo ip link set {name} up
       To carry a file or datagrams with no privileges, use --from and --to instead."""


def _aliases() -> Iterator[str]:
    """Endings for an interface's name. Each IPv4 address needs its own, or it would replace the one before."""
    return (f":{number}" if number else "" for number in itertools.count())


class Tun(PacketSource, PacketSink):
    """Makes the interface, or attaches to one that was prepared. One that it made goes away when it is closed."""

    live = True

    def __init__(self, name: str, addresses: Sequence[Interface]) -> None:
        if sys.platform != "linux":
            raise InputError("a TUN interface needs Linux; --from and --to work anywhere")
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise InputError(f"'{name}' is no name for an interface: use up to 15 letters and digits, such as ocdm0")
        *_, last_alias = "", *itertools.islice(_aliases(), sum(address.version == 4 for address in addresses))
        if len(name + last_alias) > MAX_NAME:
            raise InputError(f"with several IPv4 addresses, the interface needs a shorter name than '{name}'")
        super().__init__()
        self.name = name
        self._fd = -1
        self._packets_read = self._earlier_drops = 0
        action = f"make the TUN interface {name}"
        try:
            self._fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            self._request(self._fd, _TUNSETIFF, struct.pack("H", _IFF_TUN | _IFF_NO_PI))
            action = f"set up the TUN interface {name}"
            self._configure(addresses)
            self._earlier_drops = self._kernel_drops()
        except OSError as error:
            self.close()
            if isinstance(error, PermissionError):
                address = addresses[0] if addresses else "10.73.0.1/24"
                raise OcdmError(_NO_RIGHT.format(action=action, name=name, address=address)) from None
            reasons = {
                errno.EBUSY: "another program has it; choose another name with --tun",
                errno.EINVAL: "an interface of another kind has that name, or an address is not usable",
                errno.ENOENT: "there is no /dev/net/tun. Try `modprobe tun`, or pass the device into the container",
            }
            raise OcdmError(f"cannot {action}: {reasons.get(error.errno or 0, error.strerror)}") from None

    def _request(self, fd: int, request: int, value: bytes = b"", alias: str = "") -> bytes:
        return fcntl.ioctl(fd, request, struct.pack("16s24s", (self.name + alias).encode(), value))[16:]

    def _configure(self, addresses: Sequence[Interface]) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as ipv4:
            (flags,) = struct.unpack_from("H", self._request(ipv4.fileno(), _SIOCGIFFLAGS))
            if not flags & _IFF_UP:
                self._request(ipv4.fileno(), _SIOCSIFMTU, struct.pack("i", MTU))
                self._request(ipv4.fileno(), _SIOCSIFFLAGS, struct.pack("H", flags | _IFF_UP))
            aliases = _aliases()
            for address in addresses:
                if address.version == 4:
                    alias = next(aliases)
                    for request, value in (_SIOCSIFADDR, address.ip), (_SIOCSIFNETMASK, address.netmask):
                        self._request(ipv4.fileno(), request, struct.pack("H2x4s", socket.AF_INET, value.packed), alias)
                    continue
                entry = struct.pack(
                    "16sIi", address.packed, address.network.prefixlen, socket.if_nametoindex(self.name)
                )
                with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as ipv6, suppress(FileExistsError):
                    fcntl.ioctl(ipv6, _SIOCSIFADDR, entry)

    def read(self, timeout_s: float) -> bytes | None:
        if timeout_s > 0:
            select.select([self._fd], [], [], timeout_s)
        try:
            packet = os.read(self._fd, 1 << 16)
        except BlockingIOError:
            return None
        except OSError as error:
            raise OcdmError(f"the interface {self.name} is gone: {error.strerror}") from None
        self._packets_read += 1
        if self._packets_read % DROP_CHECK_PACKETS == 0:
            self.counters["interface_drops"] = max(self._kernel_drops() - self._earlier_drops, 0)
        return packet

    def _kernel_drops(self) -> int:
        """Packets that found the interface's queue full. Unlike /sys, /proc shows this process's network namespace."""
        with suppress(OSError):
            for line in Path("/proc/net/dev").read_text().splitlines():
                name, _, counts = line.partition(":")
                if name.strip() == self.name:
                    return int(counts.split()[_TX_DROPPED_COLUMN])
        return 0

    def write(self, payload: bytes) -> bool:
        try:
            os.write(self._fd, payload)
        except OSError:  # it is not IP, or the interface is down
            self.counters["dropped_packets"] += 1
            return False
        return True

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1
