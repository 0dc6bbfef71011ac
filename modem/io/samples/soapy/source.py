"""Samples from a radio. A thread of its own reads them, so that the radio never waits on decoding."""

import atexit
import threading
import time
from collections import Counter
from contextlib import closing

from modem.errors import OcdmError
from modem.io.samples.soapy import stream as streams
from modem.io.samples.soapy.auto_gain import AutoGain
from modem.io.samples.soapy.device import Device
from modem.io.samples.soapy.pump import Pump
from modem.io.samples.soapy.rate_meter import RateMeter
from modem.io.samples.stream import Chunk, SampleSource

COUNTERS_SECONDS = 0.05


class RadioSource(SampleSource):
    live = True

    def __init__(self, stream: streams.Stream) -> None:
        super().__init__()
        self._stream = stream
        self._pump = Pump(stream)
        self.read_seconds = self._pump.slot_samples / stream.rate_hz
        self.frequency_hz = stream.centre_hz
        self._meter = RateMeter(stream.rate_hz, self.counters)
        self._auto_gain = AutoGain(2 * self.read_seconds) if stream.chain.gain.auto else None
        self._counters_due = 0.0
        self._failure: Exception | None = None
        self._closed = False
        self._reader = threading.Thread(target=self._run, name="radio reader", daemon=True)
        self._reader.start()
        atexit.register(self.close)

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = self._pump.take(timeout_s)
        if chunk is None or chunk.lost or chunk.arrived >= self._counters_due:
            self._collect_counters()
        if self._stream.connected and self._stream.device.lost:
            self._pump.interrupt()
        if chunk is None:
            if self._failure:
                raise self._failure
            return None
        self._meter.add(chunk.lost + len(chunk.samples), chunk.arrived)
        if self._auto_gain:
            self._auto_gain.observe(chunk.samples, chunk.arrived)
            self._step_gain(between_frames=False)
        return chunk

    def between_frames(self) -> None:
        self._step_gain(between_frames=self._pump.caught_up)  # with a backlog, the hint is about the past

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

    def _run(self) -> None:
        try:
            with closing(self._stream) as stream:
                while not self._closed:
                    if not stream.connected:
                        stream.reconnect(0.1)
                    elif self._pump.run(streams.STALL_SECONDS):
                        stream.check_other_direction()
                    else:
                        stream.disconnect()
        except Exception as error:
            self._failure = error

    def _collect_counters(self) -> None:
        self._counters_due = time.monotonic() + COUNTERS_SECONDS
        self.counters |= self._pump.events() + Counter(dict(self._stream.events))  # the reader may add a name meanwhile

    def _step_gain(self, *, between_frames: bool) -> None:
        """Of gains by stage the last one moves, since drivers switch amplifiers on when they spread a number."""
        step_db = self._auto_gain and self._auto_gain.take_step_db(time.monotonic(), between_frames=between_frames)
        if not (step_db and self._stream.connected):
            return
        stages = self._stream.chain.gain.stages_db
        try:
            with Device.lock:  # so that the reader cannot close the radio meanwhile
                if self._stream.connected and self._stream.tuner.step_gain(stages[-1][0] if stages else None, step_db):
                    self.counters["radio_gain_changes"] += 1
        except OcdmError:
            self._stream.events["radio_errors"] += 1
