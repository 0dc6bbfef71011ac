"""Two `ocdm link` commands and a channel emulator each way, as real processes, for the benchmark and the tests."""

import itertools
import os
import re
import subprocess
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ocdm_process import OCDM, TIMEOUT_S, OcdmProcess, wait_for

RATE = "--sample-rate", "5.76M"
IPV4, IPV6 = ("10.73.0.1", "10.73.0.2"), ("fd73::1", "fd73::2")


class Bed(ExitStack):
    """Sides are 0 and 1. Samples go over Unix sockets in `folder`, which reach into any network namespace."""

    def __init__(self, folder: Path, ocdm: Sequence[str] = OCDM) -> None:
        super().__init__()
        self.folder, self._ocdm = folder, ocdm
        self.radios: Sequence[Sequence[object]] | None = None  # each side's flags, to use in place of the sockets
        self._ports = itertools.count(5201)
        self._prefixes: list[tuple[str, ...]] = [(), ()]

    def isolate(self) -> None:
        """Give each side a network namespace, so that the link is the only way from one to the other."""
        self._prefixes = [("ip", "netns", "exec", self.enter_context(_namespace())) for _ in range(2)]

    def on(self, side: int, *command: object, **options: Any) -> OcdmProcess:
        return self.enter_context(OcdmProcess(*command, program=self._prefixes[side], **options))

    def channel(self, sender: int, *flags: object) -> OcdmProcess:
        ends = "--from", self._socket(f"tx{sender}"), "--to", self._socket(f"rx{1 - sender}")
        return self.enter_context(
            OcdmProcess("channel", *RATE, *ends, "--seed", sender + 1, *flags, program=self._ocdm)
        )

    def station(self, side: int, *flags: object, ocdm: Sequence[str] | None = None) -> OcdmProcess:
        sockets = *RATE, "--tx", self._socket(f"tx{side}"), "--rx", self._socket(f"rx{side}")
        return self.on(
            side, *(ocdm or self._ocdm), "link", *(self.radios[side] if self.radios else sockets), "--json", *flags
        )

    def ip_station(self, side: int, *flags: object) -> OcdmProcess:
        return self.station(side, "--address", f"{IPV4[side]}/24", "--address", f"{IPV6[side]}/64", *flags)

    def connect_ip(self, *flags: object) -> list[OcdmProcess]:
        """Both stations, each in a namespace, once they have found each other."""
        self.isolate()
        stations = [self.ip_station(side, *flags) for side in (0, 1)]
        for station in stations:
            station.wait_to_say("connected")
        return stations

    def ping(self, address: str, count: int, *flags: object) -> list[float]:
        """The round-trip time in milliseconds of each answer that side 0 got."""
        ping = self.on(0, "env", "LC_ALL=C", "ping", "-n", "-c", count, "-i", 0.05, *flags, address)
        ping.wait(TIMEOUT_S)
        return [float(time_ms) for time_ms in re.findall(rb"time=([\d.]+) ms", ping.output)]

    def iperf3(self, *flags: object) -> OcdmProcess:
        """Starts a TCP transfer from side 0 to side 1. Its summary is iperf3's report."""
        port = "--port", next(self._ports)  # the last server may still be closing
        server = self.on(1, "iperf3", "--server", "--one-off", "--forceflush", "--bind", IPV4[1], *port)
        wait_for(lambda: b"listening" in server.output, "iperf3's server")
        return self.on(0, "iperf3", "--client", IPV4[1], "--json", *port, *flags)

    def _socket(self, name: str) -> str:
        return f"ipc://{self.folder / name}"


def stop_together(*stations: OcdmProcess) -> list[dict[str, Any]]:
    for station in stations:
        station.terminate()
    return [station.summary() for station in stations]


@contextmanager
def _namespace() -> Iterator[str]:
    name = f"ocdm-{uuid.uuid4().hex[:8]}"
    subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
    try:
        yield name
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=False)


def can_isolate() -> bool:
    try:
        with _namespace():
            return os.access("/dev/net/tun", os.R_OK | os.W_OK)
    except (OSError, subprocess.CalledProcessError):
        return False
