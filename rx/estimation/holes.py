"""What the blanker's holes do to a block.

A gain w[n] with the mean g scales the block by g, and spreads the rest over all subcarriers as inter-carrier
interference (ICI). Once the decoder has a belief, that ICI can be rebuilt and cancelled.
"""

import numpy as np

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from rx.estimation.values import Reception

_LEAST_KEPT = 1e-6  # a block with less is an erasure: even all its subcarriers together then say nothing


def kept_in_rows(reception: Reception) -> RealArray | None:
    """The blanker's gain within each row's FFT window, shape (antennas, rows, n); None if it took nothing."""
    window, grid = reception.window, reception.layout.numerology
    if window.kept is None:
        return None
    rows, at = reception.layout.rows, reception.sync.row_start(grid, 0) - window.origin
    kept = window.kept[:, at : at + rows * grid.block_samples].reshape(len(window.kept), rows, -1)
    return kept[:, :, grid.prefix_samples :]


def restore_level(received: ComplexArray, kept: RealArray) -> None:
    """Divides each row by g, in place."""
    received /= _mean_gain(kept)[:, :, None]


def hole_noise(kept: RealArray, doubt: RealArray, power: RealArray) -> RealArray:
    """[antenna, row]: the ICI that is left, (1 / g - 1) times the power of what is still in doubt."""
    return (np.reciprocal(_mean_gain(kept)) - 1) * doubt * power[:, None]


def cancel_ici(grid: Numerology, received: ComplexArray, expected: ComplexArray, kept: RealArray) -> None:
    """Subtracts F (w / g - 1) F^H `expected` from `received`, in place. Both are [antenna, row, subcarrier]."""
    holed = (kept < 1).any(axis=2)
    spectra = np.zeros((np.count_nonzero(holed), grid.fft_size), np.complex64)
    spectra[:, grid.frequencies] = expected[holed]
    ripple = kept[holed] / _mean_gain(kept)[holed][:, None] - 1
    received[holed] -= np.fft.fft(ripple * np.fft.ifft(spectra))[:, grid.frequencies]


def _mean_gain(kept: RealArray) -> RealArray:
    return np.maximum(kept.mean(axis=2), np.float32(_LEAST_KEPT))
