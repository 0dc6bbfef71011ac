import numpy as np
import pytest

from modem.io.runtime import clock
from modem.io.runtime.clock import MAX_LAG_S, PacedSource, SampleClock
from modem.io.samples.stream import Chunk, SampleSource
from tests.support.fake_time import FakeTime


@pytest.fixture
def time(monkeypatch):
    monkeypatch.setattr(clock, "time", fake := FakeTime())
    return fake


def test_the_clock_does_not_drift_past_four_billion_samples(time):
    pace, began = SampleClock(23.04e6), time.now
    for _ in range(5000):
        pace.advance(1_000_001)
        pace.wait()
        time.sleep(1e-4)  # every sleep is a little too long
    assert time.now - began == pytest.approx(5000 * 1_000_001 / 23.04e6, abs=2e-4)
    assert pace.slipped_s == 0


def test_a_long_stall_is_given_up_and_not_made_up_in_a_burst(time):
    pace = SampleClock(1000)
    pace.advance(1000)
    time.sleep(5)
    pace.advance(0)
    assert (pace.slipped_s, pace.ahead_s) == pytest.approx((4 - MAX_LAG_S, -MAX_LAG_S))


def test_a_recording_plays_whole_and_takes_its_own_time(time):
    class Ramp(SampleSource):
        def read(self, timeout_s):
            return Chunk(np.arange(2500, dtype=np.complex64), 0.0, 7, [3, 2100])

        def close(self):
            pass

    source, began = PacedSource(Ramp(), 1e6), time.now
    chunks = [source.read(1) for _ in range(3)]
    assert np.array_equal(np.concatenate([chunk.samples for chunk in chunks]), np.arange(2500))
    assert [(chunk.lost, chunk.frame_starts) for chunk in chunks] == [(7, [3]), (0, []), (0, [100])]
    assert [chunk.arrived - began for chunk in chunks] == pytest.approx([0, 1e-3, 2e-3])
