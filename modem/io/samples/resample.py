"""A change of sample rate and a frequency shift, around any source or sink."""

from collections.abc import Sequence

import numpy as np

from modem.dsp.arrays import ComplexArray, as_samples
from modem.dsp.filters import mix
from modem.errors import InputError
from modem.io.samples.stream import Chunk, SampleSink, SampleSource
from modem.units import format_quantity

MAX_RATIO = 1000
_PIECE_SAMPLES = 1 << 16  # about the most that one read gives, however much the rate rises
_NOTHING = np.empty(0, np.complex64)


class _Mixer:
    def __init__(self, shift_hz: float, sample_rate_hz: float) -> None:
        if abs(shift_hz) >= sample_rate_hz / 2:
            shift, rate = format_quantity(abs(shift_hz), "Hz"), format_quantity(sample_rate_hz, "S/s")
            raise InputError(f"a signal {shift} from the centre lies outside a stream of {rate}")
        self._turns_per_sample = shift_hz / sample_rate_hz
        self._index = 0

    def process(self, samples: ComplexArray) -> ComplexArray:
        if not self._turns_per_sample:
            return samples
        mixed = np.empty(len(samples), np.complex64)
        mix(as_samples(samples), self._turns_per_sample, self._index, 1.0, mixed)
        self.skip(len(samples))
        return mixed

    def skip(self, count: int) -> None:
        self._index += count


class _RateChanger:
    def __init__(self, from_hz: float, to_hz: float) -> None:
        if not to_hz / MAX_RATIO <= from_hz <= to_hz * MAX_RATIO:
            rates = f"{format_quantity(from_hz, 'S/s')} to {format_quantity(to_hz, 'S/s')}"
            raise InputError(f"cannot resample from {rates}: the limit is a factor of {MAX_RATIO}")
        self.ratio = to_hz / from_hz
        self._stream = None
        if from_hz != to_hz:
            import soxr

            self._stream = soxr.ResampleStream(from_hz, to_hz, num_channels=2)

    def process(self, samples: ComplexArray, *, last: bool = False) -> ComplexArray:
        """With `last`, also what the filter holds; the next samples then start a new stream."""
        if self._stream is None:
            return samples
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2)
        result = self._stream.resample_chunk(pairs, last)
        if last:
            self._stream.clear()
        return np.ascontiguousarray(result).reshape(-1).view(np.complex64)

    def close(self) -> None:
        self._stream = None  # soxr prints a leak report for one that lives until the process ends


class ResampledSource(SampleSource):
    """Gives at `sample_rate_hz`, and centred, the signal that lies `offset_hz` above the centre of `source`."""

    def __init__(
        self, source: SampleSource, source_rate_hz: float, sample_rate_hz: float, offset_hz: float = 0.0
    ) -> None:
        self._rate = _RateChanger(source_rate_hz, sample_rate_hz)
        self._mixer = _Mixer(-offset_hz, source_rate_hz)
        self._source = source
        self._pending = Chunk(_NOTHING, 0.0)
        self._lost = 0.0
        self._ended = False
        self.counters, self.live, self.read_seconds = source.counters, source.live, source.read_seconds
        self.frequency_hz = None if source.frequency_hz is None else source.frequency_hz + offset_hz

    def read(self, timeout_s: float) -> Chunk | None:
        while not self._ended:
            if not len(self._pending.samples):
                try:
                    chunk = self._source.read(timeout_s)
                except EOFError:
                    self._ended, chunk = True, self._pending
                if chunk is None:
                    return None
                self._pending, timeout_s = chunk, 0
            lost, self._lost = divmod(self._lost, 1)
            samples = self._convert()
            if len(samples):
                return Chunk(samples, self._pending.arrived, int(lost))
            self._lost += lost
        raise EOFError

    def between_frames(self) -> None:
        self._source.between_frames()

    def close(self) -> None:
        self._rate.close()
        self._source.close()

    def _convert(self) -> ComplexArray:
        pending = self._pending
        if pending.lost or self._ended:  # what the filter holds belongs before the gap
            self._mixer.skip(pending.lost)
            self._lost += pending.lost * self._rate.ratio
            pending.lost = 0
            return self._rate.process(_NOTHING, last=True)
        count = round(_PIECE_SAMPLES / self._rate.ratio)
        piece, pending.samples = pending.samples[:count], pending.samples[count:]
        return self._rate.process(self._mixer.process(piece))


class ResampledSink(SampleSink):
    """Takes a signal at `sample_rate_hz`, and puts it `offset_hz` above the centre of `sink`."""

    def __init__(self, sink: SampleSink, sink_rate_hz: float, sample_rate_hz: float, offset_hz: float = 0.0) -> None:
        self._rate = _RateChanger(sample_rate_hz, sink_rate_hz)
        self._mixer = _Mixer(offset_hz, sink_rate_hz)
        self._sink = sink
        self._in_burst = False
        self.counters, self.live, self.clocked = sink.counters, sink.live, sink.clocked

    @property
    def backlog_s(self) -> float:
        return self._sink.backlog_s

    def ready(self, timeout_s: float) -> bool:
        return self._sink.ready(timeout_s)

    def write(self, samples: ComplexArray, frame_starts: Sequence[int] = ()) -> None:
        self._in_burst = True
        self._pass_on(self._rate.process(samples))

    def skip(self, count: int) -> None:
        self._flush()
        lost = round(count * self._rate.ratio)
        self._mixer.skip(lost)
        self._sink.skip(lost)

    def end_burst(self) -> None:
        self._flush()
        self._sink.end_burst()

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._rate.close()
            self._sink.close()

    def _flush(self) -> None:
        if self._in_burst:
            self._in_burst = False
            self._pass_on(self._rate.process(_NOTHING, last=True))

    def _pass_on(self, samples: ComplexArray) -> None:
        if len(samples):
            self._sink.write(self._mixer.process(samples))
