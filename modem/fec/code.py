"""Bytes to coded bits: CRC-32, scrambler, the (133,171) recursive systematic code, puncturing and interleaver.

A trellis state is the last six register bits, newest lowest. With the next bit they make a 7-bit register, and
each coded bit is the parity of some of its bits. The first coded bit is the data bit: that makes the code recursive.
"""

import zlib
from functools import lru_cache

import numpy as np

from modem.air.frame import CRC_BYTES, TAIL_BITS, trellis_steps
from modem.air.numerology import Numerology
from modem.air.sequences import interleaver, sequence
from modem.dsp.arrays import ByteArray, IndexArray
from modem.dsp.compiled import kernel
from modem.mcs import Mcs

GENERATORS = (0b1101101, 0b1001111)  # 133 and 171 octal, mirrored because the newest bit is lowest
PARITY = np.array([[(register & taps).bit_count() & 1 for register in range(128)] for taps in GENERATORS], np.uint8)
_KEPT_AT_THREE_QUARTERS = np.array([1, 1, 1, 0, 0, 1], bool)
_SCRAMBLER_STARTS = 4096
_SCRAMBLER = sequence("scrambler", 4 * _SCRAMBLER_STARTS)
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any message followed by its own CRC


class Code:
    """A terminated codeword of `steps` trellis steps, and which of its 2 * steps bits is sent in each place.

    A `context` is bytes that both ends know: the CRC covers them, and they choose the scrambler's start.
    """

    def __init__(self, steps: int, sent: IndexArray) -> None:
        self.steps = steps
        self.sources = sent[interleaver(len(sent))].astype(np.uint32)
        self.word_bytes = (steps - TAIL_BITS) // 8
        self.capacity = self.word_bytes - CRC_BYTES

    def encode(self, data: bytes, context: bytes = b"") -> ByteArray:
        """The bits to send for at most `capacity` bytes, which are padded with zeros."""
        data = data.ljust(self.capacity, b"\0")
        seed = zlib.crc32(context)
        word = np.frombuffer(data + zlib.crc32(data, seed).to_bytes(CRC_BYTES, "little"), np.uint8)
        return _encode(word ^ self._scrambler(seed), self.steps, self.sources)

    def unscramble(self, words: ByteArray, context: bytes = b"") -> ByteArray:
        """Data and CRC, from one decoded word or from a row for each."""
        return words ^ self._scrambler(zlib.crc32(context))

    def checked(self, word: ByteArray, context: bytes = b"") -> bytes | None:
        """The data of an unscrambled word, if its CRC is right."""
        content = word.tobytes()
        return content[:-CRC_BYTES] if zlib.crc32(content, zlib.crc32(context)) == _CRC_RESIDUE else None

    def _scrambler(self, seed: int) -> ByteArray:
        start = seed % _SCRAMBLER_STARTS
        return _SCRAMBLER[start : start + self.word_bytes]


@lru_cache(maxsize=128)
def payload_code(numerology: Numerology, mcs: Mcs, blocks: int) -> Code:
    steps = trellis_steps(numerology, mcs, blocks)
    sent = np.arange(2 * steps, dtype=np.uint32)
    return Code(steps, sent if mcs.rate == 0.5 else sent[_KEPT_AT_THREE_QUARTERS[sent % 6]])


@lru_cache(maxsize=16)
def sturdy_code(numerology: Numerology, capacity: int) -> Code:
    """For the header and the control word: rate 1/2, repeated until it fills their blocks of QPSK."""
    steps = 8 * (capacity + CRC_BYTES) + TAIL_BITS
    return Code(steps, np.arange(2 * numerology.subcarriers * numerology.header_blocks, dtype=np.uint32) % (2 * steps))


@kernel
def _encode(word: ByteArray, steps: int, sources: IndexArray) -> ByteArray:
    coded = np.empty(2 * steps, np.uint8)
    register = 0
    for step in range(steps):
        register = register << 1 & 127  # in the tail, zeros drive the state home
        if step < steps - TAIL_BITS:
            bit = word[step >> 3] >> (7 - (step & 7)) & 1 if step < 8 * len(word) else 0
            register |= bit ^ PARITY[0, register]
        coded[2 * step] = PARITY[0, register]
        coded[2 * step + 1] = PARITY[1, register]
    sent = np.empty(len(sources), np.uint8)
    for place in range(len(sources)):
        sent[place] = coded[sources[place]]
    return sent
