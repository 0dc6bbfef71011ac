"""Bytes to the values of subcarriers. The receiver runs this too, to turn what it decoded into pilots."""

import numpy as np

from modem.air.numerology import Numerology
from modem.air.qam import map_bits
from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import kernel
from modem.dsp.fft import Fft
from modem.fec.code import Code, sturdy_code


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


class CodewordMapper:
    def __init__(self, code: Code, waveform: Waveform) -> None:
        self.code, self.waveform = code, waveform

    @classmethod
    def sturdy(cls, numerology: Numerology, capacity: int) -> "CodewordMapper":
        """For the header or the control word, which are always QPSK on OFDM."""
        waveform = Waveform("ofdm", numerology.header_blocks, numerology.subcarriers)
        return cls(sturdy_code(numerology, capacity), waveform)

    def spectrum(self, data: bytes, context: bytes = b"") -> ComplexArray:
        """Shape (blocks, subcarriers), valid until the next call."""
        map_bits(self.code.encode(data, context), self.waveform.symbols)
        return self.waveform.spread()
