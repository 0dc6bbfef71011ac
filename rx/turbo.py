"""The turbo loop: equalize, decode, check the CRC, and feed what the decoder believes back to the equalizer."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from modem.air.codeword import CodewordMapper, Waveform
from modem.air.qam import demap, soft_symbols
from modem.dsp.arrays import ByteArray
from rx.decoding.decoder import Decoder
from rx.equalizers import Belief, Estimate, Observation, lce
from rx.packet import Stop

Equalizer = Callable[[Waveform, Observation, Belief], Estimate]


class Stages:
    """All that codewords of one shape share."""

    def __init__(self, mapper: CodewordMapper) -> None:
        self.mapper = mapper
        self.decoder = Decoder(mapper.code)
        self.blank = Belief.blank(mapper.waveform.symbols.shape)
        self.planes = np.empty(len(mapper.code.sources), np.float32).reshape(-1, mapper.waveform.symbols.size)


class Codeword:
    """One codeword on its way round the loop. `span` is its share of the frame's data blocks."""

    def __init__(self, stages: Stages, span: slice, context: bytes) -> None:
        self.stages, self.span, self.context = stages, span, context
        self.equalizer: Equalizer = lce
        self.belief = stages.blank
        self.data: bytes | None = None
        self.estimates: list[Estimate] = []  # one for each pass
        self.words: list[ByteArray] = []
        self._certain = False

    def attempt(self, seen: Observation) -> bool:
        """One pass. Viterbi reaches the CRC at a fifth of the BCJR's cost, so the BCJR waits until it is needed."""
        stages = self.stages
        estimate = self.equalizer(stages.mapper.waveform, seen, self.belief)
        demap(estimate.symbols, estimate.precisions, stages.planes)
        self._llrs = stages.decoder.trellis_llrs(stages.planes)
        word = stages.decoder.best_word(self._llrs, self.context)
        self.data = stages.mapper.code.checked(word, self.context)
        self.estimates.append(estimate)
        self.words.append(word)
        return self.data is not None

    def feed_back(self) -> None:
        """The belief is a-posteriori, which beats extrinsic here; or certain, once the CRC has passed."""
        if self._certain:
            return
        if self.data is not None:
            self.believe(self.data)
            return
        waveform = self.stages.mapper.waveform
        variances = np.empty_like(self.belief.variances)
        soft = self.stages.decoder.soft_bits(self._llrs)
        soft_symbols(soft.reshape(self.stages.planes.shape), waveform.symbols, variances)
        self.belief = Belief(waveform.symbols.copy(), variances, waveform.spread().copy())

    def believe(self, data: bytes) -> None:
        mapper = self.stages.mapper
        spectrum = mapper.spectrum(data, self.context).copy()
        self.belief = Belief(mapper.waveform.symbols.copy(), np.zeros_like(self.belief.variances), spectrum)
        self._certain = True

    def search(self, list_size: int) -> bool:
        self.data = self.stages.decoder.search(self._llrs, self.context, list_size)
        return self.data is not None


class ChannelKnowledge(Protocol):
    observation: Observation  # of all the data blocks

    def refine(self, beliefs: Sequence[Belief]) -> None:
        """Improve `observation`, given a belief for each codeword."""


class TurboLoop:
    """Decodes one frame's codewords together, because each one's belief improves the channel estimate for all."""

    def __init__(self, codewords: Sequence[Codeword], channel: ChannelKnowledge, iterations: int = 0) -> None:
        self.codewords, self.channel = codewords, channel
        self.iterations = iterations
        self.pending = codewords
        self._iterate()

    def finish(self, max_iterations: int, list_size: int, deadline: float = math.inf) -> Stop:
        """Go on from the first pass, which has run already. `deadline` is in `time.monotonic()`."""
        while self.pending and self.iterations < max_iterations:
            if time.monotonic() > deadline:
                return "deadline"
            for codeword in self.codewords:
                codeword.feed_back()
            self.channel.refine([codeword.belief for codeword in self.codewords])
            self._iterate()
        if not self.pending:
            return "crc"
        for codeword in self.pending:
            if list_size and time.monotonic() > deadline:
                return "deadline"
            if not (list_size and codeword.search(list_size)):
                return "max_iterations"
        self.pending = []
        return "list"

    @property
    def data(self) -> bytes | None:
        """With its padding, and only if every CRC has passed."""
        return None if self.pending else b"".join([codeword.data or b"" for codeword in self.codewords])

    def _iterate(self) -> None:
        seen = self.channel.observation
        self.pending = [codeword for codeword in self.pending if not codeword.attempt(seen.blocks(codeword.span))]
        self.iterations += 1
