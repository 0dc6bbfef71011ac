"""Which frames a station sends: those that its peer can read, and that help."""

import pytest

from modem.air.numerology import Numerology
from modem.mcs import MCS
from ocdm.link.rate import RateAdviser, frame_capacity
from ocdm.link.wire import Frame, Modes
from tests.support.link import Air, as_heard, make_station

DATA = Frame(b"data", "qpsk-1/2", 0, 0)


def connected(**settings):
    air = Air(make_station(1000, ip=False, **settings), make_station(2000, ip=False))
    air.run(0.3)
    return air


def modes_sent(air, size, **run):
    air.sent[0].clear()
    air.put(0, [bytes(size)])
    air.run(0.06, **run)
    return [frame.modes for frame in air.sent[0] if frame.payload]


def test_calls_are_plain_and_then_two_antennas_send_and_long_payloads_are_interleaved():
    air = connected(diversity="cdd")
    assert [air.sent[0][index].modes for index in (0, -1)] == [Modes(), Modes("cdd")]
    assert modes_sent(air, 60) == [Modes("cdd")]
    assert modes_sent(air, 3000) == [Modes("cdd", "frame")]


def test_a_new_peer_is_not_taken_to_read_what_the_old_one_could():
    station = connected(diversity="cdd").stations[0]
    station.hear(as_heard(make_station(3000, ip=False).next_frame(9), capabilities=0), 9)
    assert station.next_frame(9).modes == Modes()


def test_the_sender_takes_dense_pilots_when_asked_but_a_first_repeat_stays_fit_to_combine():
    air = connected(mcs="64qam-3/4")

    def fast_fading(sender, frame):
        if frame.payload:
            air.stations[1].adviser.observe(as_heard(frame, doppler_hz=9000))
        return [(1 - sender, 0, not frame.payload or frame.modes.pilots == "dense")]

    assert [modes.pilots for modes in modes_sent(air, 3000, fate=fast_fading)] == ["normal", "normal", "dense"]
    assert air.received[1] == [bytes(3000)]


def test_dense_pilots_follow_the_doppler_spread_without_flapping():
    adviser, asked = RateAdviser(), []
    for doppler_hz, frames in (70, 30), (1000, 1), (300, 30), (1000, 3), (300, 30), (70, 5):
        for _ in range(frames):
            adviser.observe(as_heard(DATA, doppler_hz=doppler_hz))
        asked.append(adviser.fast_fading)
    assert asked == [False, False, False, True, True, False]


def test_the_advice_counts_every_receiving_antenna():
    one, two = RateAdviser(), RateAdviser()
    one.observe(as_heard(DATA, snr_db=10))
    two.observe(as_heard(DATA, snr_db=10, antenna_snr_db=(10, 10)))
    assert (one.advice, two.advice) == ("16qam-1/2", "16qam-3/4")


@pytest.mark.parametrize("mcs", MCS)
def test_dense_pilots_make_a_frame_no_longer_for_a_ping_to_wait_behind(mcs):
    payload = bytes(frame_capacity(Numerology(), mcs, "dense"))
    assert Frame(payload, mcs, 0, 0, modes=Modes("alamouti", "frame", "dense")).airtime_s(Numerology()) < 0.005
