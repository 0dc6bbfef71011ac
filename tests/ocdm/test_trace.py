"""A packet's trace, against the reference transmitter, a channel of known taps, and the paper's equations in full."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import ocdm
from tests.support import reference
from tests.support.air import noise

GRID = reference.Grid(size=384)
PAYLOAD = np.random.default_rng(0).bytes(600)  # two codewords
A = reference.spread(GRID, np.eye(GRID.subcarriers), "ocdm").T
BITS = np.array([[point >> bit & 1 for point in range(16)] for bit in range(4)])
POINTS = reference.qam(BITS, 4)
# Each antenna's taps, a sample apart, and its SNR for a channel of unit gain. The frame needs several iterations.
CASES = {
    "one antenna": ({}, [[0.6, 0, 0, 0.6j, 0, 0, 0, -0.5]], [9.2]),
    "two antennas, interleaved": ({"interleave": "frame"}, [[0.7, 0, 0.7j], [0.7, 0, 0.6j, 0.3]], [7.7, 4.7]),
}


def power(values, **options):
    return np.mean(abs(values) ** 2, **options)


class Frame:
    def __init__(self, modes, taps, snr_db):
        self.config = ocdm.Config(sample_rate_hz=5.76e6, num_rx=len(taps))
        blocks = reference.frame_blocks(GRID, PAYLOAD, "16qam-1/2", **modes)
        sent, self.blocks = np.pad(reference.unlimited_samples(GRID, blocks), 1000), blocks[2:]
        self.noise_var = 10 ** (-np.array(snr_db) / 10)
        powers = self.noise_var * self.config.signal_power * GRID.size / GRID.subcarriers
        heard = [np.convolve(sent, h)[: len(sent)] + noise(len(sent), powers[i], i) for i, h in enumerate(taps)]
        self.samples = np.squeeze(np.transpose(heard))
        self.response = np.array([np.fft.fft(h, GRID.size)[GRID.frequencies] for h in taps])
        self.packet = self.receive(trace=True)
        self.trace = self.packet.trace
        self.symbols = self.blocks[self.trace.data_rows] @ A.conj()

    def receive(self, **options):
        receiver = ocdm.Receiver(self.config, **options)
        (packet,) = receiver.process(self.samples) + receiver.flush()
        return packet


@pytest.fixture(scope="module", params=CASES)
def frame(request):
    with threadpool_limits(1):  # on a busy machine, threads make small matrices far slower
        yield Frame(*CASES[request.param])


def test_it_has_every_iteration_and_changes_nothing(frame):
    iterations, plain = frame.trace.iterations, frame.receive()
    assert len(iterations) == frame.packet.iterations > 1
    assert [each.decisions == PAYLOAD for each in iterations] == [False] * (len(iterations) - 1) + [True]
    assert plain.trace is None
    assert repr(plain) == repr(frame.packet)


def test_the_channel_is_that_of_the_taps_and_the_noise_is_what_it_leaves(frame):
    rows = frame.trace.data_rows
    for each in frame.trace.iterations:
        channel = each.channel[:, 0]
        gain = abs(channel) ** 2 / power(channel, axis=(1, 2), keepdims=True)
        true_gain = abs(frame.response[:, None]) ** 2 / power(frame.response, axis=1)[:, None, None]
        assert power(gain**0.5 - true_gain**0.5) < 0.01
        left = frame.trace.received[:, rows] - channel * frame.blocks[rows]
        assert each.noise_var.mean(axis=(1, 2)) == pytest.approx(power(left, axis=(1, 2)), rel=0.2)
        snr = power(channel, axis=(1, 2)) / each.noise_var.mean(axis=(1, 2))  # low, by the estimate's own error
        assert snr == pytest.approx(0.9 * power(frame.response, axis=1) / frame.noise_var, rel=0.12)


def test_the_first_observation_combines_the_antennas_by_their_noise(frame):
    first = frame.trace.iterations[0]
    channel, received = first.channel[:, 0], frame.trace.received[:, frame.trace.data_rows]
    np.testing.assert_allclose(first.observation.gain, (abs(channel) ** 2 / first.noise_var).sum(0), 1e-3, 1e-3)
    np.testing.assert_allclose(first.observation.matched, (channel.conj() * received / first.noise_var).sum(0), 0, 1e-3)


def test_symbols_and_variances_are_those_of_eqs_5_and_6_with_whole_matrices(frame):
    for each in frame.trace.iterations:
        (matched, gain), means = (part[-1] for part in each.observation), each.prior.means[-1]
        variance, gram = each.prior.variances[-1].mean(), A.conj().T * gain @ A
        inverse = np.linalg.inv(variance * gram + np.eye(len(A)))
        norm = np.diag(inverse @ gram).real
        np.testing.assert_allclose(
            each.symbols[-1], means + inverse @ (matched @ A.conj() - gram @ means) / norm, 0, 1e-3
        )
        np.testing.assert_allclose(each.variances[-1], 1 / norm - variance, 1e-3)
        np.testing.assert_allclose(each.prior.spectrum, each.prior.means @ A.T, 0, 1e-4)


def test_the_variances_and_the_evm_are_those_of_the_errors_against_what_was_sent(frame):
    first, *_, last = frame.trace.iterations
    for each in (first, last):
        assert each.variances.mean() == pytest.approx(power(each.symbols - frame.symbols), rel=0.15)
    assert power(last.prior.means - frame.symbols) < 0.1 * power(first.prior.means - frame.symbols)
    assert frame.packet.evm_db == pytest.approx(10 * np.log10(power(first.symbols - frame.symbols)), abs=0.01)


def test_the_llrs_are_those_of_a_search_of_the_constellation(frame):
    for each in frame.trace.iterations:
        costs = abs(each.symbols[..., None] - POINTS) ** 2 / each.variances[..., None]
        llrs = [costs[..., bits == 1].min(-1) - costs[..., bits == 0].min(-1) for bits in BITS]
        np.testing.assert_allclose(each.llrs, np.stack(llrs, -1), 1e-3, 1e-3)


def test_later_frames_do_not_write_over_it():
    transmitter, receiver = ocdm.Transmitter(), ocdm.Receiver(trace=True)
    (packet,) = receiver.process(transmitter.transmit(b"one")) + receiver.flush()
    (only,) = packet.trace.iterations
    arrays = [packet.trace.received, only.channel, only.symbols, only.llrs, *only.observation, *only.prior]
    before = [array.copy() for array in arrays]
    assert receiver.process(0.5j * transmitter.transmit(b"two")) + receiver.flush()
    np.testing.assert_equal(arrays, before)
