"""Reads the parts of a frame out of baseband samples. It keeps nothing from one frame to the next."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from modem.air.codeword import CodewordMapper, Waveform
from modem.air.frame import FrameLayout
from modem.air.header import CONTROL_BYTES, HEADER_BYTES, Header
from modem.air.numerology import Numerology
from modem.air.sequences import preamble_blocks
from modem.dsp.arrays import ComplexArray, RealArray
from modem.fec.code import payload_code
from modem.mcs import Mcs
from rx.equalizers import Observation
from rx.estimation.delay import delay_basis
from rx.estimation.estimate import ChannelEstimate
from rx.estimation.preamble import observe_header
from rx.sync.acquisition import Sync, Synchroniser
from rx.sync.demodulator import Demodulator
from rx.turbo import Codeword, Stages

_STURDY_LIST_SIZE = 16


class Stretch(NamedTuple):
    """Samples, and the index in the stream of their first."""

    samples: ComplexArray
    origin: int

    def between(self, start: int, stop: int) -> ComplexArray:
        return self.samples[start - self.origin : stop - self.origin]


class FrameReader:
    """`grid` is the baseband numerology, and positions are indices in the baseband stream."""

    def __init__(self, grid: Numerology) -> None:
        self.grid = grid
        self._synchroniser, self._demodulator = Synchroniser(grid), Demodulator(grid)
        self.reach, self.home = self._synchroniser.reach, self._synchroniser.home
        self._preamble, self._basis = preamble_blocks(grid), delay_basis(grid)
        self._full_trust = np.ones(grid.subcarriers, np.float32)
        self._header = Stages(CodewordMapper.sturdy(grid, HEADER_BYTES))
        self._control = Stages(CodewordMapper.sturdy(grid, CONTROL_BYTES))
        self._stages = lru_cache(maxsize=None)(self._new_stages)

    def row_start(self, sync: Sync, row: int) -> int:
        return sync.start + (self.grid.preamble_blocks + row) * self.grid.block_samples

    def synchronise(self, stretch: Stretch, centre: int, period_radians: float) -> Sync | None:
        sync = self._synchroniser.acquire(stretch.between(centre - self.reach, centre + self.reach), period_radians)
        return sync and Sync(sync.start + centre - self.reach, sync.cfo, sync.power)

    def header(self, stretch: Stretch, sync: Sync, spared: RealArray | None) -> tuple[bytes | None, float]:
        """The header's bytes if their CRC is right, and the preamble's SNR."""
        samples = stretch.between(sync.start, self.row_start(sync, self.grid.header_blocks))
        trust = self._full_trust if spared is None else spared
        matched, gain, snr = observe_header(self._demodulator.blocks(samples, sync), self._preamble, self._basis, trust)
        return self._sturdy(self._header, Observation(matched, gain), b""), snr

    def retune(self, stretch: Stretch, sync: Sync, layout: FrameLayout) -> Sync:
        return self._synchroniser.retune(self._row_samples(stretch, sync, layout), sync)

    def rows(self, stretch: Stretch, sync: Sync, layout: FrameLayout) -> ComplexArray:
        return self._demodulator.blocks(self._row_samples(stretch, sync, layout), sync)

    def estimate(
        self, stretch: Stretch, sync: Sync, packed_header: bytes, layout: FrameLayout,
        spared: RealArray | None, earlier: Observation | None,
    ) -> ChannelEstimate:  # fmt: skip
        rows = self.rows(stretch, sync, layout)
        return ChannelEstimate(layout, rows, self.header_blocks(packed_header), spared, earlier)

    def header_blocks(self, packed_header: bytes) -> ComplexArray:
        """The header, once it is known, is the first pilot."""
        return self._header.mapper.spectrum(packed_header)

    def control(self, channel: ChannelEstimate, packed_header: bytes) -> bytes | None:
        rows = np.arange(self.grid.header_blocks, 2 * self.grid.header_blocks)
        return self._sturdy(self._control, channel.observe(rows), packed_header)

    def codewords(self, header: Header, layout: FrameLayout) -> list[Codeword]:
        return [
            Codeword(self._stages(header.waveform, layout.mcs, span.stop - span.start), span, header.context(index))
            for index, span in enumerate(layout.codeword_spans)
        ]

    def _row_samples(self, stretch: Stretch, sync: Sync, layout: FrameLayout) -> ComplexArray:
        return stretch.between(self.row_start(sync, 0), self.row_start(sync, layout.rows))

    @staticmethod
    def _sturdy(stages: Stages, seen: Observation, context: bytes) -> bytes | None:
        codeword = Codeword(stages, slice(None), context)
        if not codeword.attempt(seen):
            codeword.search(_STURDY_LIST_SIZE)
        return codeword.data

    def _new_stages(self, waveform: str, mcs: Mcs, blocks: int) -> Stages:
        code = payload_code(self.grid, mcs, blocks)
        return Stages(CodewordMapper(code, Waveform(waveform, blocks, self.grid.subcarriers)))
