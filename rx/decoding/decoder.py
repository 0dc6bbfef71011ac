"""Undoes a `Code`: from the LLRs of the bits as they were sent, to data or to soft bits."""

import numpy as np

from modem.dsp.arrays import ByteArray, IndexArray, RealArray
from modem.dsp.compiled import kernel
from modem.fec.code import Code
from modem.fec.crc import Seed, seed_of
from modem.fec.interleaver import deinterleave, interleave
from modem.fec.scrambler import scramble
from rx.decoding.bcjr import posteriors
from rx.decoding.list_viterbi import best_words
from rx.decoding.viterbi import best_word


class Decoder:
    """LLRs are float32, in the order that they were sent, of shape (bits per symbol, symbols). It keeps no state."""

    def __init__(self, code: Code) -> None:
        self.code = code

    def decode(self, llrs: RealArray, context: bytes = b"") -> bytes | None:
        """The data of the likeliest word, if its CRC is right."""
        return self.code.checked(self.best_word(llrs, context), context)

    def best_word(self, llrs: RealArray, context: bytes = b"") -> ByteArray:
        """The likeliest data and CRC, unscrambled and not yet checked."""
        code = self.code
        word = np.empty(code.word_bytes, np.uint8)
        decode_word(llrs, code.sources, code.steps, seed_of(context), word)
        return word

    def search(self, llrs: RealArray, context: bytes, list_size: int) -> bytes | None:
        """CRC-aided list decoding: the data of the first of the `list_size` likeliest words whose CRC is right."""
        code = self.code
        words = np.empty((list_size, code.word_bytes), np.uint8)
        for word in words[: _best_words(llrs, code.sources, code.steps, seed_of(context), words)]:
            if (data := code.checked(word, context)) is not None:
                return data
        return None

    def soft_bits(self, llrs: RealArray) -> RealArray:
        """The a-posteriori mean of each bit's sign, in the order and the shape of `llrs`."""
        return _soft_bits(llrs, self.code.sources, self.code.steps).reshape(llrs.shape)


@kernel
def decode_word(llrs: RealArray, sources: IndexArray, steps: int, seed: Seed, word: ByteArray) -> None:
    """Deinterleave, search the trellis and descramble."""
    best_word(deinterleave(llrs, sources, steps), word)
    scramble(word, seed)


@kernel
def _best_words(llrs: RealArray, sources: IndexArray, steps: int, seed: int, words: ByteArray) -> int:
    """The same for a list. Returns how many rows it filled."""
    count = best_words(deinterleave(llrs, sources, steps), words)
    for rank in range(count):
        scramble(words[rank], seed)
    return count


@kernel
def _soft_bits(llrs: RealArray, sources: IndexArray, steps: int) -> RealArray:
    """Deinterleave, run the BCJR and interleave again."""
    return interleave(posteriors(deinterleave(llrs, sources, steps)), sources)
