"""Saves what a source gives, so that a replay decodes the same."""

from collections import deque
from pathlib import Path

from modem.errors import InputError
from modem.io.samples.formats import RAW_FORMATS
from modem.io.samples.sigmf import split_name
from modem.io.samples.stream import Chunk

_GAPS_REMEMBERED = 1024  # a frame is annotated soon after its samples, so only the latest matter


class Recorder:
    """A SigMF recording. Indices count lost samples too, as the receiver's do; each loss starts a new capture."""

    def __init__(self, path: str | Path, sample_rate_hz: float, frequency_hz: float | None, antennas: int = 1) -> None:
        from modem.io.samples.sigmf.writer import SigmfSink

        name = split_name(str(path))[0].rpartition("/")[2]
        if Path(path).suffix[1:].lower() in (*RAW_FORMATS, "wav") or not name.strip("-."):
            raise InputError(f"cannot record to {path}: recordings are SigMF, so name one like capture.sigmf-meta")
        self._sink = SigmfSink(str(path), RAW_FORMATS["cf32"], sample_rate_hz, frequency_hz, antennas)
        self._captures = deque([(0, 0)], maxlen=_GAPS_REMEMBERED)  # each one's start in the stream and in the file

    def write(self, chunk: Chunk) -> None:
        if chunk.lost:
            self._sink.skip(chunk.lost)
            written = self._sink.samples_written
            self._captures.append((written + self._sink.samples_lost, written))
        self._sink.write(chunk.samples)

    def annotate(self, sample_index: int, sample_count: int, label: str) -> None:
        """Call it in the order of the frames, once their samples are written."""
        end = self._sink.samples_written
        for in_stream, in_file in reversed(self._captures):
            if in_stream <= sample_index:
                end = min(in_file + sample_index - in_stream, end)
                break
            end = in_file
        self._sink.annotate(end, sample_count, label)

    def close(self) -> None:
        self._sink.close()
