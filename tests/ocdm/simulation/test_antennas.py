import numpy as np
import pytest

from modem.mcs import DIVERSITIES
from ocdm import Impairments, System, simulate
from ocdm.simulation.antennas import observe
from tests.support.air import gaussian


def send_qpsk(scheme, snr, blocks=2, draws=200_000):
    """Each subcarrier stands for one draw of flat Rayleigh fading."""
    rng = np.random.default_rng(1)
    symbols = (rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (blocks, draws)) / 2**0.5).astype(np.complex64)
    return symbols, observe(symbols, gaussian(rng, 1, 1 + (scheme != "none"), draws) * snr**0.5, scheme, 7)


@pytest.mark.parametrize("ebn0_db", [0, 5, 10])
def test_uncoded_alamouti_matches_the_closed_form(ebn0_db):
    """It is maximal-ratio combining of two branches, each with half the energy."""
    ebn0 = 10 ** (ebn0_db / 10)
    symbols, seen = send_qpsk("alamouti", 2 * ebn0)
    ber = np.mean(np.sign(seen.matched.view(np.float32)) != np.sign(symbols.view(np.float32)))
    branch = (1 - np.sqrt(ebn0 / (2 + ebn0))) / 2
    assert ber == pytest.approx(branch**2 * (3 - 2 * branch), rel=0.06)


@pytest.mark.parametrize("scheme", DIVERSITIES)
def test_every_scheme_is_the_diagonal_model_at_the_same_total_power(scheme):
    symbols, seen = send_qpsk(scheme, snr=10, blocks=3, draws=50_000)
    assert seen.gain.mean() == pytest.approx(10, rel=0.02)
    noise = (seen.matched - seen.gain * symbols) / np.sqrt(seen.gain)
    assert np.mean(abs(noise) ** 2, axis=1) == pytest.approx([1, 1, 1], rel=0.02)


def test_cyclic_delay_is_a_shift_of_half_a_block_in_time():
    rng = np.random.default_rng(2)
    blocks, responses = gaussian(rng, 1, 16), gaussian(rng, 2, 16)
    delayed = np.fft.fft(np.roll(np.fft.ifft(blocks), 8, axis=1))
    seen = observe(blocks, responses[None] * 1e4, "cdd", 7)
    on_air = (responses[0] * blocks + responses[1] * delayed) / 2**0.5
    assert seen.matched / np.sqrt(seen.gain) / 1e4 == pytest.approx(abs(on_air) * blocks / abs(blocks), abs=1e-3)


def test_a_second_antenna_steepens_the_curve(tmp_path):
    """On one Rayleigh tap, 8 dB divides the FER by at most 6.3 with one antenna, and by up to 40 with two."""
    (tmp_path / "flat.txt").write_text("0, 0\n")
    flat = Impairments(profile=str(tmp_path / "flat.txt"))
    falls = {}
    for scheme in DIVERSITIES:
        low, high = simulate(
            System(impairments=flat, diversity=scheme, packet_size=30), [6, 14], frames=3000, workers=1
        )
        falls[scheme] = low.fer / high.fer
    assert 4 < falls["none"] < 7
    assert min(falls["alamouti"], falls["cdd"]) > 12
