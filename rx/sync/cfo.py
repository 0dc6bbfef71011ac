"""The carrier frequency offset (CFO), from signal that repeats (Moose 1994; van de Beek et al. 1997).

Each pair of stretches is normalised by its own energy, so a pulse or a loud neighbour counts for no more than the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modem.air.frame import FrameLayout
from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import energy, inline, inner, kernel, phasor, subkernel
from rx.frontend.buffer import SampleWindow

TINY = 1e-37  # keeps silence from dividing by zero


class Sync(NamedTuple):
    start: int  # of the preamble's first CP, such that the CPs cover the echoes best
    cfo: float  # cycles per sample
    power: NDArray[np.float64]  # [antenna]: of a sample of the preamble

    def row_start(self, grid: Numerology, row: int) -> int:
        """Rows are the blocks after the preamble."""
        return self.start + (grid.preamble_blocks + row) * grid.block_samples


def refine_cfo_from_cp(window: SampleWindow, sync: Sync, layout: FrameLayout) -> Sync:
    """A better CFO, from the correlation of every row's CP with the end of its block.

    Phase noise misleads the short preamble by more than pilots that lie nine blocks apart can resolve.
    """
    grid = layout.numerology
    at = window.place(sync.row_start(grid, 0), sync.row_start(grid, layout.rows))
    cfo = cp_cfo(window.samples, at, layout.rows, grid.fft_size, grid.prefix_samples, grid.header_blocks, sync.cfo)
    return Sync(sync.start, cfo, sync.power)


@kernel
def cp_cfo(samples: ComplexArray, at: int, rows: int, size: int, prefix: int, header_blocks: int, cfo: float) -> float:
    """The preamble's `cfo` and that of the CPs, weighted by the inverses of their variances."""
    total = 0j
    for antenna in range(len(samples)):
        one, own = samples[antenna], 0j
        for start in range(at, at + rows * (size + prefix), size + prefix):
            own += _likeness(one[start + size : start + size + prefix], one[start : start + prefix])
        total += own * abs(own) ** 2  # an antenna that hears only noise has next to no say
    share = rows * prefix / (rows * prefix + header_blocks**3 * size / 2)
    return cfo + share * _angle(total * phasor(-2 * np.pi * cfo * size)) / (2 * np.pi * size)


@subkernel
def refine_turn(
    samples: ComplexArray, weights: RealArray, start: int, stop: int, period: int, lag: int, radians: float
) -> float:
    """A better turn per period of the preamble between `start` and `stop`, from periods that lie `lag` apart."""
    total = 0j
    for antenna in range(len(samples)):
        for early in range(start, stop - lag * period, period):
            late = early + lag * period
            count = min(period, stop - late)
            pair = _likeness(samples[antenna, late : late + count], samples[antenna, early : early + count])
            total += pair * (count * weights[antenna])
    return radians + _angle(total * phasor(-radians * lag)) / lag


@subkernel
def _likeness(late: ComplexArray, early: ComplexArray) -> complex:
    return inner(late, early) * (1 / (energy(late) + energy(early) + TINY))


@inline
def _angle(value: complex) -> float:
    return np.arctan2(value.imag, value.real)
