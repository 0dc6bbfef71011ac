"""Samples from a radio. A thread of its own reads them, so that the radio never waits on decoding."""

import atexit
import threading
import time
from collections import Counter
from contextlib import closing

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.errors import OcdmError
from modem.io.samples.soapy import stream as streams
from modem.io.samples.soapy.auto_gain import AutoGain
from modem.io.samples.soapy.pump import Block, Pump
from modem.io.samples.soapy.rate_meter import RateMeter
from modem.io.samples.stream import Chunk, SampleSource

COUNTERS_SECONDS = 0.05
POLL_SECONDS = 0.1  # how soon a reader that waits sees that it is closed


class RadioSource(SampleSource):
    live = True

    def __init__(self, stream: streams.Stream) -> None:
        super().__init__()
        self._stream = stream
        self._pump = Pump(stream)
        self.read_seconds = self._pump.slot_samples / stream.rate_hz
        self.frequency_hz = stream.centre_hz
        self._meter = RateMeter(stream.rate_hz, self.counters)
        self._started = stream.started
        self._turns = stream.radio.turns
        if self._turns:
            self._turns.read_s = self.read_seconds
        antennas = range(stream.antennas if stream.chain.gain.auto else 0)
        self._auto_gains = [AutoGain(2 * self.read_seconds) for _ in antennas]
        stream.interrupt = self._pump.interrupt
        self._counters_due = 0.0
        self._failure: Exception | None = None
        self._closed = False
        self._reader = threading.Thread(target=self._run, name="radio reader", daemon=True)
        self._reader.start()
        atexit.register(self.close)

    def read(self, timeout_s: float) -> Chunk | None:
        deadline = time.monotonic() + timeout_s
        while block := self._take(deadline - time.monotonic()):
            rows = self._audible(block)
            if not (rows.size or block.lost):
                continue
            if (full_scale := self._stream.device.quirks.full_scale) != 1:
                rows /= full_scale
            for auto_gain, samples in zip(self._auto_gains, rows, strict=False):
                auto_gain.observe(samples, block.arrived)
            self._step_gains(between_frames=False)
            return Chunk(rows[0] if len(rows) == 1 else np.stack(list(rows), axis=1), block.arrived, block.lost)
        return None

    def between_frames(self) -> None:
        self._step_gains(between_frames=self._pump.caught_up)  # with a backlog, the hint is about the past

    def close(self) -> None:
        if self._closed:
            return
        atexit.unregister(self.close)
        self._closed = True
        self._pump.interrupt()
        while self._pump.take(0):  # in case it waits on a full pipe
            pass
        self._reader.join(timeout=5)  # a Pluto's read ignores its timeout
        if not self._reader.is_alive():
            self._pump.close()
        self._collect_counters()

    def _take(self, timeout_s: float) -> Block | None:
        block = self._pump.take(timeout_s)
        if block is None or block.lost or block.arrived >= self._counters_due:
            self._collect_counters()
        if self._stream.connected and self._stream.device.lost:
            self._pump.interrupt()
        if block is None:
            if self._failure:
                raise self._failure
            return None
        if self._started < self._stream.started:  # it paused, for a turn or for the other direction to start
            self._meter.restart()
            if block.arrived > self._stream.started:
                self._started = self._stream.started
        self._meter.add(block.lost + block.rows.shape[1], block.arrived)
        return block

    def _audible(self, block: Block) -> ComplexArray:
        """Without what came while this station was sending or switching, which is its own echo."""
        if not self._turns:
            return block.rows
        rate_hz = self._stream.rate_hz
        began = block.on_air_until - block.rows.shape[1] / rate_hz
        start, end = self._turns.audible(began, block.on_air_until)
        return block.rows[:, round((start - began) * rate_hz) : round((end - began) * rate_hz)]

    def _run(self) -> None:
        try:
            with closing(self._stream) as stream:
                while not self._closed:
                    if not stream.connected:
                        stream.reconnect(POLL_SECONDS)
                        continue
                    with stream.claimed() as listening:
                        stalled = listening and not self._pump.run(streams.STALL_SECONDS)
                    if stalled:
                        stream.disconnect()
                    elif self._turns and not listening:
                        self._turns.wait_for_silence(POLL_SECONDS)
                    stream.check_other_direction()
        except Exception as error:
            self._failure = error

    def _collect_counters(self) -> None:
        self._counters_due = time.monotonic() + COUNTERS_SECONDS
        self.counters |= self._pump.events() + Counter(dict(self._stream.events))  # the reader may add a name meanwhile

    def _step_gains(self, *, between_frames: bool) -> None:
        if self._turns and self._turns.sending:
            return
        for antenna, auto_gain in enumerate(self._auto_gains):
            step_db = auto_gain.take_step_db(time.monotonic(), between_frames=between_frames)
            try:
                if step_db and self._stream.step_gain(antenna, step_db):
                    self.counters["radio_gain_changes"] += 1
            except OcdmError:
                self._stream.events["radio_errors"] += 1
