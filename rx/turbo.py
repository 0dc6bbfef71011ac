"""The turbo loop of the paper's figure 1: equalize, decode, check the CRC, and feed the decoder's belief back."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from modem.air.frame import FrameLayout
from modem.air.header import Header
from modem.air.qam import demap, map_bits, soft_symbols
from modem.air.waveform import waveform_named
from modem.dsp.arrays import ByteArray, ComplexArray, RealArray
from modem.fec.code import payload_code
from rx.decoding.decoder import Decoder
from rx.equalization.values import Belief, Equalizer, Estimate, Observation, blank_belief


class Pass(NamedTuple):
    """One iteration, as it went."""

    observation: Observation
    prior: Belief
    estimate: Estimate
    words: list[ByteArray]  # each codeword's likeliest data and CRC


class Codeword:
    """`span` is its share of the frame's data blocks, and `data` is None until its CRC has passed."""

    __slots__ = "context", "data", "decoder", "llrs", "span", "symbols", "word"
    llrs: RealArray
    word: ByteArray

    def __init__(self, decoder: Decoder, span: slice, context: bytes) -> None:
        self.decoder, self.span, self.context = decoder, span, context
        self.data: bytes | None = None
        self.symbols: ComplexArray | None = None

    def sent(self, subcarriers: int) -> ComplexArray:
        """The symbols of the data that passed the CRC."""
        if self.symbols is None:
            self.symbols = np.empty((self.span.stop - self.span.start, subcarriers), np.complex64)
            map_bits(self.decoder.code.encode(self.data or b"", self.context), self.symbols)
        return self.symbols


@lru_cache(maxsize=256)
def _decoders(layout: FrameLayout) -> list[tuple[Decoder, slice]]:
    codes = [payload_code(layout.numerology, layout.mcs, blocks) for blocks in layout.codeword_blocks]
    return list(zip(map(Decoder, codes), layout.codeword_spans, strict=True))


class TurboLoop:
    """Decodes one frame's codewords together: they share the channel estimate, and if interleaved, their blocks."""

    def __init__(self, layout: FrameLayout, header: Header, equalize: Equalizer) -> None:
        self._layout, self._equalize, self._length = layout, equalize, header.length
        self._shape = len(layout.data_rows), layout.numerology.subcarriers
        self._waveform = waveform_named(header.waveform, self._shape[1])
        self.codewords = [Codeword(*each, header.context(index)) for index, each in enumerate(_decoders(layout))]
        self.pending = self.codewords
        self.passes: list[Pass] = []

    def prior(self, *, soft: bool = True) -> Belief:
        """Step 1, the a-priori statistics (eqs. 3 and 4). A codeword that has passed its CRC is certain.

        The others give their a-posteriori belief, which beats the extrinsic one here; or without `soft`, none.
        """
        means, variances, _ = belief = blank_belief(self._shape)
        if not self.passes:
            return belief
        for codeword in self.codewords:
            if codeword.data is not None:
                means[codeword.span], variances[codeword.span] = codeword.sent(self._shape[1]), 0
            elif soft:
                soft_symbols(codeword.decoder.soft_bits(codeword.llrs), means[codeword.span], variances[codeword.span])
        means, variances = self._layout.deal(means), self._layout.deal(variances)
        return Belief(means, variances, self._waveform.spread(means))

    def iterate(self, seen: Observation, prior: Belief) -> None:
        """Steps 2 to 4. Viterbi reaches the CRC at a fifth of the BCJR's cost, so the BCJR waits for `prior`."""
        layout = self._layout
        # Step 2, the CWCU LMMSE estimate (eqs. 5 and 6, or 8 to 12).
        estimate = self._equalize(self._waveform, seen, prior) if self.pending else Estimate(*seen)
        symbols, precisions = layout.collect(estimate.symbols), layout.collect(estimate.precisions)
        for codeword in self.pending:
            # Step 3, the extrinsic LLRs (eq. 7).
            own = symbols[codeword.span]
            codeword.llrs = np.empty((layout.mcs.bits_per_symbol, own.size), np.float32)
            demap(own, precisions[codeword.span], codeword.llrs)
            # Step 4, the decoder.
            codeword.word = codeword.decoder.best_word(codeword.llrs, codeword.context)
            codeword.data = codeword.decoder.code.checked(codeword.word, codeword.context)
        self.pending = [codeword for codeword in self.pending if codeword.data is None]
        self.passes.append(Pass(seen, prior, estimate, [codeword.word for codeword in self.codewords]))

    def search(self, list_size: int) -> bool:
        """CRC-aided list decoding of the first pending codeword. Says whether that found it."""
        codeword = self.pending[0]
        codeword.data = codeword.decoder.search(codeword.llrs, codeword.context, list_size)
        if codeword.data is not None:
            self.pending = self.pending[1:]
        return codeword.data is not None

    def payload(self) -> bytes | None:
        """Only if every CRC has passed."""
        return None if self.pending else b"".join([each.data or b"" for each in self.codewords])[: self._length]

    def decisions(self, one: Pass) -> bytes:
        """The payload as that iteration saw it, right or not."""
        pieces = zip(self.codewords, one.words, strict=True)
        return b"".join([word[: each.decoder.code.capacity].tobytes() for each, word in pieces])[: self._length]

    def sent_symbols(self) -> ComplexArray:
        """Of a frame whose CRCs have all passed, in the order of the air."""
        symbols = [codeword.sent(self._shape[1]) for codeword in self.codewords]
        return self._layout.deal(symbols[0] if len(symbols) == 1 else np.concatenate(symbols))
