"""The unitary matrix A between a block's symbols and its subcarriers.

OCDM has A = conj(chirp) * DFT, DFT-spread OFDM leaves the chirp out, and OFDM has A = I.
"""

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import kernel
from modem.dsp.fft import Fft


class Waveform:
    """Two buffers of shape (blocks, subcarriers) for each direction, and the transform between them."""

    def __init__(self, name: str, blocks: int, subcarriers: int) -> None:
        self.spreads = name != "ofdm"
        self._forward, self._inverse = Fft(blocks, subcarriers), Fft(blocks, subcarriers, inverse=True)
        turns = np.arange(subcarriers) ** 2 / (2 * subcarriers) if name == "ocdm" else np.zeros(subcarriers)
        self._chirp = (np.exp(-2j * np.pi * turns) / np.sqrt(subcarriers)).astype(np.complex64)
        self._unchirp = self._chirp.conj()
        self.symbols = self._forward.input  # what `spread` reads

    def spread(self) -> ComplexArray:
        """A times `symbols`, valid until the next call."""
        if not self.spreads:
            return self.symbols
        self._forward.run()
        _multiply(self._forward.output, self._unchirp, self._forward.output)
        return self._forward.output

    def despread(self, spectrum: ComplexArray) -> ComplexArray:
        """The inverse of A times `spectrum`, valid until the next call."""
        if not self.spreads:
            return spectrum
        _multiply(spectrum, self._chirp, self._inverse.input)
        self._inverse.run()
        return self._inverse.output


@kernel
def _multiply(blocks: ComplexArray, factors: ComplexArray, out: ComplexArray) -> None:
    products = np.empty_like(factors)  # LLVM will not vectorise a loop whose output may be its input
    for block in range(len(blocks)):
        for k in range(len(factors)):
            products[k] = blocks[block, k] * factors[k]
        for k in range(len(factors)):
            out[block, k] = products[k]
