from collections import Counter

import pytest

from modem.air.frame import frame_layout
from modem.air.header import MAX_PACKET_BYTES
from modem.air.numerology import Numerology
from modem.mcs import MCS
from ocdm.link.rate import THRESHOLDS_DB, RateAdviser, frame_capacity, sturdiest_fit
from ocdm.link.wire import Frame
from tests.support.link import Air, as_heard, make_station


def follow(adviser, frames, snr_db, works=MCS, iterations=1, late=False):
    """How often a sender that obeys the advice uses each MCS, where only those in `works` get through."""
    used = Counter()
    for _ in range(frames):
        used[mcs := adviser.advice] += 1
        adviser.observe(as_heard(Frame(b"data", mcs, 0, 0, b""), mcs in works, snr_db, iterations), late)
    return used


@pytest.mark.parametrize(
    ("snr_db", "mcs"), [(-5, "qpsk-1/2"), (7, "qpsk-3/4"), (11, "16qam-1/2"), (16, "16qam-3/4"), (25, "64qam-3/4")]
)
def test_advice_follows_the_snr_within_a_few_frames_from_either_side(snr_db, mcs):
    for before_db in 0, 30:
        adviser = RateAdviser()
        follow(adviser, 100, before_db)
        follow(adviser, 6, snr_db)
        assert adviser.advice == mcs


@pytest.mark.parametrize("best", THRESHOLDS_DB)
def test_it_settles_on_the_fastest_mcs_that_works_when_the_snr_misleads(best):
    works = {"qpsk-1/2", best} | {mcs for mcs in MCS if THRESHOLDS_DB[mcs] < min(THRESHOLDS_DB[best], 12)}
    adviser = RateAdviser()
    follow(adviser, 300, 30, works)
    assert follow(adviser, 1000, 30, works)[best] > 880
    follow(adviser, 200, 30)
    assert adviser.advice == "64qam-3/4"


def test_many_iterations_lower_the_advice_before_any_frame_is_lost():
    seeing, blind = RateAdviser(), RateAdviser(use_iterations=False)
    assert "16qam-3/4" in follow(seeing, 20, 20, iterations=5)
    assert "16qam-3/4" not in follow(blind, 20, 20, iterations=5)


def test_a_receiver_that_falls_behind_asks_for_less_only_if_that_saves_iterations():
    assert "16qam-3/4" in follow(RateAdviser(), 20, 24, iterations=2, late=True)
    assert "16qam-3/4" not in follow(RateAdviser(), 20, 24, iterations=1, late=True)


def test_the_sender_obeys_and_a_fixed_mcs_does_not():
    for fixed, expected in (None, "64qam-3/4"), ("qpsk-3/4", "qpsk-3/4"):
        air = Air(make_station(1000, mcs=fixed), make_station(2000))
        air.run(0.3)
        air.put(0, [bytes(1500)] * 2)
        air.run(0.02)
        assert next(frame for frame in air.sent[0] if frame.payload).mcs == expected


@pytest.mark.parametrize("mcs", MCS)
def test_a_full_frame_is_short_and_wastes_no_block(mcs):
    grid = Numerology()
    capacity = frame_capacity(grid, mcs)
    samples = frame_layout(grid, mcs, capacity, True).samples
    assert samples / grid.sample_rate_hz < 0.005
    assert capacity == MAX_PACKET_BYTES or frame_layout(grid, mcs, capacity + 1, True).samples > samples


def test_a_short_payload_goes_at_a_sturdier_mcs():
    assert sturdiest_fit(Numerology(), "64qam-3/4", 60) == "qpsk-1/2"
    assert sturdiest_fit(Numerology(), "64qam-3/4", 3000) == "64qam-3/4"
