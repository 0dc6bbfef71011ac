"""Sources and sinks of samples: everything that a RADIO address can name."""

from modem.io.samples.endpoints import open_sink, open_source
from modem.io.samples.settings import StreamSettings
from modem.io.samples.stream import Chunk, SampleSink, SampleSource

__all__ = ["Chunk", "SampleSink", "SampleSource", "StreamSettings", "open_sink", "open_source"]
