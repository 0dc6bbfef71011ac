"""Bytes to the values of subcarriers. The receiver runs this too, to turn what it has decoded into pilots."""

from functools import cache, lru_cache

import numpy as np

from modem.air.frame import FrameLayout, layout_of
from modem.air.header import CONTROL_BYTES, HEADER_BYTES, Header
from modem.air.numerology import Numerology
from modem.air.ports import port_codes, to_ports
from modem.air.qam import map_bits
from modem.air.sequences import pilot_block, preamble_blocks
from modem.air.waveform import waveform_named
from modem.dsp.arrays import ComplexArray, Rows, frozen
from modem.fec.code import payload_code, signalling_code

_HALF_POWER = np.float32(0.5**0.5)
_Place = tuple[ComplexArray, bool, Rows]  # a `PortCode`, and the blocks that it fills


def frame_blocks(numerology: Numerology, header: Header, payload: bytes, control: bytes = b"") -> ComplexArray:
    """A whole frame, from its preamble on, of shape (ports, blocks, subcarriers). The ports' powers add up to 1."""
    layout, packed = layout_of(numerology, header), header.pack()
    known, header_place, control_place, data_place = _blank_frame(layout)
    blocks = known.copy()
    to_ports(signalling_blocks(numerology, HEADER_BYTES, packed), *header_place, blocks)
    if header.control:
        to_ports(signalling_blocks(numerology, CONTROL_BYTES, control, packed), *control_place, blocks)
    spectrum = waveform_named(header.waveform, numerology.subcarriers).spread(data_symbols(layout, header, payload))
    to_ports(spectrum, *data_place, blocks)
    if layout.ports > 1:
        blocks *= _HALF_POWER
    return blocks


@lru_cache(maxsize=32)
def _blank_frame(layout: FrameLayout) -> tuple[ComplexArray, _Place, _Place, _Place]:
    """A frame of only its preamble and pilots, and how its header, control word and data go into it."""
    grid = layout.numerology
    first, codes = grid.preamble_blocks, port_codes(grid, layout.diversity)
    blocks = np.zeros((layout.ports, first + layout.rows, grid.subcarriers), np.complex64)
    blocks[:, :first], blocks[:, first + layout.pilot_rows] = known_blocks(grid, layout.diversity)
    return (
        frozen(blocks, np.complex64),
        (*codes.opening, first + layout.header_rows),
        (*codes.control, first + layout.control_rows),
        (*codes.data, first + layout.data_rows),
    )


@cache
def known_blocks(numerology: Numerology, diversity: str) -> tuple[ComplexArray, ComplexArray]:
    """The preamble's blocks, and one pilot block. Both have the shape (ports, blocks, subcarriers)."""
    codes = port_codes(numerology, diversity)
    return (
        frozen(codes.opening.ramps[:, None] * preamble_blocks(numerology), np.complex64),
        frozen(codes.pilot.ramps[:, None] * pilot_block(numerology.subcarriers), np.complex64),
    )


def signalling_blocks(numerology: Numerology, capacity: int, data: bytes, context: bytes = b"") -> ComplexArray:
    """The header or the control word, which are always QPSK on OFDM. Shape (blocks, subcarriers)."""
    blocks = np.empty((numerology.header_blocks, numerology.subcarriers), np.complex64)
    map_bits(signalling_code(numerology, capacity).encode(data, context), blocks)
    return blocks


def data_symbols(layout: FrameLayout, header: Header, payload: bytes) -> ComplexArray:
    """The paper's d, for each data block. Shape (blocks, subcarriers)."""
    grid = layout.numerology
    symbols = np.empty((len(layout.data_rows), grid.subcarriers), np.complex64)
    for index, (span, piece) in enumerate(zip(layout.codeword_spans, layout.payload_spans, strict=True)):
        code = payload_code(grid, layout.mcs, span.stop - span.start)
        map_bits(code.encode(payload[piece], header.context(index)), symbols[span])
    return layout.deal(symbols)
