import numpy as np
import pytest

from modem.air.waveform import Waveform


def dense(name, size):
    """OCDM is the DFT of the inverse discrete Fresnel transform, each written out as a matrix."""
    row, column = np.indices((size, size))
    dft = np.exp(-2j * np.pi * row * column / size) / np.sqrt(size)
    fresnel = np.exp(-1j * np.pi / 4 + 1j * np.pi * (row - column) ** 2 / size) / np.sqrt(size)
    return {"ofdm": np.eye(size), "dfts": dft, "ocdm": dft @ fresnel.conj().T}[name]


@pytest.mark.parametrize("name", ["ocdm", "ofdm", "dfts"])
@pytest.mark.parametrize(("blocks", "size"), [(1, 72), (3, 136), (7, 288)])
def test_both_directions_equal_the_dense_matrix(name, blocks, size):
    waveform, matrix = Waveform(name, size), dense(name, size)
    values = np.random.default_rng(size).standard_normal((blocks, 2 * size), np.float32).view(np.complex64)
    np.testing.assert_allclose(waveform.spread(values), values @ matrix.T, atol=1e-5)
    np.testing.assert_allclose(waveform.despread(values), values @ matrix.conj(), atol=1e-5)
