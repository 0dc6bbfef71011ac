import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modem.air.numerology import MAX_OFFSET_SUBCARRIERS, Numerology
from rx.frontend.decimator import Decimator

PAPER = [Numerology(5.76e6 * factor) for factor in (1, 2, 3, 4, 6, 7, 16, 41)]
OTHERS = [Numerology(30.72e6), Numerology(23.04e6, 600), Numerology(61.44e6, 1200), Numerology(7.68e6, 144)]
NARROW_GUARD = [Numerology(3.84e6, 72), Numerology(23.04e6, 72), Numerology(23.04e6, 328)]


def name(numerology):
    return f"{numerology.subcarriers} by {numerology.oversampling}"


def decimated(numerology, samples, cuts=(), decimator=None):
    samples = np.asarray(samples, np.complex64).reshape(len(samples), -1)
    decimator = decimator or Decimator(numerology, samples.shape[1])
    out, made = np.zeros((samples.shape[1], decimator.room(len(samples)) + 1), np.complex64), 0
    for piece in np.split(samples, sorted(cuts)):
        made += decimator.run(piece, out, made)
    return out[:, :made]


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def response(numerology):
    """The gain at each half subcarrier, measured with an impulse at each input phase, and those frequencies."""
    factor, size = numerology.oversampling, 2 * numerology.fft_size
    impulse_response = np.zeros(size, complex)
    for phase in range(factor):
        out = decimated(numerology, np.arange(size // 2) == size // 4 + phase)[0]
        impulse_response[np.arange(len(out)) * factor - size // 4 - phase] = out
    return np.fft.fft(impulse_response), np.fft.fftfreq(size, 2 / size)


@pytest.mark.parametrize("numerology", PAPER + OTHERS + NARROW_GUARD, ids=name)
def test_the_band_passes_with_no_delay_and_nothing_aliases_into_it(numerology):
    gains, frequencies = response(numerology)
    edge = numerology.subcarriers / 2 + (2 if numerology in NARROW_GUARD else MAX_OFFSET_SUBCARRIERS)
    size = numerology.baseband.fft_size
    in_band, lands_in_band = abs(frequencies) <= edge, abs((frequencies + size / 2) % size - size / 2) <= edge
    np.testing.assert_allclose(gains[in_band], 1, atol=3e-3)
    assert abs(gains[lands_in_band & ~in_band]).max(initial=0) < 10 ** (-64.9 / 20)


@pytest.mark.parametrize("numerology", PAPER + OTHERS + NARROW_GUARD, ids=name)
def test_a_frames_tail_pushes_its_last_block_out(numerology):
    out = decimated(numerology, np.ones(numerology.block_samples + numerology.tail_samples))
    assert out.shape[1] >= numerology.baseband.block_samples


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.sampled_from(PAPER + NARROW_GUARD), st.integers(1, 4), st.lists(st.integers(0, 9000) | st.integers(0, 99)))
def test_neither_cuts_nor_other_antennas_nor_an_earlier_stream_change_a_bit(numerology, antennas, cuts):
    samples, decimator = noise(9000, antennas), Decimator(numerology, antennas)
    decimated(numerology, samples[:777], decimator=decimator)
    decimator.restart()
    alone = [decimated(numerology, column.copy())[0] for column in samples.T]
    np.testing.assert_array_equal(decimated(numerology, samples, cuts, decimator), alone)


@pytest.mark.parametrize("numerology", PAPER[:4], ids=name)
@pytest.mark.parametrize("absurd", [np.nan, np.inf, -1e30, 1e-30])
def test_absurd_samples_become_zero_and_spoil_nothing_out_of_reach(numerology, absurd):
    spoilt, clean, factor = noise(3000), noise(3000), numerology.oversampling
    spoilt[1200:1800] = complex(absurd, absurd)
    out, expected = decimated(numerology, spoilt, range(0, 3000, 61))[0], decimated(numerology, clean)[0]
    distance = abs(np.arange(len(out)) * factor - 1499.5) - 300
    reach = Decimator(numerology).reach
    assert np.isfinite(out).all()
    assert not out[distance < -reach].any()
    np.testing.assert_array_equal(out[distance > reach], expected[distance > reach])


def test_a_buffer_without_room_is_refused():
    with pytest.raises(IndexError):
        Decimator(Numerology()).run(noise(400, 1), np.zeros((1, 100), np.complex64), 0)
