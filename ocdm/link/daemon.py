"""The link's loop: one thread that joins a station to a radio on one side and to its user on the other."""

import logging
import time

from modem.config import Config
from modem.dsp.arrays import ComplexArray
from modem.errors import OcdmError
from modem.io.runtime.clock import STEP_S
from modem.io.runtime.daemon import Daemon, Summary
from modem.io.runtime.level import LevelMeter
from modem.io.runtime.status import StatusLine, format_counters
from modem.io.runtime.stop import Stop
from modem.io.samples import Chunk, SampleSink, SampleSource
from ocdm.link.pacing import RadioPacer, SocketPacer
from ocdm.link.transfer import Transfer
from rx.service.live import LiveReceiver
from rx.service.log import PacketLog
from rx.service.telemetry import Publisher
from tx.transmitter import Transmitter

MAX_LISTEN_S = 0.005  # of decoding a backlog, before the transmitter gets its turn
MAX_SLIP_S = 1.0  # of the sample clock, before a warning
FAREWELL_POLLS = 12  # enough to outlast a fade

_TOTALS = (
    "packets_sent", "bytes_sent", "packets_received", "bytes_received",
    "frames_sent", "frames_repeated", "frames_ok", "frames_failed", "sessions",
)  # fmt: skip
_RESULT = (
    "sent {bytes_sent:,} bytes in {frames_sent:,} frames and {frames_repeated:,} repeats;"
    " received {bytes_received:,} bytes"
)
_WARNINGS = {
    "frames_other_version": "the other end speaks another version of the link's protocol",
    "frames_other_mode": "one end carries IP and the other --from and --to; they must be alike to connect",
}

logger = logging.getLogger(__name__)


class LinkDaemon(Daemon):
    def __init__(
        self,
        config: Config,
        transfer: Transfer,
        source: SampleSource,
        decoder: LiveReceiver,
        sink: SampleSink,
        *,
        log: PacketLog | None = None,
        publisher: Publisher | None = None,
    ) -> None:
        super().__init__(config.sample_rate_hz, live=True)
        self._transfer, self._station = transfer, transfer.station
        self._source, self._decoder, self._sink = source, decoder, sink
        self._log, self._publisher = log, publisher
        self._status: StatusLine | None = None
        self._transmitter = Transmitter(config)
        self._pacer = RadioPacer(sink) if sink.clocked else SocketPacer(sink, config.numerology)
        self._level = LevelMeter()
        self._up = False
        self._warned: set[str] = set()
        self._samples_lost = 0
        self._last_described = time.monotonic(), 0, 0

    def run(self, stop: Stop, seconds: float | None = None, status: StatusLine | None = None) -> None:
        self._status = status
        super().run(stop, seconds, status)

    def step(self) -> None:
        try:
            self._transfer.step(time.monotonic())
        except OcdmError:
            self._send_farewell()
            raise
        self.done = self._transfer.over
        if not self.done:
            self._listen(self._pacer.step(self._next_frame))
            self._announce()

    def finish(self, *, interrupted: bool) -> None:
        self._send_farewell()
        self._say(_RESULT.format_map(self._station.counters))

    def describe(self) -> str:
        station, totals = self._station, self._station.counters
        now = time.monotonic()
        then, sent, received = self._last_described
        self._last_described = now, totals["bytes_sent"], totals["bytes_received"]
        if self._up:
            mbps = 8e-6 / (now - then)
            parts = [
                f"out {(totals['bytes_sent'] - sent) * mbps:.2f} Mbit/s at {station.mcs}",
                f"in {(totals['bytes_received'] - received) * mbps:.2f} Mbit/s at {station.adviser.snr_db or 0:.0f} dB",
                f"{totals['frames_repeated']:,} repeats",
            ]
        else:
            parts = ["down" if self._sink.ready(0) else "down: nothing is taking our samples"]
        events = {"samples_lost": self._samples_lost, **self._counters()}
        return ", ".join([*parts, self._level.read(), *format_counters(events)])

    def summary(self) -> Summary:
        totals = {name: self._station.counters[name] for name in _TOTALS}
        return totals | {
            "signal_seconds": self.signal_seconds,
            "sample_rate_hz": self.sample_rate_hz,
            "samples_lost": self._samples_lost,
            "slipped_seconds": self._pacer.slipped_s,
            "counters": self._counters(),
        }

    def failure(self) -> OcdmError | None:
        return self._transfer.failure() or (self._log.failure() if self._log else None)

    def _counters(self) -> dict[str, int]:
        events = self._station.counters + self._transfer.counters + self._source.counters + self._sink.counters
        events.update(frames_foreign=self._decoder.receiver.foreign_frames)
        events.update(log_records_lost=self._log.records_lost if self._log else 0)
        return {name: count for name, count in events.items() if count and name not in _TOTALS}

    def _next_frame(self) -> ComplexArray | None:
        frame = self._station.next_frame(time.monotonic())
        return frame.modulate(self._transmitter) if frame else None

    def _listen(self, wait_s: float) -> None:
        """Decode all that has come, or wait a little for something to."""
        chunk = self._source.read(0)
        if chunk is None and wait_s >= STEP_S:
            chunk = self._source.read(STEP_S)
        elif chunk is None:
            time.sleep(wait_s)  # a socket cannot wait for less than a millisecond
        deadline = time.monotonic() + MAX_LISTEN_S
        while chunk is not None:
            self._decode(chunk)
            chunk = self._source.read(0) if time.monotonic() < deadline else None
        for observer in self._log, self._publisher:
            if observer:
                observer.tick()

    def _decode(self, chunk: Chunk) -> None:
        self.samples += len(chunk.samples)
        self._samples_lost += chunk.lost
        if self._publisher:
            self._publisher.samples(chunk.samples, chunk.lost)
        for packet, latency_ms in self._decoder.packets(chunk):
            self._station.hear(packet, time.monotonic(), latency_ms / 1e3 - self._source.read_seconds)
            if packet.length == 0:  # bare acknowledgements would drown the statistics of frames with data
                continue
            if self._log:
                self._log.write(packet, latency_ms)
            if self._publisher:
                self._publisher.packet(packet, latency_ms)
        self._level.glance(chunk.samples)
        if not self._decoder.receiver.in_frame:
            self._source.between_frames()

    def _announce(self) -> None:
        if self._station.is_up(time.monotonic()) != self._up:
            self._up = not self._up
            self._say("connected" if self._up else "lost the other end; calling it")
        for name, warning in _WARNINGS.items():
            if name in self._station.counters:
                self._warn_once(warning)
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
        until = time.monotonic() + FAREWELL_POLLS * self._station.timing.poll_s
        while self._station.peer and time.monotonic() < until:
            self._listen(self._pacer.step(self._next_frame))
