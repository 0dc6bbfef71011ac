from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modem.io.samples.soapy.rate_meter import RateMeter


@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 999), st.floats(0, 3)), max_size=5), st.floats(-200e-6, 200e-6))
def test_a_reader_that_stalls_and_catches_up_is_not_taken_for_loss(stalls, clock_error):
    events, stalls, now = Counter(), dict(stalls), 0.0
    meter = RateMeter(1e6, events)
    for read in range(1500):
        now = max(now + 1e-4, (read + 1) * 0.01 * (1 + clock_error)) + stalls.get(read, 0)
        meter.add(10_000, now)
    assert not events["radio_samples_missing"]


def test_silent_loss_is_measured_and_announced_once(caplog):
    events = Counter()
    meter = RateMeter(1e6, events)
    for read in range(10_000):
        meter.add(8_000, read * 0.01)
    assert events["radio_samples_missing"] == pytest.approx(20e6, rel=0.05)
    assert caplog.text.count("delivers 800 kS/s, not 1 MS/s") == 1
