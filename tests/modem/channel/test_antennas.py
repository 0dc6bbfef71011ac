"""The emulator with two transmit antennas and several receive antennas."""

import itertools

import numpy as np
import pytest

from modem.channel import Channel, Impairments
from modem.config import Config
from modem.errors import InputError

FRAME = 140  # samples: just over a block, so that each gets a draw of its own


def channel(num_tx, num_rx, seed=1, **impairments):
    diversity = "alamouti" if num_tx == 2 else "none"
    config = Config(sample_rate_hz=1.92e6, subcarriers=72, backoff_db=0, diversity=diversity, num_rx=num_rx)
    return Channel(config, Impairments(**impairments), seed=seed)


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def gains(num_rx, frames=1500, **impairments):
    """[frame, link] at zero frequency. In each frame, the two transmit antennas take turns."""
    sent = np.tile(np.repeat(np.eye(2), FRAME // 2, axis=0), (frames, 1))
    heard = channel(2, num_rx, block_fading=True, **impairments).process(sent, range(0, len(sent), FRAME))
    return heard.reshape(frames, FRAME, num_rx)[:, [50, 120]].transpose(0, 2, 1).reshape(frames, -1)


@pytest.mark.parametrize(("correlation", "doppler_hz"), [(0, 0), (0.7, 0), (0.7, 5), (1, 0)])
def test_links_have_a_gain_of_one_and_the_kronecker_correlation(correlation, doppler_hz):
    drawn = gains(3, correlation=correlation, doppler_hz=doppler_hz)
    receive, transmit = (correlation ** abs(np.subtract.outer(range(n), range(n))) for n in (3, 2))
    np.testing.assert_allclose(drawn.T @ drawn.conj() / len(drawn), np.kron(receive, transmit), atol=0.09)


@pytest.mark.parametrize(
    ("imbalance", "amplitudes"),
    [
        ({"tx_imbalance_db": 20}, [1, 0.1, 1, 0.1, 1, 0.1]),
        ({"tx_imbalance_db": -200}, [0, 1, 0, 1, 0, 1]),
        ({"rx_imbalance_db": 200}, [1, 1, 0, 0, 0, 0]),
        ({"rx_imbalance_db": -20}, [0.1, 0.1, 1, 1, 1, 1]),
    ],
    ids=str,
)
def test_an_imbalance_weakens_its_antennas_alone(imbalance, amplitudes):
    np.testing.assert_allclose(gains(3, 5, **imbalance), gains(3, 5) * amplitudes, atol=1e-6)


def test_each_antenna_has_the_set_noise_and_none_of_anothers():
    heard = channel(1, 4, snr_db=10, rx_imbalance_db=200).process(np.zeros(40_000))
    np.testing.assert_allclose(heard.T @ heard.conj() / len(heard), 0.1 * 128 / 72 * np.eye(4), atol=0.004)


def test_added_antennas_leave_a_seeds_first_link_as_it_was():
    sent, impairments = noise(3000), {"doppler_hz": 300, "snr_db": 10, "cfo_hz": 500, "pulse_rate_hz": 1e3}
    heard = channel(2, 4, **impairments).process(np.c_[sent, 0 * sent])
    assert (heard.shape, heard.dtype, heard.flags.c_contiguous) == ((3000, 4), np.complex64, True)
    np.testing.assert_allclose(heard[:, 0], channel(1, 1, **impairments).process(sent), atol=1e-5)


def test_every_antenna_hears_the_same_interference_at_another_phase():
    heard = channel(1, 3, neighbour_hz=0).process(np.zeros(1000))
    turns = heard[:, 1:] / heard[:, :1]
    np.testing.assert_allclose(turns, np.tile(turns[0] / abs(turns[0]), (1000, 1)), atol=1e-4)
    assert abs(turns[0] - 1).min() > 0.1


def test_a_gap_is_where_both_antennas_are_silent():
    sent, emulator = noise(3000, 2), channel(2, 1, block_fading=True)
    sent[500:600, 0] = sent[1000:1100, 1] = sent[2000:2004] = 0
    emulator.process(sent)
    assert emulator.frames_drawn == 2


def test_the_output_does_not_depend_on_the_cuts():
    impairments = {"doppler_hz": 300, "clock_ppm": 500, "snr_db": 10, "cfo_hz": 900, "correlation": 0.5, "adc_bits": 12}
    sent, cut = noise(5000, 2), channel(2, 2, **impairments)
    cuts = sorted([0, 0, len(sent), *np.random.default_rng(1).integers(len(sent), size=60)])
    heard = [cut.process(sent[start:stop]) for start, stop in itertools.pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate(heard), channel(2, 2, **impairments).process(sent))


@pytest.mark.parametrize(("num_tx", "shape"), [(2, (100,)), (2, (2, 100)), (1, (100, 2))])
def test_samples_of_other_antennas_are_refused(num_tx, shape):
    with pytest.raises(InputError, match="shape"):
        channel(num_tx, 2).process(np.zeros(shape))
