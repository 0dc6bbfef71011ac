"""Bytes to coded bits: CRC, scrambler, convolutional code, puncturing and interleaver, in that order."""

from functools import lru_cache

import numpy as np

from modem.air.frame import CRC_BYTES, TAIL_BITS, trellis_steps
from modem.air.numerology import Numerology
from modem.dsp.arrays import ByteArray, IndexArray
from modem.dsp.compiled import kernel
from modem.fec.convolutional import convolve
from modem.fec.crc import Seed, seed_of, with_crc, without_crc
from modem.fec.interleaver import interleave, sources_of
from modem.fec.puncturing import punctured, repeated
from modem.fec.scrambler import scramble
from modem.mcs import Mcs


class Code:
    """A terminated codeword of `steps` trellis steps, of whose 2 * steps bits those listed in `sent` are sent.

    A word is the data and its CRC. A `context` is bytes that both ends know: the CRC covers them, and they choose
    the scrambler's start.
    """

    def __init__(self, steps: int, sent: IndexArray) -> None:
        self.steps = steps
        self.sources = sources_of(sent)
        self.word_bytes = (steps - TAIL_BITS) // 8
        self.capacity = self.word_bytes - CRC_BYTES

    def encode(self, data: bytes, context: bytes = b"") -> ByteArray:
        """The bits to send for at most `capacity` bytes, which are padded with zeros."""
        if len(data) > self.capacity:
            raise ValueError(f"{len(data)} bytes do not fit a codeword of {self.capacity}")
        seed = seed_of(context)
        return encode_word(with_crc(data.ljust(self.capacity, b"\0"), seed), seed, self.steps, self.sources)

    def checked(self, word: ByteArray, context: bytes = b"") -> bytes | None:
        """The data of an unscrambled word, if its CRC is right."""
        return without_crc(word.tobytes(), seed_of(context))


@lru_cache(maxsize=128)
def payload_code(numerology: Numerology, mcs: Mcs, blocks: int) -> Code:
    steps = trellis_steps(numerology, mcs, blocks)
    return Code(steps, punctured(steps, mcs.rate))


@lru_cache(maxsize=16)
def signalling_code(numerology: Numerology, capacity: int) -> Code:
    """For the header and the control word: rate 1/2, repeated until it fills their blocks of QPSK."""
    steps = 8 * (capacity + CRC_BYTES) + TAIL_BITS
    return Code(steps, repeated(steps, 2 * numerology.subcarriers * numerology.header_blocks))


@kernel
def encode_word(word: bytes | ByteArray, seed: Seed, steps: int, sources: IndexArray) -> ByteArray:
    """The steps after the CRC."""
    scrambled = np.empty(len(word), np.uint8)
    for index in range(len(word)):
        scrambled[index] = word[index]
    scramble(scrambled, seed)
    return interleave(convolve(scrambled, steps), sources)
