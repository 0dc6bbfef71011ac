"""The channel emulator as a daemon: samples in, impaired samples out."""

import logging

import numpy as np

from modem.air.frame import frame_layout
from modem.air.header import MAX_PACKET_BYTES
from modem.channel import Channel, Impairments
from modem.config import Config
from modem.dsp.arrays import ComplexArray
from modem.io.runtime.clock import SampleClock
from modem.io.runtime.daemon import Daemon, Summary
from modem.io.runtime.status import format_counters
from modem.io.runtime.stop import POLL_S
from modem.io.samples.stream import SampleSink, SampleSource
from modem.units import to_db

CHECK_BLOCKS = 1500  # of signal, before the input is judged: several of the longest frames
MAX_LEVEL_ERROR_DB = 2.5  # the wrong number of transmit antennas gives 3 dB
CATCH_UP_SPEED = 1.25  # times real time, which a receiver with some headroom follows without a queue
SLEEP_ERROR_S = 2e-4  # a sleep that ends so much too late does not lower that speed

logger = logging.getLogger(__name__)


class ChannelDaemon(Daemon):
    """It passes losses on, but not frame starts, which a receiver would not get from the air either.

    A radio's samples come evenly. With `smooth`, so do these: a stall before the output is made up gradually.
    """

    def __init__(
        self, config: Config, impairments: Impairments, source: SampleSource, sink: SampleSink, *,
        seed: int | None, smooth: bool = False,
    ) -> None:  # fmt: skip
        super().__init__(config.sample_rate_hz, live=source.live or sink.live)
        self._config, self._impairments = config, impairments
        self.source, self.sink = source, sink
        self._channel = Channel(config, impairments, seed=seed)
        self._speed_limit = SampleClock(CATCH_UP_SPEED * config.sample_rate_hz, SLEEP_ERROR_S) if smooth else None
        self._blocked = self._checked = False
        self._signal_samples, self._signal_energy = 0, 0.0
        self._samples_lost = self._samples_out = 0

    @property
    def samples_out(self) -> int:
        return self._samples_out

    def step(self) -> None:
        self._blocked = not self.sink.ready(POLL_S)
        if self._blocked:
            return
        try:
            chunk = self.source.read(POLL_S)
        except EOFError:
            self.done = True
            return
        if chunk is None:
            return
        if chunk.lost:
            self._samples_lost += chunk.lost
            self.sink.skip(chunk.lost)
        samples = self._channel.process(chunk.samples, chunk.frame_starts)
        if self._speed_limit:
            self._speed_limit.wait()
            self._speed_limit.advance(len(samples))
        self.sink.write(samples)
        self.samples += len(chunk.samples)
        self._samples_out += len(samples)
        if not self._checked:
            self._measure(chunk.samples)

    def finish(self, *, interrupted: bool) -> None:
        self.sink.end_burst()
        if not self._checked and self._signal_samples:
            self._check_input()

    def describe(self) -> str:
        events = {"frames_drawn": self._channel.frames_drawn, "samples_lost": self._samples_lost, **self._counters()}
        parts = [f"{self.signal_seconds:.1f} s of signal", *format_counters(events)]
        return ", ".join(parts + ["waiting for a receiver"] * self._blocked)

    def summary(self) -> Summary:
        return {
            "signal_seconds": self.signal_seconds,
            "samples_lost": self._samples_lost,
            "sample_rate_hz": self.sample_rate_hz,
            "cpu_seconds": self.cpu_seconds,
            "counters": self._counters(),
        }

    def _counters(self) -> dict[str, int]:
        return dict(self.source.counters + self.sink.counters)

    def _measure(self, samples: ComplexArray) -> None:
        """Silence is left out. One antenna may be silent while the other sends at the whole power."""
        if energy := float(np.vdot(samples, samples).real):
            self._signal_energy += energy
            self._signal_samples += int(np.count_nonzero(samples if samples.ndim == 1 else samples[:, 0]))
        if self._signal_samples >= CHECK_BLOCKS * self._config.numerology.block_samples:
            self._check_input()

    def _check_input(self) -> None:
        """Two mistakes give a plausible but wrong channel, so each gets a warning."""
        self._checked = True
        longest_frame = frame_layout(self._config.numerology, "qpsk-1/2", MAX_PACKET_BYTES).samples
        if self._impairments.block_fading and self._channel.frames_drawn <= 1 and self._signal_samples > longest_frame:
            logger.warning(
                "block fading sees no frame starts, so the channel never changes."
                " Give the transmitter --gap-us 100, or end its ZeroMQ address with ?tags=1."
            )
        error_db = to_db(self._signal_energy / self._signal_samples / self._config.signal_power)
        if self._impairments.snr_db is not None and abs(error_db) > MAX_LEVEL_ERROR_DB:
            logger.warning(
                "the input is at %.1f dBFS, but the noise is set against %.1f dBFS, so the SNR is off by %+.1f dB."
                " Give the channel the transmitter's --backoff-db and --diversity.",
                error_db - self._config.backoff_db,
                -self._config.backoff_db,
                error_db,
            )
