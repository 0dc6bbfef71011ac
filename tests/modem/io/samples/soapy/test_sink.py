import numpy as np
import pytest

from modem.errors import OcdmError
from modem.io.samples.soapy import stream
from tests.support.radio import wait_until

TRANSMITTERS = ["narrow", "usrp-b2xx", "limesdr", "plutosdr", "hackrf", "bladerf2"]


def send(sink, *bursts):
    for burst in bursts:
        sink.write(burst)
        sink.end_burst()


def bursts_on(air):
    """The runs of samples that are not zero."""
    sent = air.sent()
    edges = np.flatnonzero(np.diff(sent != 0, prepend=False, append=False))
    return [sent[start:end] for start, end in edges.reshape(-1, 2)]


def steps(samples):
    """In 128ths, which every converter has."""
    return np.round(samples * 128).tolist()


@pytest.mark.parametrize("profile", TRANSMITTERS)
def test_a_lone_burst_leaves_whole_without_more_behind_it(bench, profile):
    send(bench.sink(profile), bench.signal(5000))
    assert list(map(steps, bursts_on(bench.air))) == [steps(bench.signal(5000))]


def test_a_hackrf_would_keep_that_burst_but_for_the_padding(bench):
    send(bench.sink("hackrf", radio={"block_samples": 1}), bench.signal(5000))
    assert not bursts_on(bench.air)


@pytest.mark.parametrize("profile", ["limesdr", "hackrf"])
def test_closing_in_the_middle_of_a_burst_sends_it_and_then_zeros(bench, profile):
    sink = bench.sink(profile)
    sink.write(bench.signal(1_000_000))
    sink.close()
    assert list(map(len, bursts_on(bench.air))) == [1_000_000]
    assert not bench.air.sent()[-64:].any()
    assert (bench.air.trace("tx", "discarded"), bench.air.trace("tx", "stream")[-1]) == (["0"], "closed")


@pytest.mark.parametrize(
    ("fault", "setting", "lengths"),
    [("lost_at_start", "settle_ms", [3000, 5000]), ("lost_each_burst", "lead_in_ms", [3000, 3000])],
)
def test_a_lead_in_saves_what_a_starting_transmitter_destroys(bench, fault, setting, lengths):
    for lead_in_ms, expected in ((0, lengths), (1.1, [5000, 5000])):
        sink = bench.sink(radio={"settle_ms": 0, "lead_in_ms": 0, setting: lead_in_ms}, **{fault: 2000})
        send(sink, bench.signal(5000), bench.signal(5000))
        assert list(map(len, bursts_on(bench.air))) == expected
        sink.close()


@pytest.mark.parametrize("profile", ["limesdr", "plutosdr", "hackrf", "bladerf2"])
def test_no_peak_changes_its_sign_in_a_converter_that_wraps(bench, profile):
    peaks = np.array([1 + 1j, -1.5 + 0.5j, 0.5 + 0.5j, complex(np.inf, -7), complex(np.nan, 0.5)], np.complex64)
    sink = bench.sink(profile)
    send(sink, peaks)
    limited = [0.99 + 0.99j, -0.99 + 0.5j, 0.5 + 0.5j, 0.99 - 0.99j, 0.5j]
    assert bursts_on(bench.air)[0] == pytest.approx(limited, abs=0.015)
    assert sink.counters["radio_samples_clipped"] == 4


def test_a_radio_that_holds_its_last_sample_is_silent_between_bursts(bench):
    sink = bench.sink(model="lime", radio={"lead_in_ms": 0, "block_samples": 1})
    for _ in range(3):
        send(sink, bench.signal(1020))
        wait_until(lambda: not sink.backlog_s)
    assert list(map(len, bursts_on(bench.air))) == [1020] * 3


@pytest.mark.parametrize("model", ["b210", "pluto", "bladerf"])
def test_partial_writes_zeros_and_timeouts_change_no_sample_and_no_flag(bench, model):
    bursts = [bench.signal(count) for count in (1, 3, 64, 4096, 4099, 30_000, 100)]
    sink = bench.sink(model=model, flaky=5, trace_bursts=1)
    send(sink, *bursts)
    assert list(map(steps, bursts_on(bench.air))) == list(map(steps, bursts))
    sent, ends = bench.air.sent(), list(map(int, bench.air.trace("tx", "end_burst")))
    assert [np.count_nonzero(piece) for piece in np.split(sent, ends)] == [*map(len, bursts), 0]
    assert sink.counters["radio_partial_writes"] and sink.counters["radio_timeouts"]
    assert not sink.counters["radio_disconnects"]


@pytest.mark.parametrize("profile", ["narrow", "plutosdr"])
def test_a_transmitter_that_is_unplugged_counts_it_and_resumes(bench, tmp_path, quick_to_give_up, profile):
    sink = bench.sink(profile, unplug=tmp_path / "out")
    (tmp_path / "out").touch()
    send(sink, bench.signal(5000))
    assert (sink.counters["radio_disconnects"], sink.counters["radio_samples_unsent"]) == (1, 5000)
    assert not sink.ready(0.1)
    (tmp_path / "out").unlink()
    wait_until(lambda: sink.ready(0.1))
    send(sink, bench.signal(700))
    assert list(map(len, bursts_on(bench.air))) == [700]


def test_a_transmitter_that_stays_away_ends_the_run(bench, tmp_path, quick_to_give_up, monkeypatch):
    monkeypatch.setattr(stream, "GIVE_UP_SECONDS", 0.1)
    sink = bench.sink(unplug=tmp_path / "out")
    (tmp_path / "out").touch()
    with pytest.raises(OcdmError, match="unplugged or has failed"):
        send(sink, bench.signal(10))
        wait_until(lambda: sink.ready(0.1))
