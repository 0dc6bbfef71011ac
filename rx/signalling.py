"""Reads the header and the control word: QPSK on OFDM, with a repeated code, and a CRC each."""

import numpy as np
from numpy.typing import NDArray

from modem.air.header import CONTROL_BYTES, HEADER_BYTES
from modem.air.numerology import Numerology
from modem.air.sequences import preamble_blocks
from modem.dsp.arrays import ByteArray, ComplexArray, IndexArray, RealArray
from modem.dsp.compiled import kernel
from modem.dsp.fft import Plan, plan
from modem.fec.code import signalling_code
from modem.fec.crc import seed_of, without_crc
from rx.decoding.decoder import Decoder, decode_word
from rx.estimation.delay import delay_model
from rx.estimation.demodulator import demodulate_rows
from rx.estimation.noise import white
from rx.estimation.preamble import observe_header
from rx.frontend.buffer import SampleWindow
from rx.frontend.notch import notch_mask
from rx.sync.cfo import Sync

_LIST_SIZE = 16
_FAST_FADING = 0.1  # the share of its power by which a tap changes in a block: (2 pi f_D T)^2 / 2 at 1000 Hz
_HEADER_SEED = seed_of(b"")
_ROOT_EIGHT = np.float32(8**0.5)


class Signalling:
    def __init__(self, grid: Numerology, antennas: int) -> None:
        self._grid, self._samples = grid, (grid.preamble_blocks + grid.header_blocks) * grid.block_samples
        self._header = Decoder(code := signalling_code(grid, HEADER_BYTES))
        self._control = Decoder(signalling_code(grid, CONTROL_BYTES))
        self._changes = 0.0, _FAST_FADING / grid.header_blocks**2
        self._word, self._snr = np.empty(code.word_bytes, np.uint8), np.empty(antennas)
        self._white = white(antennas, grid.subcarriers)
        self._tables = (
            grid.header_blocks, grid.fft_size, grid.prefix_samples, plan(grid.fft_size), preamble_blocks(grid),
            delay_model(grid).basis, code.sources, code.steps,
        )  # fmt: skip

    def read_header(self, window: SampleWindow, sync: Sync) -> tuple[bytes | None, list[float]]:
        """The header's bytes if their CRC is right, and each antenna's SNR in the preamble.

        The channel is first taken to stand still, and then to go on changing as it did during the preamble.
        """
        start, cfo, powers = sync
        at, word, snr = window.place(start, start + self._samples), self._word, self._snr
        mask = self._white if window.notch is None else notch_mask(self._grid, window, cfo)
        for change in self._changes:
            llrs = _read_header(window.samples, at, cfo, powers, mask, change, word, snr, *self._tables)
            if packed := without_crc(word.tobytes(), _HEADER_SEED) or self._header.search(llrs, b"", _LIST_SIZE):
                break
        return packed, snr.tolist()

    def read_control(self, matched: ComplexArray, packed_header: bytes) -> bytes | None:
        """From the observation of its rows."""
        llrs = _qpsk_llrs(matched)
        return self._control.decode(llrs, packed_header) or self._control.search(llrs, packed_header, _LIST_SIZE)


@kernel
def _read_header(
    samples: ComplexArray, at: int, cfo: float, powers: NDArray[np.float64], mask: RealArray, change: float,
    word: ByteArray, snr: NDArray[np.float64], rows: int, size: int, prefix: int, fft: Plan, preamble: ComplexArray,
    basis: RealArray, sources: IndexArray, steps: int,
) -> RealArray:  # fmt: skip
    """Fills `word` and `snr`, and returns the LLRs."""
    blocks = demodulate_rows(samples, at, len(preamble) + rows, cfo, powers, preamble.shape[1], size, prefix, fft)
    matched = np.zeros((rows, preamble.shape[1]), np.complex64)
    observe_header(blocks, preamble, basis, mask, change, matched, snr)
    llrs = _qpsk_llrs(matched)
    decode_word(llrs, sources, steps, np.int64(_HEADER_SEED), word)
    return llrs


@kernel
def _qpsk_llrs(matched: ComplexArray) -> RealArray:
    """On OFDM they are the matched filter's output itself."""
    flat, llrs = matched.reshape(matched.size), np.empty((2, matched.size), np.float32)
    for n in range(len(flat)):
        llrs[0, n], llrs[1, n] = _ROOT_EIGHT * flat[n].real, _ROOT_EIGHT * flat[n].imag
    return llrs
