"""Undoes faults in the wiring of I and Q: one of them late, or the two exchanged."""

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.io.samples.reading import Tap
from modem.io.samples.stream import Chunk, SampleSource
from modem.io.samples.wrapped import WrappedSource


class Rewiring:
    """Delays I by `skew` samples, or Q if that is negative, and then exchanges the two if `swap` is set."""

    def __init__(self, skew: int, swap: bool) -> None:
        self._skew, self._swap = skew, swap
        self._held: np.ndarray | None = None

    def process(self, samples: ComplexArray) -> ComplexArray:
        if not self._skew and not self._swap:
            return samples
        parts = [samples.real, samples.imag]
        if self._skew:
            early = 0 if self._skew > 0 else 1
            if self._held is None:
                self._held = np.zeros((abs(self._skew), *samples.shape[1:]), np.float32)
            parts[early], self._held = np.split(np.concatenate([self._held, parts[early]]), [len(samples)])
        return np.stack(parts[::-1] if self._swap else parts, axis=-1).view(np.complex64).reshape(samples.shape)


class RewiredSource(WrappedSource):
    """A `tap` sees each chunk as it came."""

    def __init__(self, source: SampleSource, rewiring: Rewiring, tap: Tap | None = None) -> None:
        super().__init__(source)
        self._rewiring, self._tap = rewiring, tap

    def read(self, timeout_s: float) -> Chunk | None:
        if (chunk := super().read(timeout_s)) is not None:
            if self._tap:
                self._tap.take(chunk.samples)
            chunk.samples = self._rewiring.process(chunk.samples)
        return chunk
