"""The streaming channel: multipath, then the receiving radio."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from modem.channel.impairments import Impairments
from modem.channel.multipath import Multipath
from modem.channel.profiles import delay_profile
from modem.channel.radio import ReceivingRadio
from modem.config import Config
from modem.dsp.arrays import ComplexArray, as_samples
from modem.dsp.compiled import kernel
from modem.errors import InputError

_GAP_SAMPLES = 4  # exact zeros in a row that count as a gap between frames


class Channel:
    """Chunks of any size in, as many samples out (but for clock error). The result does not depend on the cuts.

    Noise is set against the power that `config` gives the transmitter; the input is not measured.
    """

    def __init__(
        self, config: Config | None = None, impairments: Impairments | None = None, *, seed: int | None = None
    ) -> None:
        self.config = config or Config()
        self.impairments = wanted = impairments or Impairments()
        self.frames_drawn = 0  # frame starts seen, where block fading or gain steps look for them
        if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"a seed must be a whole number and cannot be negative, so not {seed!r}")
        fading_rng, radio_rng = np.random.default_rng(seed).spawn(2)
        profile = delay_profile(wanted.profile)
        self._multipath = Multipath(self.config.numerology, profile, wanted.doppler_hz, wanted.clock_ppm, fading_rng)
        self._radio = ReceivingRadio(self.config, wanted, radio_rng)
        self._received = 0
        self._zeros = _GAP_SAMPLES
        self._changes: deque[int] = deque()  # output indices of the frame starts ahead
        self._last_start = -self.config.numerology.block_samples

    def output_index(self, input_index: int) -> int:
        """Where the first path puts an input sample, after the delay filter and the clock error."""
        return self._multipath.output_index(input_index)

    def process(self, samples: ArrayLike, frame_starts: Sequence[int] = ()) -> ComplexArray:
        """`frame_starts` are offsets into `samples`. A frame that follows a gap of zeros is found without one."""
        samples = as_samples(samples)
        if self.impairments.block_fading or self.impairments.gain_steps_db:
            self._note_starts(samples, frame_starts)
        self._received += len(samples)
        rest = out = np.empty(self._multipath.push(samples), np.complex64)
        while self._changes and (count := self._changes[0] - self._multipath.produced) < len(rest):
            self._fill(rest[: max(count, 0)])
            rest = rest[max(count, 0) :]
            self._changes.popleft()
            self._next_frame()
        self._fill(rest)
        return out

    def _note_starts(self, samples: ComplexArray, tagged: Sequence[int]) -> None:
        after_gaps, self._zeros = _gap_ends(samples, self._zeros)
        for offset in sorted([*tagged, *after_gaps]):
            # A frame may be both tagged and preceded by a gap.
            if self._received + offset >= self._last_start + self.config.numerology.block_samples:
                self._last_start = self._received + offset
                self._changes.append(self._multipath.output_index(self._last_start))

    def _next_frame(self) -> None:
        self.frames_drawn += 1
        self._radio.step_gain()
        if self.impairments.block_fading:
            self._multipath.redraw()

    def _fill(self, out: ComplexArray) -> None:
        if len(out):
            first_index = self._multipath.produced
            self._multipath.pull(out)
            self._radio.receive(out, first_index)


@kernel
def _gap_ends(samples: ComplexArray, zeros: int) -> tuple[list[int], int]:
    """Offsets at which the signal comes back after a gap, and the count of zeros that the chunk ends with."""
    ends = [0][:0]
    n = 0
    while n < len(samples):
        if not zeros and n + _GAP_SAMPLES <= len(samples) and samples[n + _GAP_SAMPLES - 1] != 0:
            n += _GAP_SAMPLES  # no gap fits in between
            continue
        if samples[n] == 0:
            zeros += 1
        else:
            if zeros >= _GAP_SAMPLES:
                ends.append(n)
            zeros = 0
        n += 1
    return ends, zeros
