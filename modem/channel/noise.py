"""White Gaussian noise as a function of the sample's index, so that it does not depend on how a stream is cut.

Box-Muller on a SplitMix64 counter. Short series stand in for the logarithm and the sine, so the loop vectorises:
NumPy's generator alone would take a fifth of a core at 23.04 MS/s.
"""

from typing import Any

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import HALF, ONE, TWO, inline, kernel

_F, _U = np.float32, np.uint64
_GAMMA = _U(0x9E3779B97F4A7C15)
_RUN = 512  # samples at a time, to stay in the fastest cache


@inline
def _splitmix(word: Any) -> Any:
    """64 random bits for each state of the counter, which goes up in steps of `_GAMMA`."""
    word = (word ^ word >> _U(30)) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ word >> _U(27)) * _U(0x94D049BB133111EB)
    return word ^ word >> _U(31)


@inline
def _log(value: Any) -> Any:
    """The exponent times log 2, plus the mantissa's series 2 artanh((m - 1) / (m + 1))."""
    bits = _F(value).view(np.int32)
    mantissa = np.int32(bits & 0x7FFFFF | 0x3F800000).view(_F)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    square = ratio * ratio
    series = ONE + square * (_F(1 / 3) + square * (_F(1 / 5) + square * (_F(1 / 7) + square * _F(1 / 9))))
    return _F(np.int32(bits >> 23) - np.int32(127)) * _F(np.log(2)) + TWO * ratio * series


@inline
def _on_circle(half_angle: Any) -> Any:
    """Cosine and sine of twice an angle within a quarter turn of zero, where Taylor's series are short."""
    square = half_angle * half_angle
    sine = half_angle * (ONE - square * (_F(1 / 6) - square * (_F(1 / 120) - square * _F(1 / 5040))))
    cosine = ONE - square * (HALF - square * (_F(1 / 24) - square * (_F(1 / 720) - square * _F(1 / 40320))))
    return cosine * cosine - sine * sine, TWO * sine * cosine


@kernel
def add_noise(samples: ComplexArray, first_index: int, variance: float) -> None:
    """Streams whose indices are far apart are independent.

    Each step is a short loop of its own. In one long loop, the processor would wait on one chain of results.
    """
    bits, values = np.empty((2, _RUN), np.int32), np.empty((3, _RUN), np.float32)
    state = _U(first_index) * _GAMMA
    for start in range(0, len(samples), _RUN):
        run = samples[start : start + _RUN]
        for n in range(len(run)):
            word = _splitmix(state)
            bits[0, n], bits[1, n] = word >> _U(33), word
            state += _GAMMA
        for n in range(len(run)):
            values[0, n] = _log((_F(bits[0, n]) + HALF) * _F(2.0**-31))
        for n in range(len(run)):
            values[1, n], values[2, n] = _on_circle(_F(bits[1, n]) * _F(np.pi * 2.0**-32))
        for n in range(len(run)):
            radius = np.sqrt(_F(variance) * abs(values[0, n]))
            run[n] += complex(radius * values[1, n], radius * values[2, n])
