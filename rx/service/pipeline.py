"""The way from a sample source to packets, with all that watches it. `rx` and `link` both receive through it."""

from collections import Counter
from collections.abc import Iterator

from modem.errors import OcdmError
from modem.io.runtime.level import LevelMeter
from modem.io.samples.recorder import Recorder
from modem.io.samples.stream import Chunk, SampleSource
from rx.packet import Packet
from rx.service.live import LiveReceiver
from rx.service.log import PacketLog
from rx.service.telemetry import Publisher


class ReceivePipeline:
    """Its owner calls `read`, passes each chunk to `decode`, and hands the packets worth a record to `record`."""

    def __init__(
        self,
        source: SampleSource,
        decoder: LiveReceiver,
        *,
        log: PacketLog | None = None,
        recorder: Recorder | None = None,
        publisher: Publisher | None = None,
    ) -> None:
        self.source, self.receiver, self.budget_ms = source, decoder.receiver, decoder.budget_ms
        self.log, self._recorder, self._publisher = log, recorder, publisher
        self._decoder = decoder
        self.level = LevelMeter()
        self.samples = self.samples_lost = 0

    def read(self, timeout_s: float) -> Chunk | None:
        """The source's next chunk, or None if none came in time. Raises EOFError at the end."""
        if self.log:
            self.log.tick()
        if self._publisher:
            self._publisher.tick()
        return self.source.read(timeout_s)

    def decode(self, chunk: Chunk) -> Iterator[tuple[Packet, float]]:
        """Each packet that ends in the chunk, as soon as it is decoded, with its latency in milliseconds."""
        self.samples += len(chunk.samples)
        self.samples_lost += chunk.lost
        if self._recorder:
            self._recorder.write(chunk)
        if self._publisher:
            self._publisher.samples(chunk.samples, chunk.lost)
        yield from self._decoder.packets(chunk)
        self.level.glance(chunk.samples)
        if not self.receiver.in_frame:
            self.source.between_frames()

    def skip(self, count: int) -> Iterator[tuple[Packet, float]]:
        """Pass over samples that are left out on purpose, so are not lost. Gives the packets that this cuts short."""
        self.samples += count
        return self._decoder.skip(count)

    def flush(self) -> Iterator[tuple[Packet, float]]:
        """The packets that are left at the end of the stream."""
        return self._decoder.skip(0)

    def record(self, packet: Packet, latency_ms: float | None) -> None:
        """Enter a packet in the log, the monitor's next update and the recording's annotations."""
        if self.log:
            self.log.write(packet, latency_ms)
        if self._publisher:
            self._publisher.packet(packet, latency_ms)
        if self._recorder and packet.stop != "missed":
            label = "bad header" if packet.seq is None else f"seq {packet.seq} {'ok' if packet.ok else packet.stop}"
            self._recorder.annotate(max(packet.sample_index, 0), self._decoder.frame_samples(packet), label)

    @property
    def counters(self) -> Counter[str]:
        """The source's events and the log's."""
        return self.source.counters + Counter(log_records_lost=self.log.records_lost if self.log else 0)

    def failure(self) -> OcdmError | None:
        return self.log.failure() if self.log else None
