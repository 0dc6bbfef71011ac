"""Bytes to the values of subcarriers. The receiver runs this too, to turn what it decoded into pilots."""

from modem.air.numerology import Numerology
from modem.air.qam import map_bits
from modem.air.waveform import Waveform
from modem.dsp.arrays import ComplexArray
from modem.fec.code import Code, sturdy_code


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
