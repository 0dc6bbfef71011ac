"""When the next frame is made: late, so that its acknowledgements are fresh and no queue hides in a sink."""

import time
from collections.abc import Callable

import numpy as np

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray
from modem.io.runtime.clock import MAX_LAG_S, STEP_S, SampleClock
from modem.io.samples import SampleSink

NextFrame = Callable[[], ComplexArray | None]

LEAD_S = 0.005  # of signal that a radio has left when the next frame is made: how late that may be without a gap
RADIO_CLOCK_MARGIN = 1.001  # so that a slow oscillator never lets frames pile up in the driver
SILENCE_STEP_S = 0.002
UNPLUGGED_S = 0.5  # a socket that takes nothing for this long has no listener, which is no slip of the clock


class RadioPacer:
    """Each frame is a burst of its own, so a late one leaves a gap between frames and never a hole in one."""

    slipped_s = 0.0

    def __init__(self, sink: SampleSink) -> None:
        self._sink = sink
        self._free_at = 0.0

    def step(self, next_frame: NextFrame) -> float:
        """Send what is due, and return how long the caller may wait."""
        if (busy_s := self._free_at - LEAD_S - time.monotonic()) > 0:
            return busy_s
        if not self._sink.ready(0) or (frame := next_frame()) is None:
            return STEP_S
        backlog_s, began = self._sink.backlog_s, time.monotonic()
        self._sink.write(frame)
        self._sink.end_burst()
        burst_s = self._sink.backlog_s + time.monotonic() - began - backlog_s
        self._free_at = max(self._free_at, began) + burst_s * RADIO_CLOCK_MARGIN
        return 0.0


class SocketPacer:
    """Keeps the sample clock for a channel emulator. As on the air, a frame arrives when its last sample is due."""

    def __init__(self, sink: SampleSink, numerology: Numerology) -> None:
        self._sink = sink
        self._rate_hz = numerology.sample_rate_hz
        self._clock = SampleClock(self._rate_hz)
        self._flush_samples = 2 * numerology.block_samples  # zeros that push a frame through every filter on its way
        self._zeros = np.zeros(max(round(MAX_LAG_S * self._rate_hz), self._flush_samples), np.complex64)
        self._on_air: ComplexArray | None = None

    @property
    def slipped_s(self) -> float:
        return self._clock.slipped_s

    def step(self, next_frame: NextFrame) -> float:
        """Send what is due, and return how long the caller may wait."""
        if (busy_s := self._clock.ahead_s) > 0:
            return busy_s
        if not self._sink.ready(0):
            if -busy_s > UNPLUGGED_S:
                self._clock.restart()
            return STEP_S
        ended, self._on_air = self._on_air, next_frame()
        late_s = -busy_s
        if ended is None:
            if self._on_air is not None or not 0 < late_s < SILENCE_STEP_S:
                self._sink.write(self._silence(late_s))
        elif self._on_air is not None and late_s < LEAD_S:
            self._sink.write(ended)
        else:  # as with a radio, time that a late sender has let pass is lost to it
            self._sink.write(np.concatenate([ended, self._silence(late_s - LEAD_S)]))
        if self._on_air is None:
            return STEP_S
        self._clock.advance(len(self._on_air))
        return max(self._clock.ahead_s, 0.0)

    def _silence(self, seconds: float) -> ComplexArray:
        zeros = self._zeros[: max(round(seconds * self._rate_hz), self._flush_samples)]
        self._clock.advance(len(zeros))
        return zeros
