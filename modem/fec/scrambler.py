"""The additive scrambler, which keeps constant data from making a peaky signal. Applied twice, it undoes itself."""

from modem.air.sequences import sequence
from modem.dsp.arrays import ByteArray
from modem.dsp.compiled import subkernel
from modem.fec.crc import Seed

_STARTS = 4096
_SEQUENCE = sequence("scrambler", 4 * _STARTS)  # holds the longest word from the last start


@subkernel
def scramble(word: ByteArray, seed: Seed) -> None:
    """In place. The `seed` chooses where in the sequence to start."""
    mask = _SEQUENCE[seed % _STARTS :]
    for index in range(len(word)):
        word[index] ^= mask[index]
