"""Samples to a radio, in bursts that begin and end with silence."""

import atexit
import sys
import time
from collections.abc import Sequence

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.io.samples.soapy import library
from modem.io.samples.soapy.auto_gain import peak
from modem.io.samples.soapy.settings import RadioSettings
from modem.io.samples.soapy.stream import Stream
from modem.io.samples.stream import SampleSink

FULL_SCALE = 0.99  # drivers convert to integers without saturating, so that a peak at 1.0 changes sign
TAIL_SAMPLES = 64  # the fewest zeros that end a burst; some radios hold their last sample
DRAIN_MARGIN_SECONDS = 0.3  # for a driver's queue: closing discards it, and few report when it is empty
MAX_DRAIN_SECONDS = 10.0
STATUS_SECONDS = 0.05
_SWITCH_INTERVAL_S = 0.0002  # beside a decoding thread, each write would wait 5 ms for the GIL, and the radio run dry
_PLUTO_FAILURE = 3  # SoapyPlutoSDR returns a log level for a failed push, which reads as three samples written


class RadioSink(SampleSink):
    live = True
    clocked = True

    def __init__(self, stream: Stream, radio: RadioSettings) -> None:
        super().__init__()
        self.counters = stream.events
        self._stream = stream
        self._radio = radio
        self._block_samples = radio.block_samples or stream.mtu
        self._burst_samples = 0  # sent since the burst began
        self._settled = False
        self._idled = True  # since the radio's status was last read
        self._on_air_until = self._status_due = 0.0
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))
        atexit.register(self.close)

    @property
    def backlog_s(self) -> float:
        return max(self._on_air_until - time.monotonic(), 0.0)

    def ready(self, timeout_s: float) -> bool:
        self._stream.check_other_direction()
        if not self._stream.connected:
            self._burst_samples, self._settled = 0, False
            return self._stream.reconnect(timeout_s)
        return True

    def write(self, samples: ComplexArray, frame_starts: Sequence[int] = ()) -> None:
        samples = self._limited(np.ascontiguousarray(samples, np.complex64))
        if self.ready(len(samples) / self._stream.rate_hz) and len(samples) and not self._burst_samples:
            lead_in_ms = self._radio.lead_in_ms + (0 if self._settled else self._radio.settle_ms)
            self._settled = True
            self._send(np.zeros(round(lead_in_ms * 1e-3 * self._stream.rate_hz), np.complex64))
        if unsent := self._send(samples):
            self.counters["radio_samples_unsent"] += unsent

    def end_burst(self) -> None:
        """Pad to whole blocks: a HackRF ignores the flag, and sends nothing until its buffer is full."""
        if self._burst_samples:
            padding = TAIL_SAMPLES + -(self._burst_samples + TAIL_SAMPLES) % self._block_samples
            self._send(np.zeros(padding, np.complex64), library.END_BURST)
            self._burst_samples, self._idled = 0, True

    def close(self) -> None:
        atexit.unregister(self.close)
        try:
            self.end_burst()
            if self._stream.connected:
                time.sleep(min(max(self._on_air_until + DRAIN_MARGIN_SECONDS - time.monotonic(), 0), MAX_DRAIN_SECONDS))
                self._count_status()
        finally:
            self._stream.close()

    def _limited(self, samples: ComplexArray) -> ComplexArray:
        if peak(samples) <= FULL_SCALE:
            return samples
        limited = np.nan_to_num(samples.view(np.float32)).clip(-FULL_SCALE, FULL_SCALE).view(np.complex64)
        self.counters["radio_samples_clipped"] += int(np.count_nonzero(limited != samples))
        return limited

    def _send(self, samples: ComplexArray, last_flags: int = 0) -> int:
        """Returns how many samples were left when the radio went away."""
        stream = self._stream
        while len(samples) and stream.connected:
            # Some drivers end the burst after a partial write too, so the flag waits for a piece that fits.
            flags = last_flags if len(samples) <= TAIL_SAMPLES else 0
            piece = samples[:-TAIL_SAMPLES] if last_flags and not flags else samples
            count = stream.write(piece, flags)
            if count == _PLUTO_FAILURE and self._pluto_failed(len(piece)):
                stream.disconnect("it refused a buffer")
                break
            samples = samples[count:]
            self._burst_samples += count
            self._on_air_until = max(self._on_air_until, time.monotonic()) + count / stream.rate_hz
        if time.monotonic() >= self._status_due:
            self._count_status()
        return len(samples)

    def _count_status(self) -> None:
        """A HackRF knows nothing of bursts, and calls the silence between them an underflow."""
        self._stream.count_status(ignore_underflow=self._idled and self._stream.device.driver_key == "HackRF")
        self._idled = self._burst_samples < 2 * self._block_samples
        self._status_due = time.monotonic() + STATUS_SECONDS

    def _pluto_failed(self, offered: int) -> bool:
        """A true count of three is all that was offered, or all that its buffer had room for."""
        room = self._stream.mtu - self._burst_samples % self._stream.mtu
        return self._stream.device.driver_key == "PlutoSDR" and min(offered, room) != _PLUTO_FAILURE
