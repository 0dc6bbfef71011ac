"""Samples to subcarriers: take out the CFO, drop each CP, and transform."""

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import clamp, kernel, phasor, subkernel
from modem.dsp.fft import Plan, plan, transform
from rx.frontend.buffer import SampleWindow
from rx.sync.cfo import Sync

_LOUDEST = np.float32(1e3)  # against the preamble: a jump in level within a frame must not overflow what follows
_RUN = 16  # samples; every transform is a whole number of these


def demodulate(grid: Numerology, window: SampleWindow, sync: Sync, first_row: int, rows: int) -> ComplexArray:
    """Shape (antennas, rows, subcarriers), at a power near 1 whatever the level. The preamble's rows are negative."""
    start = sync.row_start(grid, first_row)
    at = window.place(start, start + rows * grid.block_samples)
    size, prefix = grid.fft_size, grid.prefix_samples
    return demodulate_rows(window.samples, at, rows, sync.cfo, sync.power, grid.subcarriers, size, prefix, plan(size))


@kernel
def demodulate_rows(
    samples: ComplexArray, at: int, rows: int, cfo: float, powers: NDArray[np.float64], subcarriers: int, size: int,
    prefix: int, fft: Plan,
) -> ComplexArray:  # fmt: skip
    blocks = np.empty((len(samples), rows, subcarriers), np.complex64)
    ramp, body, spectrum = _ramp(size, -cfo), np.empty(size, np.complex64), np.empty(size, np.complex64)
    half, step = subcarriers // 2, phasor(-2 * np.pi * cfo * (size + prefix))
    for antenna in range(len(blocks)):
        turn = complex(1 / np.sqrt(size * powers[antenna] + 1e-30))
        for row in range(rows):
            source, origin = samples[antenna, at + row * (size + prefix) + prefix :], np.complex64(turn)
            for n in range(size):
                body[n] = source[n] * (ramp[n] * origin)
            transform(fft, body, spectrum)
            _copy_clamped(spectrum[size - half :], blocks[antenna, row, :half])
            _copy_clamped(spectrum[1:], blocks[antenna, row, half:])
            turn *= step
    return blocks


@subkernel
def _ramp(size: int, cycles: float) -> ComplexArray:
    """exp(2 pi j cycles n). The first run is turned as a whole, so that few steps depend on each other."""
    ramp, turn, step = np.empty(size, np.complex64), 1 + 0j, phasor(2 * np.pi * cycles)
    for n in range(_RUN):
        ramp[n] = turn
        turn *= step
    step = turn
    for start in range(_RUN, size, _RUN):
        for n in range(_RUN):
            ramp[start + n] = ramp[n] * np.complex64(turn)
        turn *= step
    return ramp


@subkernel
def _copy_clamped(source: ComplexArray, target: ComplexArray) -> None:
    values, into = source.view(np.float32), target.view(np.float32)
    for n in range(len(into)):
        into[n] = clamp(values[n], _LOUDEST)
