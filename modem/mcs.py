"""The modulation and coding schemes, and a frame's other modes. Their order is their number in the header."""

from dataclasses import dataclass
from fractions import Fraction

from modem.errors import unknown
from modem.units import to_db


@dataclass(frozen=True, eq=False)
class Mcs:
    name: str
    bits_per_symbol: int
    rate: Fraction

    def snr_db(self, ebn0_db: float) -> float:
        """Es/N0 for an Eb/N0. As in the paper, prefix, preamble and pilots are not charged."""
        return ebn0_db + to_db(float(self.bits_per_symbol * self.rate))


MCS = {
    f"{modulation}-{rate}": Mcs(f"{modulation}-{rate}", bits, rate)
    for modulation, bits in (("qpsk", 2), ("16qam", 4), ("64qam", 6))
    for rate in (Fraction(1, 2), Fraction(3, 4))
}
WAVEFORMS = ("ocdm", "ofdm", "dfts")
DIVERSITIES = ("none", "cdd", "alamouti")
INTERLEAVES = ("codeword", "frame")
PILOTS = ("normal", "dense")


def mcs_named(name: str) -> Mcs:
    if name not in MCS:
        raise unknown("MCS", name, MCS)
    return MCS[name]
