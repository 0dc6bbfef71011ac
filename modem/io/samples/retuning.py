"""Stays on one frequency through a recording that states its centre, and may change it from capture to capture."""

from dataclasses import replace

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.io.samples.files import Recording
from modem.io.samples.reading import Reading, Tap
from modem.io.samples.resample import Mixer, ResampledSource, check_offset
from modem.io.samples.settings import StreamSettings
from modem.io.samples.stream import SampleSource
from modem.io.wire.events import report
from modem.units import format_quantity


def followed_frequency_hz(recording: Recording, rate_hz: float, settings: StreamSettings) -> float | None:
    """The frequency to stay on, or None where each capture's centre will do.

    Without one from the user it is the first capture's, provided that every capture has room for a signal there. If
    one has not, the signal cannot have stayed, so it has moved along.
    """
    centres_hz = {segment.frequency_hz or recording.frequency_hz for segment in recording.segments}
    signal_hz = settings.radio.rx.frequency_hz or recording.frequency_hz
    if not recording.frequency_hz or not signal_hz or centres_hz == {signal_hz}:
        return None
    distances_hz = [abs(signal_hz - centre_hz) for centre_hz in centres_hz if centre_hz]
    if not settings.radio.rx.frequency_hz:
        return signal_hz if 2 * max(distances_hz) + settings.bandwidth_hz < rate_hz else None
    check_offset(min(distances_hz), rate_hz)
    return signal_hz


class FollowingSource(ResampledSource):
    """Gives the signal at `signal_hz`, and silence while `source` is tuned too far from it."""

    def __init__(
        self, source: SampleSource, reading: Reading, signal_hz: float, settings: StreamSettings, tap: Tap | None
    ) -> None:
        super().__init__(source, reading.rate_hz, settings.sample_rate_hz)
        self.frequency_hz = self._signal_hz = signal_hz
        self._reading, self._tap = reading, tap
        self._retune()

    def _shift(self, samples: ComplexArray) -> ComplexArray:
        if self._source.frequency_hz != self._centre_hz:
            self._retune()
        if self._in_band:
            return self._mixer.process(samples)
        centre, signal = (format_quantity(hz or 0, "Hz", 9) for hz in (self._centre_hz, self._signal_hz))
        message = f"a capture at {centre} does not reach {signal}, and is read as silence"
        report(self.counters, "samples_off_frequency", message, len(samples))
        return np.zeros_like(samples)

    def _retune(self) -> None:
        self._centre_hz = self._source.frequency_hz
        offset_hz = self._signal_hz - (self._centre_hz or self._signal_hz)
        self._in_band = abs(offset_hz) < self._reading.rate_hz / 2
        offset_hz *= self._in_band
        self._mixer = Mixer(-offset_hz, self._reading.rate_hz)
        if self._tap:
            self._tap.describe(replace(self._reading, offset_hz=offset_hz), self._centre_hz)
