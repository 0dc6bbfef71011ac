"""The transmit daemon: packets in, paced samples out."""

import itertools
import logging
import math
from collections import Counter

import numpy as np

from modem.config import Config
from modem.dsp.arrays import ComplexArray
from modem.io.packets import PacketSource
from modem.io.runtime.clock import STEP_S, SampleClock
from modem.io.runtime.daemon import Daemon, Summary
from modem.io.runtime.status import format_counters
from modem.io.runtime.stop import POLL_S
from modem.io.samples.stream import SampleSink
from tx.transmitter import Transmitter

END_MARKS = 2  # empty frames after a live byte stream, so that its receiver ends even if the last packet is lost
CLOSING_BLOCKS = 2  # of zeros after a burst, which push its last frame through every echo and filter on its way
BATCH_LAG_S, BATCH_S = 0.01, 0.002  # this far behind the clock, a write holds this much signal, and not STEP_S
CLOSING_WAIT_S = 1.0  # for a receiver to take the end of a run that was stopped

logger = logging.getLogger(__name__)


class TxDaemon(Daemon):
    """In `realtime` it keeps the sample clock, and sends zeros while idle, unless the sink is a radio with its own.

    Only a stream that has an end is flagged `first`, which tells a receiver to expect a `last`.
    """

    def __init__(
        self,
        config: Config,
        source: PacketSource,
        sink: SampleSink,
        *,
        realtime: bool,
        gap_us: float = 0.0,
        packets: int | None = None,
    ) -> None:
        super().__init__(config.sample_rate_hz, live=realtime or source.live or sink.live)
        self.source, self.sink = source, sink
        self._transmitter = Transmitter(config)
        self._clock = SampleClock(config.sample_rate_hz) if realtime and not sink.clocked else None
        self._limit = packets
        self._finite = source.byte_stream or packets is not None
        self._gap = round(gap_us * 1e-6 * config.sample_rate_hz)
        self._closing = CLOSING_BLOCKS * config.numerology.block_samples
        silence = max(math.ceil(STEP_S * config.sample_rate_hz), self._closing)
        self._zeros = np.zeros((silence, config.num_tx) if config.num_tx > 1 else silence, np.complex64)
        self._gap_left = 0
        self._next_payload: bytes | None = None
        self._exhausted = self._blocked = False
        self.packets_sent = self.bytes_sent = 0

    def step(self) -> None:
        self._blocked = not self.sink.ready(POLL_S)
        if self._blocked or self._gap_left:
            self.source.collect()
            self._gap_left -= 0 if self._blocked else self._write_silence(self._gap_left)
            return
        if self._clock:
            self._clock.wait(lead_s=STEP_S)  # a packet does not wait for the silence sent before it
        payload = self._next_payload or self._read(max(self._clock.ahead_s, 0.0) if self._clock else POLL_S)
        if payload:
            self._send(payload)
        elif self._exhausted:
            self._end_stream([], marks=1)
        elif self._clock:
            self._write_silence(len(self._zeros))

    def finish(self, *, interrupted: bool) -> None:
        if cut_short := self.source.byte_stream and not self._at_end:
            logger.warning("stopped before the end of the input, after %d bytes", self.bytes_sent)
        if not self.done and self.packets_sent and self.sink.ready(CLOSING_WAIT_S):
            self._end_stream([], marks=int(self._finite and not interrupted and not cut_short))
        self.sink.end_burst()

    def describe(self) -> str:
        parts = [f"{self.packets_sent:,} packets", f"{self.signal_seconds:.1f} s of signal"]
        parts += filter(None, [self.source.describe_backlog()])
        return ", ".join(parts + format_counters(self._counters()) + ["waiting for a receiver"] * self._blocked)

    def summary(self) -> Summary:
        return {
            "packets_sent": self.packets_sent,
            "bytes_sent": self.bytes_sent,
            "signal_seconds": self.signal_seconds,
            "slipped_seconds": self._clock.slipped_s if self._clock else 0.0,
            "sample_rate_hz": self.sample_rate_hz,
            "cpu_seconds": self.cpu_seconds,
            "counters": self._counters(),
        }

    def _counters(self) -> dict[str, int]:
        limited = Counter(clipped_samples=int(self._transmitter.clipped_samples))
        return dict(self.source.counters + self.sink.counters + limited)

    def _read(self, timeout_s: float) -> bytes | None:
        try:
            return self.source.read(timeout_s)
        except EOFError:
            self._exhausted = True
            return None

    def _send(self, payload: bytes) -> None:
        """One write: the frame, those that may share the write, and whatever must follow them at once."""
        frames = [self._frame(payload)]
        room = self._write_samples() - len(frames[0])
        while self._next_payload and room > 0:
            frames.append(self._frame(self._next_payload))
            room -= len(frames[-1])
        if self._at_end:
            self._end_stream(frames, marks=0)
            return
        idle = self._next_payload is None
        if not idle and self.source.unread():
            self._next_payload = None
        zeros = self._zeros[: max(self._gap, self._closing * idle)]
        self._gap_left = max(self._gap - len(zeros), 0)
        self._write_frames(frames, zeros)
        if idle and not self._clock:
            self.sink.end_burst()

    @property
    def _at_end(self) -> bool:
        return self._exhausted or self.packets_sent == self._limit

    def _frame(self, payload: bytes) -> ComplexArray:
        """It reads a packet ahead, to know whether this is the last."""
        first = self._finite and not self.packets_sent
        self.packets_sent += 1
        self.bytes_sent += len(payload)
        self._next_payload = None if self._at_end else self._read(0.0)
        return self._transmitter.transmit(payload, first=first, last=self._at_end)

    def _write_samples(self) -> float:
        """A write to a socket takes waiting packets until it is this long: each message wakes every daemon after it."""
        if self._gap or self.sink.clocked or not (self._clock or self.sink.live):
            return 0.0
        on_time = self._clock and self._clock.ahead_s >= -BATCH_LAG_S
        return (STEP_S if on_time else BATCH_S) * self.sample_rate_hz

    def _end_stream(self, frames: list[ComplexArray], marks: int) -> None:
        """All in one write, because the receiver may leave as soon as it has the last frame."""
        if (frames or marks) and self.source.byte_stream and self.sink.live:
            marks += END_MARKS
        seq, first = self._transmitter.seq, not self.packets_sent
        frames += [self._transmitter.transmit(b"", seq=seq, first=first, last=True, repeat=n) for n in range(marks)]
        self._write_frames(frames, self._zeros[: self._closing])
        self.done = True

    def _write_frames(self, frames: list[ComplexArray], zeros: ComplexArray) -> None:
        starts = list(itertools.accumulate(map(len, frames), initial=0))[:-1]
        self._write(frames[0] if len(frames) == 1 and not len(zeros) else np.concatenate([*frames, zeros]), starts)

    def _write_silence(self, most: int) -> int:
        if self._clock:
            self._clock.wait()
        zeros = self._zeros[:most]
        self._write(zeros, [])
        return len(zeros)

    def _write(self, samples: ComplexArray, frame_starts: list[int]) -> None:
        self.sink.write(samples, frame_starts)
        self.samples += len(samples)
        if self._clock:
            on_time = not self._clock.slipped_s
            self._clock.advance(len(samples))
            if on_time and self._clock.slipped_s:
                logger.warning(
                    "behind the clock: this machine is too slow or too busy, or the receiver has paused."
                    " Running slower, without loss; a lower --sample-rate takes less work."
                )
