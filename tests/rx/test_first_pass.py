"""The first pass in one kernel gives what the stages give one by one."""

from dataclasses import replace

import pytest

from ocdm import Receiver
from rx.first_pass import FirstPass
from tests.support.air import SLOW, over_the_air, payloads

MEASURED = "snr_db", "cfo_hz", "evm_db", "doppler_hz"


@pytest.mark.parametrize(
    "settings",
    [
        {}, {"mcs": "64qam-3/4", "waveform": "ofdm"}, {"diversity": "alamouti", "num_rx": 2, "mcs": "16qam-1/2"},
        {"diversity": "cdd", "interleave": "frame", "pilots": "dense"}, {"subcarriers": 72, "sample_rate_hz": 1.92e6},
    ],
    ids=str,
)  # fmt: skip
def test_packets_are_the_same_with_a_trace_which_turns_it_off(settings, monkeypatch):
    config, outcomes, decode = replace(SLOW, **settings), [], FirstPass.decode
    monkeypatch.setattr(FirstPass, "decode", lambda *given: outcomes.append(decode(*given)) or outcomes[-1])
    sent = [payload for size in (1, 240, 1000) for payload in payloads(4, size)]
    samples = over_the_air(sent, config, snr_db=28, doppler_hz=100, cfo_hz=3e4, clock_ppm=20)
    quick, stepwise = (Receiver(config, trace=trace).process(samples) for trace in (False, True))
    assert 9 <= sum(outcome is not None for outcome in outcomes) <= len(sent)
    for one, other in zip(quick, stepwise, strict=True):
        assert [getattr(one, name) for name in MEASURED] == pytest.approx(
            [getattr(other, name) for name in MEASURED], rel=1e-3, abs=0.02
        )
        assert (one.payload, one.stop, one.iterations) == (other.payload, other.stop, other.iterations)
