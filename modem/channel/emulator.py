"""The streaming channel: multipath, then the receiving radio."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from modem.arguments import as_instance, as_list, as_number, as_seed
from modem.channel.impairments import Impairments
from modem.channel.multipath import Multipath
from modem.channel.radio import ReceivingRadio
from modem.config import Config
from modem.dsp.arrays import ComplexArray, as_samples
from modem.dsp.compiled import inline, kernel

_GAP_SAMPLES = 4  # exact zeros in a row that count as a gap between frames


class Channel:
    """Chunks of any size in, as many samples out (but for clock error). The result does not depend on the cuts.

    It takes `config.num_tx` antennas and gives `config.num_rx`: shape (n,) for one, and (n, antennas) for more.
    Noise is set against the power that `config` gives the transmitter; the input is not measured.
    """

    def __init__(
        self, config: Config | None = None, impairments: Impairments | None = None, *, seed: int | None = None
    ) -> None:
        self.config = as_instance("config", config, Config)
        self.impairments = as_instance("impairments", impairments, Impairments)
        self.frames_drawn = 0  # frame starts seen, where block fading or gain steps look for them
        fading_rng, radio_rng = np.random.default_rng(None if seed is None else as_seed(seed)).spawn(2)
        self._multipath = Multipath(self.config, self.impairments, fading_rng)
        self._radio = ReceivingRadio(self.config, self.impairments, radio_rng)
        self._received = 0
        self._zeros = _GAP_SAMPLES
        self._changes: deque[int] = deque()  # output indices of the frame starts ahead
        self._last_start = -self.config.numerology.block_samples

    def output_index(self, input_index: int) -> int:
        """Where the first path puts an input sample, after the delay filter and the clock error."""
        return self._multipath.output_index(as_number("input_index", input_index, whole=True))

    def process(self, samples: ArrayLike, frame_starts: Sequence[int] = ()) -> ComplexArray:
        """`frame_starts` are offsets into `samples`. A frame that follows a gap of zeros is found without one."""
        sent = as_samples(samples, self.config.num_tx).reshape(-1, self.config.num_tx)
        tagged = [
            as_number("a frame start", offset, 0, len(sent), whole=True)
            for offset in as_list("frame_starts", () if frame_starts is None else frame_starts)
        ]
        if self.impairments.block_fading or self.impairments.gain_steps_db:
            self._note_starts(sent, tagged)
        self._received += len(sent)

        first_index, count = self._multipath.produced, self._multipath.push(sent)
        heard, done = np.empty((self.config.num_rx, count), np.complex64), 0
        while self._changes and self._changes[0] < first_index + count:
            done = self._fill(heard, done, self._changes.popleft() - first_index)
            self._next_frame()
        self._fill(heard, done, count)
        return heard[0] if len(heard) == 1 else np.stack(tuple(heard), axis=1)

    def _note_starts(self, sent: ComplexArray, tagged: list[int]) -> None:
        after_gaps = np.empty(len(sent) // _GAP_SAMPLES + 1, np.int64)
        found, self._zeros = _gap_ends(sent, self._zeros, after_gaps)
        for offset in sorted(tagged + after_gaps[:found].tolist()):
            # A frame may be both tagged and preceded by a gap.
            if self._received + offset >= self._last_start + self.config.numerology.block_samples:
                self._last_start = self._received + offset
                self._changes.append(self._multipath.output_index(self._last_start))

    def _next_frame(self) -> None:
        self.frames_drawn += 1
        self._radio.step_gain()
        if self.impairments.block_fading:
            self._multipath.fading.redraw()

    def _fill(self, heard: ComplexArray, start: int, stop: int) -> int:
        """Makes heard[:, start:stop], and says how far `heard` is filled."""
        if stop <= start:
            return start
        first_index = self._multipath.produced
        self._multipath.pull(heard, start, stop)
        self._radio.receive(heard[:, start:stop], first_index)
        return stop


@kernel
def _gap_ends(samples: ComplexArray, zeros: int, ends: np.ndarray) -> tuple[int, int]:
    """Puts into `ends` the offsets at which the signal comes back after a gap.

    It takes the count of zeros before the chunk, and gives the number of ends and the count of zeros after it.
    """
    found = n = 0
    while n < len(samples):
        # No gap fits between two samples that are lit and this close.
        while not zeros and n + _GAP_SAMPLES < len(samples) and _is_lit(samples, n + _GAP_SAMPLES - 1):
            n += _GAP_SAMPLES
        if not _is_lit(samples, n):
            zeros += 1
        else:
            if zeros >= _GAP_SAMPLES:
                ends[found] = n
                found += 1
            zeros = 0
        n += 1
    return found, zeros


@inline
def _is_lit(samples: ComplexArray, n: int) -> bool:
    """On the first antenna or the last, which are all that a transmitter has."""
    return samples[np.uint64(n), 0] != 0 or samples[np.uint64(n), -1] != 0
