"""Packets to frames."""

from functools import lru_cache

import numpy as np

from modem.air.codeword import CodewordMapper, Waveform
from modem.air.frame import frame_layout
from modem.air.header import CONTROL_BYTES, HEADER_BYTES, MAX_PACKET_BYTES, MAX_REPEAT, SEQ_MODULUS, Header
from modem.air.sequences import pilot_block, preamble_blocks
from modem.config import Config
from modem.dsp.arrays import ComplexArray
from modem.errors import InputError
from modem.fec.code import payload_code
from modem.mcs import Mcs
from tx.modulator import Modulator


class Transmitter:
    """Bytes in, samples out. `seq` is the number that the next frame gets."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self.seq = 0
        self._numerology = numerology = self.config.numerology
        self._modulator = Modulator(numerology, self.config.signal_power)
        self._preamble = preamble_blocks(numerology)
        self._header = CodewordMapper.sturdy(numerology, HEADER_BYTES)
        self._control = CodewordMapper.sturdy(numerology, CONTROL_BYTES)
        self._mapper = lru_cache(maxsize=None)(self._new_mapper)

    @property
    def clipped_samples(self) -> int:
        """How many samples the limiter has cut to stay below full scale."""
        return self._modulator.clipped_samples

    def transmit(
        self,
        payload: bytes,
        *,
        mcs: str | None = None,
        seq: int | None = None,
        first: bool = False,
        last: bool = False,
        repeat: int = 0,
        control: bytes | None = None,
    ) -> ComplexArray:
        """One whole frame.

        `first` and `last` mark the ends of a stream. A payload sent again under its old `seq` and `mcs`, with
        `repeat` counting up, is combined with the earlier tries. `control` travels outside the codewords, so it may
        differ between repeats.
        """
        if len(payload) > MAX_PACKET_BYTES:
            raise InputError(f"a packet of {len(payload):,} bytes is over the limit of {MAX_PACKET_BYTES:,}")
        if control is not None and len(control) > CONTROL_BYTES:
            raise InputError(f"a control word of {len(control)} bytes is over the limit of {CONTROL_BYTES}")
        if repeat < 0:
            raise InputError(f"repeat counts up from 0, and cannot be {repeat}")
        header = Header(
            mcs or self.config.mcs, self.config.waveform, len(payload), self.seq if seq is None else seq % SEQ_MODULUS,
            self.config.link, bool(first), bool(last), min(repeat, MAX_REPEAT), control is not None,
        )  # fmt: skip
        samples = self._modulator.modulate(self._blocks(header, bytes(payload), bytes(control or b"")))
        if seq is None:
            self.seq = (self.seq + 1) % SEQ_MODULUS
        return samples

    def _blocks(self, header: Header, payload: bytes, control: bytes) -> ComplexArray:
        numerology = self._numerology
        layout = frame_layout(numerology, header.mcs, header.length, header.control)
        blocks = np.empty((len(self._preamble) + layout.rows, numerology.subcarriers), np.complex64)
        blocks[: len(self._preamble)] = self._preamble
        rows, packed = blocks[len(self._preamble) :], header.pack()
        rows[: numerology.header_blocks] = self._header.spectrum(packed)
        if header.control:
            rows[numerology.header_blocks : layout.first_data_row] = self._control.spectrum(control, packed)
        rows[layout.pilot_rows] = pilot_block(numerology.subcarriers)
        for index, span in enumerate(layout.codeword_spans):
            mapper = self._mapper(layout.mcs, span.stop - span.start)
            rows[layout.data_rows[span]] = mapper.spectrum(payload[: mapper.code.capacity], header.context(index))
            payload = payload[mapper.code.capacity :]
        return blocks

    def _new_mapper(self, mcs: Mcs, blocks: int) -> CodewordMapper:
        waveform = Waveform(self.config.waveform, blocks, self._numerology.subcarriers)
        return CodewordMapper(payload_code(self._numerology, mcs, blocks), waveform)
