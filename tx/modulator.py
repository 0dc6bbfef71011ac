"""Subcarriers to samples: inverse transform, prefix, transmit filter and the limiter."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import clamp, kernel
from modem.dsp.fft import Fft
from modem.dsp.filters import STRIDE, kaiser_sinc, weighted_sums
from modem.dsp.simd import LANES, store

FULL_SCALE = np.float32(0.99)  # several drivers wrap around at 1.0, and 8-bit ones round up to it
_CUTOFF_MARGIN = 12.5  # subcarriers past the outermost one
_KAISER_BETA = 4.5
_PIECE = 256  # baseband samples filtered at a time, to stay in the fastest cache


class Modulator:
    """Blocks are made at the lowest rate that holds them. One filter then trims their skirts and raises the rate."""

    def __init__(self, numerology: Numerology, signal_power: float) -> None:
        self._baseband = grid = numerology.baseband
        self._plan = lru_cache(maxsize=16)(lambda rows: Fft(rows, grid.fft_size, inverse=True))
        self.clipped_samples = 0

        self._factor = factor = numerology.oversampling
        tail = numerology.tail_samples
        self._offsets = np.arange(2 * grid.tail_samples + 1)
        times = np.arange(factor + factor % 2)[:, None] + tail - factor * self._offsets  # a row for each output phase
        cutoff = (grid.subcarriers / 2 + _CUTOFF_MARGIN) / numerology.fft_size
        taps = factor * kaiser_sinc(times, cutoff, tail, _KAISER_BETA) * (abs(times) <= tail)
        self._taps = (taps * np.sqrt(signal_power / grid.subcarriers)).astype(np.float32)

    def modulate(self, blocks: ComplexArray) -> ComplexArray:
        """A whole frame with both tails of the filter, from shape (blocks, subcarriers)."""
        fft, half = self._plan(len(blocks)), self._baseband.subcarriers // 2
        fft.input[:, -half:] = blocks[:, :half]
        fft.input[:, 1 : half + 1] = blocks[:, half:]
        fft.run()
        length = len(blocks) * self._baseband.block_samples + 2 * self._baseband.tail_samples
        samples = np.empty(length * self._factor, np.complex64)
        self.clipped_samples += _shape(fft.output, self._baseband.prefix_samples, self._offsets, self._taps, samples)
        return samples


@kernel
def _shape(blocks: ComplexArray, prefix: int, offsets: NDArray[np.int64], taps: RealArray, out: ComplexArray) -> int:
    """Output phases are filtered two at a time, and then dealt into their places."""
    serial = _serialise(blocks, prefix, len(offsets) - 1)
    length = len(serial) - STRIDE - len(offsets) + 1
    factor, pair = len(out) // length, np.empty((2, _PIECE), np.complex64)
    source, target, phases = serial.view(np.float32), pair.view(np.float32), pair.view(np.uint64)
    clipped = 0
    for start in range(0, length, _PIECE):
        count = min(_PIECE, length - start)
        piece = out[factor * start : factor * (start + count)]
        for phase in range(0, factor, 2):
            two_rows, places = taps[phase : phase + 2], piece[phase:].view(np.uint64)  # whole samples in one move
            for at in range(0, count, STRIDE):
                for index, vector in enumerate(weighted_sums(source, start + at, offsets, two_rows)):
                    store(target, index // 2 * 2 * _PIECE + 2 * at + index % 2 * LANES, vector)
            for n in range(count):
                places[np.uint64(factor * n)] = phases[0, n]
                if phase + 1 < factor:
                    places[np.uint64(factor * n + 1)] = phases[1, n]
        clipped += _limit(piece)
    return clipped


@kernel
def _serialise(blocks: ComplexArray, prefix: int, padding: int) -> ComplexArray:
    rows, size = blocks.shape
    serial = np.zeros(rows * (size + prefix) + 2 * padding + STRIDE, np.complex64)
    for row in range(rows):
        target, end = serial[padding + row * (size + prefix) :], blocks[row, size - prefix :]
        body = target[prefix:]
        for n in range(prefix):
            target[n] = end[n]
        for n in range(size):
            body[n] = blocks[row, n]
    return serial


@kernel
def _limit(samples: ComplexArray) -> int:
    clipped = np.int32(0)
    for n in range(len(samples)):
        clipped = np.int32(clipped + ((abs(samples[n].real) > FULL_SCALE) | (abs(samples[n].imag) > FULL_SCALE)))
    if clipped:
        for n in range(len(samples)):
            samples[n] = complex(clamp(samples[n].real, FULL_SCALE), clamp(samples[n].imag, FULL_SCALE))
    return int(clipped)
