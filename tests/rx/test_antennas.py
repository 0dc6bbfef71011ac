"""Diversity and receive combining, through the whole receiver."""

from dataclasses import replace

import numpy as np
import pytest
from tolerances import QPSK

from ocdm import Impairments, System, simulate
from tests.support.air import SLOW, delivered, noise, over_the_air, payloads, receive

TWO = replace(SLOW, num_rx=2)


@pytest.mark.parametrize(
    ("settings", "doppler_hz", "ebn0_db"),
    [
        ({"diversity": "alamouti"}, 0, 7.1), ({"diversity": "cdd"}, 0, 7.5), ({"num_rx": 2}, 0, 3.9),
        ({"diversity": "alamouti", "num_rx": 2}, 0, 3.1), ({"num_rx": 4}, 0, 1),
        ({"interleave": "frame"}, 300, 7.2), ({"interleave": "frame", "pilots": "dense"}, 1000, 7.5),
    ],
    ids=str,
)  # fmt: skip
def test_few_frames_are_lost_where_one_antenna_and_plain_frames_lose_many(settings, doppler_hz, ebn0_db):
    """Plain frames lose 3% at 7.5 dB and 5% at 7.1 dB in block fading, and over 10% of the long ones."""
    impairments, frames = Impairments(block_fading=not doppler_hz, doppler_hz=doppler_hz), 150 if doppler_hz else 1000
    system = System(
        config=replace(SLOW, **settings), impairments=impairments, packet_size=1500 if doppler_hz else None,
        mode="full", random_cfo=True,
    )  # fmt: skip
    assert simulate(system, ebn0_db, frames=frames, workers=1)[0].errors <= 0.01 * frames + 2


def tone(count, power):
    return power**0.5 * np.exp(0.7j * np.arange(count))


@pytest.mark.parametrize(
    "other",
    [
        pytest.param(lambda good: 0 * good, id="dead"),
        pytest.param(lambda good: noise(len(good), 1e-6), id="unplugged"),
        pytest.param(lambda good: noise(len(good), 100), id="noisy"),
        pytest.param(lambda good: good + tone(len(good), 100), id="a tone"),
        pytest.param(lambda good: noise(len(good), 100) * (np.arange(len(good)) % 1777 < 300), id="bursts"),
    ],
)
def test_a_bad_antenna_is_no_worse_than_none(other):
    good = over_the_air(payloads(150), snr_db=6, block_fading=True, cfo_hz=7e4)
    alone = len(delivered(receive(good)))
    assert 100 < alone < 148
    assert len(delivered(receive(np.c_[other(good), good], TWO))) >= alone - 2


@pytest.mark.parametrize("diversity", ["alamouti", "cdd"])
@pytest.mark.parametrize("imbalance_db", [-200, 200])
def test_a_frame_decodes_with_either_transmit_antenna_unplugged(diversity, imbalance_db):
    trial = QPSK.configured(diversity=diversity, mcs="16qam-1/2").impaired(profile="etu", block_fading=True, snr_db=28)
    assert trial.impaired(tx_imbalance_db=imbalance_db).lost(20) == 0


@pytest.mark.parametrize("size", [1, 100, 1500])
@pytest.mark.parametrize(
    "settings",
    [
        {"diversity": "alamouti"}, {"diversity": "cdd", "num_rx": 3}, {"interleave": "frame", "pilots": "dense"},
        {"diversity": "alamouti", "num_rx": 2, "interleave": "frame", "waveform": "ofdm"},
        {"diversity": "alamouti", "subcarriers": 72, "sample_rate_hz": 1.92e6, "pilots": "dense", "waveform": "dfts"},
    ],
    ids=str,
)  # fmt: skip
def test_no_mode_has_a_floor(settings, size):
    trial = replace(QPSK, size=size).configured(mcs="64qam-3/4", **settings)
    assert trial.impaired(profile="etu", doppler_hz=70, snr_db=35).lost(30) == 0


def test_each_antennas_snr_is_measured():
    packets = receive(over_the_air(payloads(20), TWO, profile="awgn", snr_db=15, rx_imbalance_db=9), TWO)
    assert np.mean([packet.antenna_snr_db for packet in packets], axis=0) == pytest.approx([15, 6], abs=0.4)
