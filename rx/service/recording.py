"""`--record`: the received samples, with an annotation for each frame."""

from modem.air.numerology import Numerology
from modem.io.samples.recorder import Recorder
from modem.io.samples.stream import Chunk
from rx.packet import Packet
from rx.service.live import frame_samples
from rx.service.pipeline import Observer


class AnnotatedRecording(Observer):
    def __init__(self, recorder: Recorder, numerology: Numerology) -> None:
        self._recorder, self._numerology = recorder, numerology

    def samples(self, chunk: Chunk) -> None:
        self._recorder.write(chunk)

    def packet(self, packet: Packet, latency_ms: float | None) -> None:
        if packet.stop != "missed":
            label = "bad header" if packet.seq is None else f"seq {packet.seq} {'ok' if packet.ok else packet.stop}"
            self._recorder.annotate(max(packet.sample_index, 0), frame_samples(self._numerology, packet), label)

    def close(self) -> None:
        self._recorder.close()
