"""Where each part of a frame lies: preamble, header, control word, codewords and pilots."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import Numerology
from modem.mcs import Mcs, mcs_named

CODEWORD_BLOCKS = 7  # at most
PILOT_INTERVAL = 8  # data blocks between two known ones, at most: enough for 300 Hz of Doppler at 15 kHz
CRC_BYTES = 4
TAIL_BITS = 6


def trellis_steps(numerology: Numerology, mcs: Mcs, blocks: int) -> int:
    return blocks * numerology.subcarriers * mcs.bits_per_symbol * mcs.rate.numerator // mcs.rate.denominator


def codeword_capacity(numerology: Numerology, mcs: Mcs, blocks: int = CODEWORD_BLOCKS) -> int:
    """Payload bytes in a codeword of so many blocks."""
    return (trellis_steps(numerology, mcs, blocks) - TAIL_BITS) // 8 - CRC_BYTES


def _shares(total: int, most: int) -> list[int]:
    """`total` in as few parts of at most `most` as hold it, as even as can be, the larger ones first."""
    parts = math.ceil(total / most)
    return [total // parts + (part < total % parts) for part in range(parts)]


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """Rows are the blocks after the preamble: row 0 starts the header."""

    numerology: Numerology
    mcs: Mcs
    codeword_blocks: tuple[int, ...]
    control: bool

    @cached_property
    def first_data_row(self) -> int:
        return self.numerology.header_blocks * (1 + self.control)

    @cached_property
    def pilot_rows(self) -> NDArray[np.int64]:
        """One after each run of data blocks, so the last block of a frame with data is a pilot."""
        runs = _shares(sum(self.codeword_blocks), PILOT_INTERVAL)
        return self.first_data_row - 1 + np.cumsum([run + 1 for run in runs], dtype=np.int64)

    @cached_property
    def rows(self) -> int:
        return self.first_data_row + sum(self.codeword_blocks) + len(self.pilot_rows)

    @cached_property
    def data_rows(self) -> NDArray[np.int64]:
        return np.setdiff1d(np.arange(self.first_data_row, self.rows), self.pilot_rows)

    @cached_property
    def codeword_spans(self) -> list[slice]:
        """Each codeword's share of `data_rows`."""
        return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(self.codeword_blocks, initial=0))]

    @cached_property
    def samples(self) -> int:
        grid = self.numerology
        return (grid.preamble_blocks + self.rows) * grid.block_samples + 2 * grid.tail_samples


_shared_layout = lru_cache(maxsize=2048)(FrameLayout)


@lru_cache(maxsize=4096)
def frame_layout(numerology: Numerology, mcs_name: str, length: int, control: bool = False) -> FrameLayout:
    """The layout with the fewest blocks that holds `length` bytes. Lengths that fill the same blocks share one."""
    mcs = mcs_named(mcs_name)
    blocks = length * 8 // trellis_steps(numerology, mcs, 1)
    while sum(codeword_capacity(numerology, mcs, share) for share in _shares(blocks, CODEWORD_BLOCKS)) < length:
        blocks += 1
    return _shared_layout(numerology, mcs, tuple(_shares(blocks, CODEWORD_BLOCKS)), control)
