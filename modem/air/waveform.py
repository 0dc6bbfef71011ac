"""The unitary matrix A between a block's symbols and its subcarriers (eq. 1).

OCDM has A = conj(chirp) * DFT, DFT-spread OFDM leaves the chirp out, and OFDM has A = I.
"""

from functools import cache

import numpy as np

from modem.air.numerology import MAX_SUBCARRIERS, MIN_SUBCARRIERS
from modem.arguments import as_blocks, as_choice, as_number
from modem.dsp.arrays import ComplexArray, frozen
from modem.dsp.compiled import kernel, subkernel
from modem.dsp.fft import Plan, plan, transform
from modem.mcs import WAVEFORMS


class Waveform:
    """A and its inverse, for arrays of shape (blocks, subcarriers). Each call gives a new array."""

    def __init__(self, name: str, subcarriers: int) -> None:
        name = as_choice("waveform", name, WAVEFORMS)
        subcarriers = as_number("subcarriers", subcarriers, MIN_SUBCARRIERS, MAX_SUBCARRIERS, whole=True)
        self.name, self.spreads = name, name != "ofdm"
        turns = np.arange(subcarriers) ** 2 / (2 * subcarriers) if name == "ocdm" else np.zeros(subcarriers)
        self.chirp = frozen(np.exp(-2j * np.pi * turns) / np.sqrt(subcarriers), np.complex64)
        self.forward, self.inverse = plan(subcarriers), plan(subcarriers, inverse=True)

    def spread(self, symbols: ComplexArray) -> ComplexArray:
        """A times each block."""
        symbols = self._blocks(symbols)
        return _spread(symbols, self.chirp, self.forward) if self.spreads else symbols

    def despread(self, spectrum: ComplexArray) -> ComplexArray:
        """The inverse of A, which is its conjugate transpose, times each block."""
        spectrum = self._blocks(spectrum)
        return _despread(spectrum, self.chirp, self.inverse) if self.spreads else spectrum

    def _blocks(self, values: ComplexArray) -> ComplexArray:
        # A copy, since kernels are compiled for arrays that can be written to.
        return as_blocks("blocks", values, np.complex64, len(self.chirp)).copy()


waveform_named = cache(Waveform)


@subkernel
def despread_block(spectrum: ComplexArray, chirp: ComplexArray, inverse: Plan, symbols: ComplexArray) -> None:
    chirped = np.empty(len(chirp), np.complex64)
    for k in range(len(chirp)):
        chirped[k] = spectrum[k] * chirp[k]
    transform(inverse, chirped, symbols)


@kernel
def _despread(spectrum: ComplexArray, chirp: ComplexArray, inverse: Plan) -> ComplexArray:
    symbols = np.empty(spectrum.shape, np.complex64)
    for block in range(len(spectrum)):
        despread_block(spectrum[block], chirp, inverse, symbols[block])
    return symbols


@kernel
def _spread(symbols: ComplexArray, chirp: ComplexArray, forward: Plan) -> ComplexArray:
    spectrum, row = np.empty(symbols.shape, np.complex64), np.empty(len(chirp), np.complex64)
    for block in range(len(symbols)):
        transform(forward, symbols[block], row)
        for k in range(len(chirp)):
            spectrum[block, k] = row[k] * chirp[k].conjugate()
    return spectrum
