"""The first pass at a frame, from its samples to its payload in one call.

Nearly every frame passes its CRC at once, and would spend most of its time in Python between the stages. So one
kernel calls the stages' own kernels in a row, as `Attempt` does. A frame that is not easy starts again there.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.air.frame import FrameLayout
from modem.air.header import HEADER_BYTES, Header
from modem.air.ports import port_codes
from modem.air.qam import demap, map_bits
from modem.air.waveform import waveform_named
from modem.dsp.arrays import ByteArray, ComplexArray, IndexArray, RealArray, Rows, frozen
from modem.dsp.compiled import kernel, subkernel
from modem.dsp.fft import Plan, plan
from modem.fec.code import Code, encode_word, payload_code, signalling_code
from modem.fec.crc import seed_of, with_crc, without_crc
from rx.decoding.decoder import decode_word
from rx.equalization.combining import combine_rows
from rx.equalization.lce import lce_blocks
from rx.estimation.channel import least_squares, pilot_plan
from rx.estimation.delay import delay_model
from rx.estimation.demodulator import demodulate_rows
from rx.estimation.drift import coherence, correct_cfo_sfo
from rx.estimation.noise import block_noise, noise_floors, white
from rx.estimation.wiener import Table, smooth
from rx.frontend.buffer import SampleWindow
from rx.outcome import Outcome, squared_error
from rx.sync.cfo import Sync, cp_cfo

_HEADER_SEED = seed_of(b"")


class FirstPass:
    """For the frames of one layout and waveform. Its buffers are its own, so one receiver uses it at a time."""

    def __init__(self, layout: FrameLayout, waveform_name: str, antennas: int) -> None:
        grid = layout.numerology
        self._first_row = grid.preamble_blocks * grid.block_samples
        self._length = layout.rows * grid.block_samples
        codes = [payload_code(grid, layout.mcs, blocks) for blocks in layout.codeword_blocks]
        ends = list(accumulate((code.word_bytes for code in codes), initial=0))
        self._spans = [(index, slice(*pair)) for index, pair in enumerate(pairwise(ends))]
        self._seeds, self._words = np.empty(len(codes), np.int64), np.empty(ends[-1], np.uint8)
        self._snr = np.empty(antennas)
        self._constants: tuple[Any, ...] = (
            self._seeds,
            self._words,
            self._snr,
            *_tables(layout, waveform_name, antennas, codes),
        )

    def decode(self, window: SampleWindow, sync: Sync, packed_header: bytes, header: Header) -> Outcome | None:
        """None unless every CRC passes."""
        (start, cfo, powers), seeds = sync, []
        for index, _ in self._spans:
            self._seeds[index] = seed = seed_of(header.context(index))
            seeds.append(seed)
        at = window.place(start + self._first_row, start + self._first_row + self._length)
        is_even, control, cfo, radians, error, doppler, is_whole = _first_pass(
            window.samples, at, cfo, powers, with_crc(packed_header, _HEADER_SEED), *self._constants
        )
        payload, words, snr = b"", self._words.tobytes(), self._snr.tolist()
        for index, span in self._spans:
            if not is_even or (data := without_crc(words[span], seeds[index])) is None:
                return None
            payload += data
        return Outcome(payload[: header.length], "crc", 1, control, cfo, radians, snr, error, doppler, is_whole)


def _tables(layout: FrameLayout, waveform_name: str, antennas: int, codes: list[Code]) -> tuple[Any, ...]:
    grid, pilots, ports = layout.numerology, pilot_plan(layout), port_codes(layout.numerology, layout.diversity)
    header, waveform = signalling_code(grid, HEADER_BYTES), waveform_named(waveform_name, grid.subcarriers)
    shapes = [(code.steps, code.word_bytes, blocks) for code, blocks in zip(codes, layout.codeword_blocks, strict=True)]
    return (
        layout.rows, grid.fft_size, grid.prefix_samples, grid.header_blocks, plan(grid.fft_size),
        header.sources, header.steps, pilots.rows, pilots.values, pilots.first_anchor, pilots.unknown,
        white(antennas, grid.subcarriers), *delay_model(grid, layout.ports), *pilots.modes,
        layout.control_rows, ports.control.ramps, layout.data_rows, *ports.data,
        waveform.spreads, waveform.chirp, waveform.inverse,
        layout.places, layout.mcs.bits_per_symbol, frozen(shapes, np.int64), codes[0].sources, codes[-1].sources,
    )  # fmt: skip


@kernel
def _first_pass(
    samples: ComplexArray, at: int, cfo: float, powers: NDArray[np.float64], header_word: bytes, seeds: Rows,
    words: ByteArray, snr: NDArray[np.float64],
    rows: int, size: int, prefix: int, header_blocks: int, fft: Plan,
    header_sources: IndexArray, header_steps: int, pilot_rows: Rows, template: ComplexArray, anchor: int,
    unknown: RealArray, weight: RealArray, basis: RealArray, pilot_basis: RealArray, to_taps: RealArray,
    strengths: Table, analysis: Table, synthesis: Table,
    control_rows: Rows, control_ramps: ComplexArray, data_rows: Rows, ramps: ComplexArray, alamouti: bool,
    spreads: bool, chirp: ComplexArray, inverse: Plan,
    places: Rows, bits: int, codewords: Rows, longer: IndexArray, shorter: IndexArray,
) -> tuple[bool, ComplexArray, float, float, float, float, bool]:  # fmt: skip
    """Fills `words` and `snr`. Returns whether no pilot is damaged, and an `Outcome`'s measurements."""
    # Sync and demodulation.
    cfo = cp_cfo(samples, at, rows, size, prefix, header_blocks, cfo)
    received = demodulate_rows(samples, at, rows, cfo, powers, len(chirp), size, prefix, fft)

    # Estimation.
    known = np.empty(template.shape, np.complex64)
    for index in range(len(known)):
        for k in range(len(chirp)):
            known[index, k] = template[index, k]
    if len(ramps) == 1:
        map_bits(encode_word(header_word, np.int64(_HEADER_SEED), header_steps, header_sources), known[:header_blocks])
    radians = correct_cfo_sfo(received, pilot_rows, known, anchor, weight)
    taps, _, pilot_noise = least_squares(received, pilot_rows, known, to_taps, pilot_basis)
    noise_var, is_even = noise_floors(pilot_noise)
    response, signal, error = smooth(taps, noise_var, strengths, analysis, synthesis, basis, len(taps) > 1)
    damage = block_noise(received, unknown, response, error, noise_var, weight)
    doppler, is_whole = coherence(received, pilot_rows, known, anchor, noise_var)
    for antenna in range(len(snr)):
        snr[antenna] = signal[antenna] / noise_var[antenna]

    # Combining.
    csi = response, noise_var, weight, damage, error
    control, _ = combine_rows(received, *csi, control_rows, control_ramps, np.bool_(False))
    matched, gain = combine_rows(received, *csi, data_rows, ramps, alamouti)

    # The turbo loop's first pass, with no prior.
    zeros, ones = np.zeros(gain.shape, np.complex64), np.empty(gain.shape, np.float32)
    for block in range(len(ones)):
        for k in range(len(chirp)):
            ones[block, k] = 1
    symbols, precisions = lce_blocks(matched, gain, zeros, ones, zeros, spreads, chirp, inverse)
    if len(places):
        symbols, precisions = _collect(symbols, places), _collect(precisions, places)
    total = _decode(symbols, precisions, bits, codewords, longer, shorter, seeds, words)
    return is_even, control, cfo, radians, total / symbols.size, doppler, is_whole


@subkernel
def _collect(values: NDArray[Any], places: Rows) -> NDArray[Any]:
    flat, collected = values.reshape(values.size), np.empty(values.shape, values.dtype)
    for block in range(len(places)):
        for k in range(places.shape[1]):
            collected[block, k] = flat[places[block, k]]
    return collected


@subkernel
def _decode(
    symbols: ComplexArray, precisions: RealArray, bits: int, codewords: Rows, longer: IndexArray, shorter: IndexArray,
    seeds: Rows, words: ByteArray,
) -> float:  # fmt: skip
    """Steps 3 and 4 for each row of `codewords`: steps, bytes, blocks. Returns the squared error against the words."""
    total, block, byte = 0.0, 0, 0
    for index in range(len(codewords)):
        steps, count, blocks = codewords[index, 0], codewords[index, 1], codewords[index, 2]
        own, word = symbols[block : block + blocks], words[byte : byte + count]
        sources = longer if blocks == codewords[0, 2] else shorter
        llrs, sent = np.empty((bits, own.size), np.float32), np.empty(own.shape, np.complex64)
        demap(own, precisions[block : block + blocks], llrs)
        decode_word(llrs, sources, steps, seeds[index], word)
        map_bits(encode_word(word, seeds[index], steps, sources), sent)
        total, block, byte = total + squared_error(own, sent), block + blocks, byte + count
    return total
