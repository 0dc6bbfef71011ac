"""Undoes a `Code`: from the LLRs of the bits as they were sent, to data or to soft bits."""

import numpy as np

from modem.dsp.arrays import ByteArray, IndexArray, RealArray
from modem.dsp.compiled import kernel
from modem.fec.code import Code
from rx.decoding.bcjr import posteriors
from rx.decoding.viterbi import best_word, best_words


class Decoder:
    def __init__(self, code: Code) -> None:
        self.code = code

    def trellis_llrs(self, sent_llrs: RealArray) -> RealArray:
        """In the order of the trellis, which the other methods take: zero where punctured, summed where repeated."""
        return _deinterleave(sent_llrs, self.code.sources, 2 * self.code.steps)

    def best_word(self, llrs: RealArray, context: bytes) -> ByteArray:
        """Data and CRC, unscrambled and not yet checked."""
        word = np.empty(self.code.word_bytes, np.uint8)
        best_word(llrs, word)
        return self.code.unscramble(word, context)

    def search(self, llrs: RealArray, context: bytes, list_size: int) -> bytes | None:
        """The data of the likeliest word that has a right CRC, if it is among the first `list_size`."""
        words = np.empty((list_size, self.code.word_bytes), np.uint8)
        for word in self.code.unscramble(words[: best_words(llrs, words)], context):
            if (data := self.code.checked(word, context)) is not None:
                return data
        return None

    def soft_bits(self, llrs: RealArray) -> RealArray:
        """A-posteriori, in the order that they were sent."""
        return posteriors(llrs).take(self.code.sources)


@kernel
def _deinterleave(sent_llrs: RealArray, sources: IndexArray, count: int) -> RealArray:
    llrs, sent = np.zeros(count, np.float32), sent_llrs.reshape(-1)
    for place in range(len(sources)):
        llrs[sources[place]] += sent[place]
    return llrs
