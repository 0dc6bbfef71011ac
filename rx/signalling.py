"""Reads the header and the control word: QPSK on OFDM, with a repeated code, and a CRC each."""

from functools import cache

import numpy as np

from modem.air.header import CONTROL_BYTES, HEADER_BYTES
from modem.air.numerology import Numerology
from modem.air.ports import port_codes
from modem.air.qam import demap
from modem.air.sequences import preamble_blocks
from modem.dsp.arrays import ComplexArray, RealArray
from modem.fec.code import signalling_code
from rx.decoding.decoder import Decoder
from rx.equalization.combining import combine
from rx.equalization.values import Observation
from rx.estimation.delay import delay_model
from rx.estimation.demodulator import demodulate
from rx.estimation.preamble import observe_header
from rx.estimation.values import Csi, Grid
from rx.frontend.buffer import SampleWindow
from rx.frontend.notch import notch_mask
from rx.sync.cfo import Sync

_LIST_SIZE = 16
_FAST_FADING = 0.1  # the share of its power by which a tap changes in a block: (2 pi f_D T)^2 / 2 at 1000 Hz


class Signalling:
    def __init__(self, grid: Numerology) -> None:
        self._grid, self._preamble, self._basis = grid, preamble_blocks(grid), delay_model(grid).basis
        self._header = Decoder(signalling_code(grid, HEADER_BYTES))
        self._control = Decoder(signalling_code(grid, CONTROL_BYTES))

    def read_header(self, window: SampleWindow, sync: Sync) -> tuple[bytes | None, list[float]]:
        """The header's bytes if their CRC is right, and each antenna's SNR in the preamble.

        The channel is first taken to stand still, and then to go on changing as it did during the preamble.
        """
        grid = self._grid
        blocks = demodulate(grid, window, sync, -grid.preamble_blocks, grid.preamble_blocks + grid.header_blocks)
        shape, mask = (grid.header_blocks, grid.subcarriers), notch_mask(grid, window, sync.cfo)
        for change in 0.0, _FAST_FADING / grid.header_blocks**2:
            seen = Observation(np.zeros(shape, np.complex64), np.zeros(shape, np.float32))
            snr = observe_header(blocks, self._preamble, self._basis, mask, change, *seen)
            if packed := _decode(self._header, seen, b""):
                break
        return packed, snr.tolist()

    def read_control(self, grid: Grid, received: ComplexArray, csi: Csi, packed_header: bytes) -> bytes | None:
        code = port_codes(self._grid, grid.layout.diversity).control
        return _decode(self._control, combine(received, csi, grid.layout.control_rows, code), packed_header)


def _decode(decoder: Decoder, seen: Observation, context: bytes) -> bytes | None:
    llrs = np.empty((2, seen.matched.size), np.float32)
    demap(seen.matched, _ones(seen.gain.shape), llrs)  # a QPSK LLR is the matched filter's output itself
    return decoder.decode(llrs, context) or decoder.search(llrs, context, _LIST_SIZE)


@cache
def _ones(shape: tuple[int, ...]) -> RealArray:
    return np.ones(shape, np.float32)
