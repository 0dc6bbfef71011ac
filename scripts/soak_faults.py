"""One round of the soak test's faults, with the books kept by a consumer outside the modem."""

import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import zmq
from ocdm_process import OcdmProcess, free_port
from targets import Figure

from modem.io.packets.numbered import packet_number
from modem.io.runtime.status import format_counters

RECOVERED_PACKETS = 2000  # in a row, without a gap
FAULT_S = 2.0
TIMEOUT_S = 120.0
MAX_IN_FLIGHT_PACKETS = 1500  # that a killed receiver can take with it: its queue, and the sockets' buffers


class Signal(NamedTuple):
    sample_rate: str
    antennas: int  # at each end

    def flags(self, command: str) -> list[object]:
        flags: list[object] = ["--sample-rate", self.sample_rate]
        if self.antennas > 1 and command != "rx":
            flags += ["--diversity", "alamouti"]
        if self.antennas > 1 and command != "tx":
            flags += ["--num-rx", self.antennas]
        return flags


class Consumer:
    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self.received = self.corrupt = self.in_a_row = 0
        self.latest = -1

    def read_until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"traffic did not recover in {TIMEOUT_S:g} s")
            if self._socket.poll(50):
                self._count(packet_number(self._socket.recv()))

    def read_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.read_until(lambda: time.monotonic() > end)

    def recover(self) -> None:
        self.in_a_row = 0
        self.read_until(lambda: self.in_a_row >= RECOVERED_PACKETS)

    def _count(self, number: int | None) -> None:
        self.received += 1
        if number is None:
            self.corrupt += 1
        else:
            self.in_a_row, self.latest = self.in_a_row + 1 if number == self.latest + 1 else 0, number


class Rig:
    """The three daemons, on a channel that loses nothing by itself. Each public method is a fault and its repair."""

    def __init__(self, signal: Signal, held: ExitStack) -> None:
        self._held, self._signal = held, signal
        self.log = Path(held.enter_context(tempfile.TemporaryDirectory()), "log.jsonl")
        sent, received, packets = (f"tcp://127.0.0.1:{free_port()}" for _ in range(3))
        self._flags = {
            "rx": ("--from", received, "--to", packets, "--log", self.log),
            "channel": ("--from", sent, "--to", f"{received}?tags=1", "--channel", "awgn", "--snr", 25),
            "tx": ("--from", "test", "--to", f"{sent}?tags=1", "--mcs", "16qam-1/2", "--packet-size", 480),
        }
        socket: zmq.Socket[bytes] = held.enter_context(zmq.Context.instance().socket(zmq.PULL))
        socket.setsockopt(zmq.RCVBUF, 1 << 16)
        socket.connect(packets)
        self.consumer = Consumer(socket)
        self.daemons = {name: self._start(name) for name in self._flags}
        self.received_before_rx = self.failed_before_rx = self.logged_before_rx = 0  # when the receiver last started

    def restart(self, name: str) -> None:
        self.daemons[name].kill()
        self.consumer.read_for(FAULT_S)
        if name == "rx":
            stops = [json.loads(line)["stop"] for line in self.log.read_bytes().split(b"\n")[:-1]]
            self.received_before_rx, self.logged_before_rx = self.consumer.received, len(stops)
            self.failed_before_rx = sum(stop not in ("crc", "list", "header") for stop in stops)
        self.daemons[name] = self._start(name)

    def stall_consumer(self) -> None:
        self.daemons["rx"].wait_to_say("dropping packets")
        time.sleep(FAULT_S)
        self.consumer.read_for(FAULT_S)

    def fill_disk(self) -> None:
        """A limit on file size fails a write halfway, as a full disk does, and needs no privileges."""
        rx = self.daemons["rx"]
        unlimited = resource.prlimit(rx.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(rx.pid, resource.RLIMIT_FSIZE, (self.log.stat().st_size + 100_000, unlimited[1]))
        self.consumer.read_until(lambda: "cannot write the log" in rx.messages)
        self.consumer.read_for(FAULT_S)
        resource.prlimit(rx.pid, resource.RLIMIT_FSIZE, unlimited)

    def overload_cpu(self) -> None:
        spin = f"import time\nend = time.time() + {2 * FAULT_S}\nwhile time.time() < end: pass"
        # Sessions of their own, because Linux shares time between sessions first.
        hogs = [
            subprocess.Popen([sys.executable, "-c", spin], start_new_session=True)
            for _ in range(6 * len(os.sched_getaffinity(0)))
        ]
        self.consumer.read_for(2 * FAULT_S)
        for hog in hogs:
            hog.wait()

    def _start(self, name: str) -> OcdmProcess:
        daemon = OcdmProcess(name, *self._flags[name], *self._signal.flags(name), "--json")
        self._held.enter_context(daemon).wait_to_say("ready")
        return daemon


def fault_round(signal: Signal) -> Iterator[Figure]:
    """The receiver is killed first, so that its successor's summary covers every other fault."""
    with ExitStack() as held:
        rig = Rig(signal, held)
        consumer = rig.consumer
        faults: dict[str, Callable[[], None]] = {
            **{f"{name} killed": partial(rig.restart, name) for name in ("rx", "tx", "channel")},
            "consumer stalled": rig.stall_consumer,
            "log's disk full": rig.fill_disk,
            "CPU overloaded": rig.overload_cpu,
        }
        consumer.recover()
        for name, fault in faults.items():
            fault()
            repaired = time.monotonic()
            consumer.recover()
            yield Figure(f"  {name}", f"{RECOVERED_PACKETS:,} in a row after {time.monotonic() - repaired:.1f} s")
        sent_since_restart = rig.daemons["tx"].stop()["packets_sent"]
        consumer.read_until(lambda: consumer.latest == sent_since_restart - 1)
        yield from _audit(rig, sent_since_restart)


def _audit(rig: Rig, sent_since_restart: int) -> Iterator[Figure]:
    consumer, rx = rig.consumer, rig.daemons["rx"].stop()
    records = [json.loads(line) for line in rig.log.read_text().splitlines()][rig.logged_before_rx :]
    numbers = [record["seq"] for record in records if record["stop"] not in ("header", "missed")]
    # The killed transmitter left no summary, so the last number heard from it says how many it sent.
    sent_before_restart = next(old for old, new in itertools.pairwise(numbers) if new < old) + 1
    sent = sent_before_restart + sent_since_restart
    in_flight = numbers[0] - rig.received_before_rx - rig.failed_before_rx
    failed, dropped = rx["packets_failed"], rx["counters"].get("dropped_packets", 0)
    unlogged = rx["counters"].get("log_records_lost", 0)
    false_alarms = consumer.received + rig.failed_before_rx + in_flight + failed + dropped - sent
    yield Figure("  sent, delivered", f"{sent:,}, {consumer.received:,}")
    yield Figure(
        "  lost with the killed rx", f"{in_flight:,}", "those in flight", 0 <= in_flight < MAX_IN_FLIGHT_PACKETS
    )
    causes = {stop: count for stop, count in rx["stops"].items() if stop not in ("crc", "list")}
    causes |= {"dropped": dropped, "failed before it was killed": rig.failed_before_rx}
    yield Figure("  counted by the receiver", ", ".join(format_counters(causes)))
    balanced = 0 <= false_alarms <= rx["stops"].get("header", 0)
    yield Figure("  unaccounted for", f"{max(-false_alarms, 0):,}", "none", balanced)
    yield Figure("  corrupt payloads", f"{consumer.corrupt:,}", "none", not consumer.corrupt)
    all_logged = len(records) + unlogged == rx["packets_ok"] + failed
    yield Figure("  log records written, lost", f"{len(records):,}, {unlogged:,}", "one per packet", all_logged)
