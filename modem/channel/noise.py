"""White Gaussian noise as a function of the sample's index, so that it does not depend on how a stream is cut.

Box-Muller on a SplitMix64 counter. Short series stand in for the logarithm and the sine, so the loop vectorises:
NumPy's generator alone would take a fifth of a core at 23.04 MS/s.
"""

from typing import Any

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import HALF, ONE, TWO, inline, kernel

_F, _U = np.float32, np.uint64


@inline
def _splitmix(counter: Any) -> Any:
    word = counter * _U(0x9E3779B97F4A7C15)
    word = (word ^ word >> _U(30)) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ word >> _U(27)) * _U(0x94D049BB133111EB)
    return word ^ word >> _U(31)


@inline
def _log(value: Any) -> Any:
    bits = _F(value).view(np.int32)
    mantissa = np.int32(bits & 0x7FFFFF | 0x3F800000).view(_F)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    square = ratio * ratio
    series = ONE + square * (_F(1 / 3) + square * (_F(1 / 5) + square * (_F(1 / 7) + square * _F(1 / 9))))
    return _F(np.int32(bits >> 23) - np.int32(127)) * _F(np.log(2)) + TWO * ratio * series


@inline
def _on_circle(half_angle: Any) -> Any:
    square = half_angle * half_angle
    sine = half_angle * (ONE - square * (_F(1 / 6) - square * (_F(1 / 120) - square * _F(1 / 5040))))
    cosine = ONE - square * (HALF - square * (_F(1 / 24) - square * (_F(1 / 720) - square * _F(1 / 40320))))
    return cosine * cosine - sine * sine, TWO * sine * cosine


@kernel
def add_noise(samples: ComplexArray, first_index: int, variance: float) -> None:
    """Streams whose indices are far apart are independent."""
    for n in range(len(samples)):
        word = _splitmix(_U(first_index + n))
        uniform = (_F(np.int32(word >> _U(33))) + HALF) * _F(2.0**-31)
        radius = np.sqrt(_F(variance) * abs(_log(uniform)))
        real, imag = _on_circle(_F(np.int32(word)) * _F(np.pi * 2.0**-32))
        samples[n] += complex(radius * real, radius * imag)
