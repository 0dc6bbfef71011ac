"""The base of sources that stand in front of another."""

from modem.io.samples.stream import Chunk, SampleSource


class WrappedSource(SampleSource):
    """Does what `source` does, and shares its counters."""

    def __init__(self, source: SampleSource) -> None:
        self._source = source
        self.counters, self.live, self.read_seconds = source.counters, source.live, source.read_seconds
        self.frequency_hz = source.frequency_hz

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = self._source.read(timeout_s)
        self.frequency_hz = self._source.frequency_hz
        return chunk

    def between_frames(self) -> None:
        self._source.between_frames()

    def close(self) -> None:
        self._source.close()
