"""Samples to subcarriers: take out the frequency offset, drop each prefix, and transform."""

from functools import lru_cache

import numpy as np

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import clamp, kernel, phasor
from modem.dsp.fft import Fft
from modem.dsp.filters import mix
from rx.sync.acquisition import Sync

_LOUDEST = np.float32(1e3)  # against the preamble: a jump in level within a frame must not overflow what follows


class Demodulator:
    def __init__(self, grid: Numerology) -> None:
        self._grid = grid
        self._plan = lru_cache(maxsize=16)(lambda rows: Fft(rows, grid.fft_size))

    def blocks(self, samples: ComplexArray, sync: Sync) -> ComplexArray:
        """`samples` are whole blocks. Shape (blocks, subcarriers), at a power near 1 whatever the stream's level."""
        grid = self._grid
        fft = self._plan(len(samples) // grid.block_samples)
        _cut(samples, grid.prefix_samples, sync.cfo, (grid.fft_size * sync.power + 1e-30) ** -0.5, fft.input)
        fft.run()
        blocks = np.empty((len(fft.output), grid.subcarriers), np.complex64)
        _occupied(fft.output, blocks)
        return blocks


@kernel
def _cut(samples: ComplexArray, prefix: int, cfo: float, gain: float, rows: ComplexArray) -> None:
    size = rows.shape[1]
    ramp = np.empty(size, np.complex64)
    mix(np.ones_like(ramp), -cfo, prefix, gain, ramp)
    turn, step = 1 + 0j, phasor(-2 * np.pi * cfo * (size + prefix))
    for row in range(len(rows)):
        source, target, origin = samples[row * (size + prefix) + prefix :], rows[row], np.complex64(turn)
        for n in range(size):
            target[n] = source[n] * (ramp[n] * origin)
        turn *= step


@kernel
def _occupied(spectra: ComplexArray, blocks: ComplexArray) -> None:
    half = blocks.shape[1] // 2
    for row in range(len(blocks)):
        for first, place in ((spectra.shape[1] - half, 0), (1, half)):
            source, target = spectra[row, first:].view(np.float32), blocks[row, place:].view(np.float32)
            for n in range(2 * half):
                target[n] = clamp(source[n], _LOUDEST)
