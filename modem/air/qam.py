"""Gray QAM of unit mean power: bits to symbols, and both soft directions.

Bits lie in planes, shape (bits per symbol, symbols). Even planes make the real part and odd ones the imaginary;
the first of each is the sign. With s = 1 - 2 * bit, an axis of 64-QAM is s0 * (4 - s1 * (2 - s2)), of 16-QAM
s0 * (2 - s1), and of QPSK s0. Everywhere an LLR is log P(0) / P(1), and a soft bit is the mean of s.
"""

from typing import Any

import numpy as np

from modem.dsp.arrays import ByteArray, ComplexArray, RealArray
from modem.dsp.compiled import ONE, TWO, ZERO, inline, kernel

_FOUR, _SIX = np.float32(4), np.float32(6)


@inline
def _unit(bits_per_symbol: int) -> Any:
    """Half the distance between neighbouring points."""
    return np.float32(np.sqrt(1.5 / (2**bits_per_symbol - 1)))


@inline
def _moments(soft: RealArray, axis: int, symbol: int) -> Any:
    """Mean and mean square of one axis, in units, for independent bits."""
    mean = square = ONE
    if len(soft) == 6:
        mean, square = _fold(TWO, soft[axis + 4, symbol], mean, square)
        mean, square = _fold(_FOUR, soft[axis + 2, symbol], mean, square)
    elif len(soft) == 4:
        mean, square = _fold(TWO, soft[axis + 2, symbol], mean, square)
    return soft[axis, symbol] * mean, square


@inline
def _fold(centre: Any, soft_bit: Any, mean: Any, square: Any) -> Any:
    return centre - soft_bit * mean, centre * centre - TWO * centre * soft_bit * mean + square


@kernel
def soft_symbols(soft: RealArray, means: ComplexArray, variances: RealArray) -> None:
    """Each symbol's mean and variance from its soft bits (eqs. 3 and 4)."""
    unit = _unit(len(soft))
    means, variances = means.reshape(-1), variances.reshape(-1)
    for symbol in range(len(means)):
        real, real_square = _moments(soft, 0, symbol)
        imag, imag_square = _moments(soft, 1, symbol)
        means[symbol] = complex(unit * real, unit * imag)
        variances[symbol] = max(unit * unit * (real_square - real * real + imag_square - imag * imag), ZERO)


@kernel
def map_bits(bits: ByteArray, symbols: ComplexArray) -> None:
    """Certain bits are the soft bits plus and minus one."""
    soft = np.empty(len(bits), np.float32)
    for place in range(len(bits)):
        soft[place] = ONE - TWO * np.float32(bits[place])
    soft_symbols(soft.reshape(-1, symbols.size), symbols, np.empty(symbols.shape, np.float32))


@inline
def _past(value: Any, boundary: Any) -> Any:
    """How far `value` lies outside plus and minus `boundary`, with its sign."""
    return max(value - boundary, ZERO) + min(value + boundary, ZERO)


@inline
def _demap_axis(value: Any, weight: Any, llrs: RealArray, axis: int, symbol: int) -> None:
    # A sign's LLR grows steeper at each decision boundary. Folding the axis makes the next bit a sign too.
    if len(llrs) == 6:
        llrs[axis, symbol] = weight * (value + _past(value, TWO) + _past(value, _FOUR) + _past(value, _SIX))
        value, axis = _FOUR - abs(value), axis + 2
    if len(llrs) >= 4:
        llrs[axis, symbol] = weight * (value + _past(value, TWO))
        value, axis = TWO - abs(value), axis + 2
    llrs[axis, symbol] = weight * value


@kernel
def demap(estimates: ComplexArray, precisions: RealArray, llrs: RealArray) -> None:
    """Max-log LLRs of unbiased estimates whose error variances are 1 / `precisions` (eq. 7, with our sign)."""
    unit = _unit(len(llrs))
    estimates, precisions = estimates.reshape(-1), precisions.reshape(-1)
    for symbol in range(len(estimates)):
        weight = _FOUR * unit * unit * precisions[symbol]
        _demap_axis(estimates[symbol].real / unit, weight, llrs, 0, symbol)
        _demap_axis(estimates[symbol].imag / unit, weight, llrs, 1, symbol)


def nearest_points(estimates: ComplexArray, bits_per_symbol: int) -> ComplexArray:
    """Hard decisions: the points whose bits are the signs of the LLRs."""
    llrs, points = np.empty((bits_per_symbol, estimates.size), np.float32), np.empty_like(estimates)
    demap(estimates, np.ones(estimates.shape, np.float32), llrs)
    map_bits((llrs < 0).view(np.uint8).ravel(), points)
    return points
