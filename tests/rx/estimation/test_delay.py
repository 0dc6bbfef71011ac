import numpy as np
import pytest

from modem.air.numerology import Numerology
from rx.estimation.delay import delay_basis, from_taps, to_taps


@pytest.mark.parametrize("subcarriers", [72, 288, 1200])
def test_taps_hold_any_echo_within_the_prefix_and_little_of_one_far_outside(subcarriers):
    grid = Numerology(sample_rate_hz=30.72e6, subcarriers=subcarriers)
    delays_s, basis = np.r_[np.linspace(0, 5e-6, 23), 30e-6], delay_basis(grid)
    echoes = np.exp(0.7j - 2j * np.pi * np.outer(delays_s, grid.frequencies * grid.spacing_hz)).astype(np.complex64)
    taps = to_taps(echoes, basis)
    shares = (abs(taps) ** 2).sum(axis=1) / subcarriers
    assert shares[:-1] == pytest.approx(1, abs=1e-3) and shares[-1] < 0.01
    assert (abs(from_taps(taps, basis) - echoes)[:-1] ** 2).mean(axis=1).max() < 1e-4
