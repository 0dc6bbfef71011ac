"""The link's loop: one thread that joins a station to a radio on one side and to its user on the other."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from modem.dsp.arrays import ComplexArray
from modem.errors import OcdmError
from modem.io.runtime.clock import STEP_S
from modem.io.runtime.daemon import Daemon, Summary
from modem.io.runtime.status import StatusLine, format_counters
from modem.io.runtime.stop import StopCondition
from modem.io.samples import Chunk
from ocdm.link.pacing import Pacer
from ocdm.link.transfer import Transfer
from rx.packet import Packet
from rx.service.pipeline import ReceivePipeline
from tx.transmitter import Transmitter

MAX_LISTEN_S = 0.005  # of decoding a backlog, before the transmitter gets its turn
MAX_SLIP_S = 1.0  # of the sample clock, before a warning

_TOTALS = (
    "packets_sent", "bytes_sent", "packets_received", "bytes_received",
    "frames_sent", "frames_repeated", "frames_heard", "frames_ok", "frames_failed", "sessions",
)  # fmt: skip
_RESULT = (
    "sent {bytes_sent:,} bytes in {frames_sent:,} frames and {frames_repeated:,} repeats;"
    " received {bytes_received:,} bytes"
)
_MISMATCHES = {
    "frames_other_version": "the other end speaks another version of the link's protocol",
    "frames_other_mode": "one end carries IP and the other --from and --to; they must be alike to connect",
    "frames_other_duplex": "one end is half duplex and the other is not; give --half-duplex to both, or to neither",
}

logger = logging.getLogger(__name__)


class LinkDaemon(Daemon):
    def __init__(self, transfer: Transfer, pipeline: ReceivePipeline, transmitter: Transmitter, pacer: Pacer) -> None:
        super().__init__(transmitter.config.sample_rate_hz, live=True)
        self._transfer, self._station = transfer, transfer.station
        self._pipeline, self._transmitter, self._pacer = pipeline, transmitter, pacer
        self._status: StatusLine | None = None
        self._up = False
        self._foreign_frames = 0
        self._warned: set[str] = set()
        self._last_described = time.monotonic(), 0, 0

    def run(
        self, stop: StopCondition, seconds: float | None = None, status: StatusLine | None = None, **options: bool
    ) -> None:
        self._status = status
        super().run(stop, seconds, status, **options)

    def step(self) -> None:
        try:
            self._transfer.step(time.monotonic())
        except OcdmError:
            self._send_farewell()
            raise
        self.done = self._transfer.over
        if not self.done:
            self._work_the_air()
            self._announce()

    def finish(self, *, interrupted: bool) -> None:
        self._send_farewell()
        self._transfer.count_leftovers()
        self._say(_RESULT.format_map(self._station.counters))

    def describe(self) -> str:
        station, totals = self._station, self._station.counters
        now = time.monotonic()
        then, sent, received = self._last_described
        self._last_described = now, totals["bytes_sent"], totals["bytes_received"]
        if self._up:
            mbps = 8e-6 / (now - then)
            dense = " with dense pilots" * (station.modes.pilots == "dense")
            parts = [
                f"out {(totals['bytes_sent'] - sent) * mbps:.2f} Mbit/s at {station.mcs}{dense}",
                f"in {(totals['bytes_received'] - received) * mbps:.2f} Mbit/s at {station.adviser.snr_db or 0:.0f} dB",
                f"{totals['frames_repeated']:,} repeats",
            ]
        else:
            parts = ["down" if self._pacer.sink.ready(0) else "down: nothing is taking our samples"]
        if self._transfer.source:
            parts += filter(None, [self._transfer.source.describe_backlog()])
        events = {"queued": self._transfer.backlog, "samples_lost": self._pipeline.samples_lost, **self._counters()}
        return ", ".join([*parts, self._pipeline.level.read(), *format_counters(events)])

    def summary(self) -> Summary:
        totals = {name: self._station.counters[name] for name in _TOTALS}
        return totals | {
            "signal_seconds": self.signal_seconds,
            "sample_rate_hz": self.sample_rate_hz,
            "samples_lost": self._pipeline.samples_lost,
            "slipped_seconds": self._pacer.slipped_s,
            "cpu_seconds": self.cpu_seconds,
            "counters": self._counters(),
        }

    def failure(self) -> OcdmError | None:
        return self._transfer.failure() or self._pipeline.failure()

    def _counters(self) -> dict[str, int]:
        events = self._station.counters + self._transfer.counters + self._pipeline.counters + self._pacer.sink.counters
        events += Counter(frames_foreign=self._foreign_frames)
        return {name: count for name, count in events.items() if name not in _TOTALS}

    def _work_the_air(self) -> None:
        wait_s = self._pacer.step(self._next_frame)
        if self._pacer.in_burst:  # the station is deaf, and what it heard before can wait
            time.sleep(min(wait_s, STEP_S))
        else:
            self._listen(wait_s)

    def _next_frame(self) -> tuple[ComplexArray, bool] | None:
        frame = self._station.next_frame(time.monotonic())
        return (frame.modulate(self._transmitter), frame.ends_burst) if frame else None

    def _listen(self, wait_s: float) -> None:
        """Decode all that has come, or wait a little for something to."""
        # A read waits in whole milliseconds, which would hold back a frame that is due sooner.
        chunk = self._pipeline.read(STEP_S if wait_s >= STEP_S else 0)
        if chunk is None and wait_s < STEP_S:
            time.sleep(wait_s)
        deadline = time.monotonic() + MAX_LISTEN_S
        while chunk is not None:
            if unheard := self._pacer.unheard(len(chunk.samples)):
                self._hear(self._pipeline.skip(unheard))
            if unheard < len(chunk.samples):
                self._decode(replace(chunk, samples=chunk.samples[unheard:]) if unheard else chunk)
            self.samples += len(chunk.samples)
            chunk = self._pipeline.read(0) if time.monotonic() < deadline else None

    def _decode(self, chunk: Chunk) -> None:
        self._hear(self._pipeline.decode(chunk))
        receiver = self._pipeline.receiver
        if receiver.in_frame or receiver.foreign_frames > self._foreign_frames:
            self._station.access.sense(time.monotonic())
            self._foreign_frames = receiver.foreign_frames

    def _hear(self, packets: Iterable[tuple[Packet, float]]) -> None:
        for packet, latency_ms in packets:
            self._station.hear(packet, time.monotonic(), latency_ms / 1e3 - self._pipeline.source.read_seconds)
            if packet.length != 0:  # bare acknowledgements would drown the statistics of frames with data
                self._pipeline.record(packet, latency_ms)

    def _announce(self) -> None:
        if self._station.is_up(time.monotonic()) != self._up:
            self._up = not self._up
            self._say("connected" if self._up else "lost the other end; calling it")
        if self._station.mismatch:
            self._warn_once(_MISMATCHES[self._station.mismatch])
        if self._up and self._station.modes.diversity != self._station.settings.diversity:
            self._warn_once("the other end runs release 1.0, which cannot read --diversity, so one antenna sends")
        if self._pacer.slipped_s > MAX_SLIP_S:
            self._warn_once("behind the clock: this machine is too slow or too busy. Try a lower --sample-rate.")

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            logger.warning(warning)

    def _say(self, message: str) -> None:
        if self._status:
            self._status.say(message)

    def _send_farewell(self) -> None:
        """So that the peer need not wait for a time-out to learn that its stream has ended, or was cut."""
        self._station.closing = True
        until = time.monotonic() + self._station.timing.farewell_s
        while not self._station.may_leave and time.monotonic() < until:
            self._work_the_air()
        self._pacer.sink.abandon()  # acknowledgements say what has arrived, so the last samples need no taker
