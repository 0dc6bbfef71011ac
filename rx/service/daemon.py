"""The receive daemon: samples in; payloads, records and a summary out."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial

from modem.errors import OcdmError
from modem.io.packets import PacketSink
from modem.io.runtime.daemon import Daemon, Summary
from modem.io.runtime.status import format_counters
from modem.io.runtime.stop import POLL_S
from rx.packet import Packet
from rx.service.holes import HolesError
from rx.service.ledger import Ledger
from rx.service.live import frame_samples
from rx.service.pipeline import ReceivePipeline


class RxDaemon(Daemon):
    """A `looped` receiver listens to one sender from before its first frame, so a lost head counts as missed."""

    def __init__(
        self, pipeline: ReceivePipeline, sink: PacketSink, *, packets: int | None = None, looped: bool = False
    ) -> None:
        super().__init__(pipeline.receiver.config.sample_rate_hz, live=pipeline.source.live)
        self._pipeline, self._sink = pipeline, sink
        self._limit = packets
        self.ledger = Ledger(
            sink.write, self._record, partial(frame_samples, pipeline.receiver.config.numerology),
            budget_ms=pipeline.budget_ms, byte_stream=sink.byte_stream, looped=looped,
        )  # fmt: skip
        self._latest: Packet | None = None  # that has an SNR

    def step(self) -> None:
        try:
            chunk = self._pipeline.read(POLL_S)
        except EOFError:
            self._deliver(self._pipeline.flush())
            self.done = True
            return
        self.ledger.advance(time.monotonic() if self.live else self.signal_seconds)
        if not self._stop_at_limit() and chunk is not None:
            self._deliver(self._pipeline.decode(chunk))
            self.samples = self._pipeline.samples

    def finish(self, *, interrupted: bool) -> None:
        """A frame that the stop itself cut short is no failure, so only what is whole counts."""
        if not self.done:
            self._deliver(pair for pair in self._pipeline.flush() if pair[0].ok)
        self.ledger.advance(math.inf)

    def settle(self, packets_sent: int) -> None:
        self.ledger.settle(packets_sent)

    def describe(self) -> str:
        ledger = self.ledger
        parts = [f"{ledger.packets_ok:,} ok", f"{ledger.packets_failed:,} failed", self._pipeline.level.read()]
        if latest := self._latest:
            parts.append(f"SNR {' / '.join(f'{snr_db:.1f}' for snr_db in latest.antenna_snr_db or [latest.snr_db])} dB")
        if (p99_ms := ledger.latencies.percentile(99)) is not None and self.live:
            parts.append(f"p99 {p99_ms:.2f} ms")
        events = {"samples_lost": self._pipeline.samples_lost, "shed": ledger.stops["shed"], **self._counters()}
        return ", ".join(parts + format_counters(events))

    def summary(self) -> Summary:
        ledger, seconds = self.ledger, self.signal_seconds
        percentiles = {"p50": 50, "p99": 99, "max": 100}
        summary = {
            "packets_ok": ledger.packets_ok,
            "packets_failed": ledger.packets_failed,
            "iterations": {str(passes): count for passes, count in sorted(ledger.iterations.items())},
            "stops": dict(ledger.stops),
            "latency_ms": {name: ledger.latencies.percentile(percent) for name, percent in percentiles.items()},
            "deadline_misses": ledger.deadline_misses,
            "samples_lost": self._pipeline.samples_lost,
            "sample_rate_hz": self.sample_rate_hz,
            "signal_seconds": seconds,
            "goodput_bps": 8 * ledger.bytes_ok / seconds if seconds else 0.0,
            "realtime_factor": seconds / self.cpu_seconds if self.cpu_seconds else 0.0,
            "cpu_seconds": self.cpu_seconds,
            "counters": self._counters(),
        }
        if ledger.holes:
            summary |= {"missing": ledger.holes.runs, "tail_lost": ledger.holes.tail_lost}
        return summary

    def failure(self) -> OcdmError | None:
        if corrupt := self._sink.counters["corrupt_packets"]:
            return OcdmError(f"{corrupt:,} packets passed their CRC, but are not the test packets")
        if self.ledger.holes and (faults := self.ledger.holes.describe(self._sink.counters["dropped_packets"])):
            return HolesError(f"the stream has holes: {faults}")
        return self._pipeline.failure()

    def _counters(self) -> dict[str, int]:
        own = Counter(foreign_frames=self._pipeline.receiver.foreign_frames + self.ledger.foreign_frames)
        return dict(self._pipeline.counters + self._sink.counters + own)

    def _deliver(self, packets: Iterable[tuple[Packet, float]]) -> None:
        holes = self.ledger.holes
        for packet, latency_ms in packets:
            self.ledger.enter(packet, latency_ms)
            if self._stop_at_limit() or (holes and holes.ended and self.live):
                self.done = True
                return

    def _stop_at_limit(self) -> bool:
        if self._limit is not None and self.ledger.packets_placed >= self._limit:
            self.done = True
            if self.ledger.holes:
                self.ledger.holes.forgo_tail()
        return self.done

    def _record(self, packet: Packet, latency_ms: float | None) -> None:
        self._pipeline.record(packet, latency_ms)
        if packet.seq is not None and packet.snr_db is not None:
            self._latest = packet
