"""The channel across subcarriers, as a few dozen taps: echoes can lie only in and around the prefix.

The band is folded about its centre, into the sums and differences of opposite subcarriers. An echo is then a cosine
and a sine, so the basis is real, which halves the work and the memory that it reads.
"""

from functools import cache

import numpy as np

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, kernel

# In transform lengths. The preamble's comb tells delays apart only within a quarter of one.
_EARLIEST, _PAST_PREFIX, _LONGEST_PREFIX = -1 / 64, 1 / 36, 5 / 32
_SHORTEST_PREFIX = 9 / 128  # an echo far past a shorter one is still mostly signal, and worth estimating
_WEAKEST_MODE = 0.02  # of the strongest singular value; what is left out lies over 45 dB down
_ROOT_HALF = np.float32(0.5**0.5)


@cache
def delay_basis(grid: Numerology) -> RealArray:
    """Orthonormal rows that span every such channel, shape (taps, subcarriers), each as narrow in delay as can be.

    Unlike an FFT's bins they have no error at the band's edges. Like them, they put most channels into few taps.
    """
    latest = min(max(float(grid.prefix), _SHORTEST_PREFIX), _LONGEST_PREFIX) + _PAST_PREFIX
    delays = np.linspace(_EARLIEST, latest, int(2 * grid.subcarriers * (latest - _EARLIEST)) + 16)
    angles = 2 * np.pi * np.outer(delays, grid.frequencies[grid.subcarriers // 2 :])
    echoes = np.hstack([np.cos(angles), np.sin(angles)])
    strengths, shapes = np.linalg.eigh(echoes @ echoes.T)
    kept = strengths > _WEAKEST_MODE**2 * strengths[-1]
    shapes, modes = shapes[:, kept], shapes[:, kept].T @ echoes / np.sqrt(strengths[kept, None])
    _, narrowest = np.linalg.eigh(shapes.T * delays @ shapes)
    return np.ascontiguousarray(narrowest.T @ modes, np.float32)


@kernel
def to_taps(responses: ComplexArray, basis: RealArray) -> ComplexArray:
    """Each row's coordinates in the basis."""
    size, half = basis.shape[1], basis.shape[1] // 2
    taps = np.empty((len(responses), len(basis)), np.complex64)
    reals, imags = np.empty(size, np.float32), np.empty(size, np.float32)
    for row in range(len(responses)):
        for k in range(half):
            above, below = responses[row, half + k], responses[row, half - 1 - k]
            reals[k], imags[k] = above.real + below.real, above.imag + below.imag
            reals[half + k], imags[half + k] = below.imag - above.imag, above.real - below.real
        for tap in range(len(basis)):
            real = imag = ZERO
            for n in range(size):
                real += reals[n] * basis[tap, n]
                imag += imags[n] * basis[tap, n]
            taps[row, tap] = complex(real * _ROOT_HALF, imag * _ROOT_HALF)
    return taps


@kernel
def from_taps(taps: ComplexArray, basis: RealArray) -> ComplexArray:
    size, half = basis.shape[1], basis.shape[1] // 2
    responses = np.empty((len(taps), size), np.complex64)
    for row in range(len(taps)):
        reals, imags = np.zeros(size, np.float32), np.zeros(size, np.float32)
        for tap in range(len(basis)):
            real, imag = taps[row, tap].real * _ROOT_HALF, taps[row, tap].imag * _ROOT_HALF
            if real != 0 or imag != 0:
                for n in range(size):
                    reals[n] += real * basis[tap, n]
                    imags[n] += imag * basis[tap, n]
        for k in range(half):
            responses[row, half + k] = complex(reals[k] + imags[half + k], imags[k] - reals[half + k])
            responses[row, half - 1 - k] = complex(reals[k] - imags[half + k], imags[k] + reals[half + k])
    return responses
