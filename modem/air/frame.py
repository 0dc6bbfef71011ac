"""Where each part of a frame lies: preamble, header, control word, codewords and pilots."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.air.header import Header
from modem.air.numerology import Numerology
from modem.air.ports import port_count
from modem.air.sequences import interleaver
from modem.dsp.arrays import Rows, frozen
from modem.mcs import Mcs, mcs_named

CODEWORD_BLOCKS = 7  # at most
PILOT_INTERVAL = 8  # data blocks between two known ones, at most: enough for 300 Hz of Doppler at 15 kHz
DENSE_PILOT_INTERVAL = 3  # enough for 1000 Hz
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
    """Rows are the blocks after the preamble: header, control word, a leading pilot on two ports, and then the data."""

    numerology: Numerology
    mcs: Mcs
    codeword_blocks: tuple[int, ...]
    control: bool
    diversity: str = "none"
    interleave: str = "codeword"
    pilots: str = "normal"

    @cached_property
    def ports(self) -> int:
        return port_count(self.diversity)

    @cached_property
    def header_rows(self) -> Rows:
        return np.arange(self.numerology.header_blocks)

    @cached_property
    def control_rows(self) -> Rows:
        return np.arange(self.numerology.header_blocks, self.numerology.header_blocks * (1 + self.control))

    @cached_property
    def first_data_row(self) -> int:
        return len(self.header_rows) + len(self.control_rows) + (self.ports > 1)

    @cached_property
    def pilot_rows(self) -> Rows:
        """One after each run of data blocks. Two ports have one before them too, as the header cannot part them."""
        runs = _shares(sum(self.codeword_blocks), DENSE_PILOT_INTERVAL if self.pilots == "dense" else PILOT_INTERVAL)
        steps = [0] * (self.ports > 1) + [run + 1 for run in runs]
        return self.first_data_row - 1 + np.cumsum(steps, dtype=np.int64)

    @cached_property
    def rows(self) -> int:
        return len(self.header_rows) + len(self.control_rows) + sum(self.codeword_blocks) + len(self.pilot_rows)

    @cached_property
    def data_rows(self) -> Rows:
        return np.setdiff1d(np.arange(self.first_data_row, self.rows), self.pilot_rows)

    @cached_property
    def codeword_spans(self) -> list[slice]:
        """Each codeword's share of the data blocks, before they are dealt."""
        return _spans(self.codeword_blocks)

    @cached_property
    def payload_spans(self) -> list[slice]:
        """Each codeword's share of the payload's bytes."""
        return _spans(codeword_capacity(self.numerology, self.mcs, blocks) for blocks in self.codeword_blocks)

    @cached_property
    def samples(self) -> int:
        grid = self.numerology
        return (grid.preamble_blocks + self.rows) * grid.block_samples + 2 * grid.tail_samples

    @cached_property
    def places(self) -> Rows:
        """Where on the air each data symbol lies, in the codewords' order; empty if they are not dealt."""
        shape = len(self.data_rows) * (self.interleave == "frame"), self.numerology.subcarriers
        return _frame_interleaver(*shape)[0]

    def deal(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each data symbol, shape (blocks, subcarriers): from the codewords' order to that on the air."""
        return values if self.interleave == "codeword" else values.take(_frame_interleaver(*values.shape)[1])

    def collect(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undoes `deal`."""
        return values if self.interleave == "codeword" else values.take(_frame_interleaver(*values.shape)[0])


def _spans(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


@lru_cache(maxsize=32)
def _frame_interleaver(blocks: int, subcarriers: int) -> tuple[Rows, Rows]:
    """Where each symbol goes, and the inverse. They are dealt to the blocks in turn, and scattered within each."""
    turn, block = np.divmod(np.arange(blocks * subcarriers), max(blocks, 1))
    places = block * subcarriers + (interleaver(subcarriers)[turn] + block) % subcarriers
    shape = blocks, subcarriers
    return frozen(places.reshape(shape), np.int64), frozen(np.argsort(places).reshape(shape), np.int64)


_shared_layout = lru_cache(maxsize=2048)(FrameLayout)


@lru_cache(maxsize=4096)
def frame_layout(
    numerology: Numerology, mcs_name: str, length: int, control: bool = False,
    diversity: str = "none", interleave: str = "codeword", pilots: str = "normal",
) -> FrameLayout:  # fmt: skip
    """The layout with the fewest blocks that holds `length` bytes. Lengths that fill the same blocks share one."""
    mcs = mcs_named(mcs_name)
    blocks = length * 8 // trellis_steps(numerology, mcs, 1)
    while sum(codeword_capacity(numerology, mcs, share) for share in _shares(blocks, CODEWORD_BLOCKS)) < length:
        blocks += 1
    shares = tuple(_shares(blocks, CODEWORD_BLOCKS))
    return _shared_layout(numerology, mcs, shares, control, diversity, interleave, pilots)


def layout_of(numerology: Numerology, header: Header) -> FrameLayout:
    return frame_layout(
        numerology, header.mcs, header.length, header.control, header.diversity, header.interleave, header.pilots
    )
