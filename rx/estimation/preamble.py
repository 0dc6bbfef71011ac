"""The channel as the preamble shows it, which is all that the header has to go by."""

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import PREAMBLE_PERIODS
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, kernel, power, scaled, subkernel
from rx.estimation.delay import from_taps, to_taps
from rx.estimation.noise import MIN_NOISE, beyond_chance

_SHRINKAGE = 1.5  # a tap under so many times its noise is taken to be zero


@kernel
def observe_header(
    blocks: ComplexArray, preamble: ComplexArray, basis: RealArray, weight: RealArray, matched: ComplexArray,
    gain: RealArray,
) -> NDArray[np.float64]:  # fmt: skip
    """Adds every antenna's look at the header to `matched` and `gain` (MRC), and returns each one's SNR.

    `blocks[antenna]` are the preamble's and then the header's.
    """
    count, size = preamble.shape
    response, snr = np.empty(size, np.complex64), np.empty(len(blocks))
    for antenna in range(len(blocks)):
        own = weight[antenna]
        noise_var = _estimate(blocks[antenna], preamble, basis, own, response)
        signal = _weighted_power(response, own)
        snr[antenna] = signal / noise_var
        for row in range(len(matched)):
            values = blocks[antenna, count + row]
            excess = beyond_chance(_weighted_power(values, own), signal + noise_var, size)
            precision = np.float32(1 / (noise_var + excess))
            for k in range(size):
                matched[row, k] += scaled(values[k] * response[k].conjugate(), own[k] * precision)
                gain[row, k] += power(response[k]) * own[k] * precision
    return snr


@subkernel
def _estimate(
    blocks: ComplexArray, preamble: ComplexArray, basis: RealArray, weight: RealArray, response: ComplexArray
) -> float:
    """Fills `response`, and returns the noise variance. Each block is weighted by the noise between its lines."""
    count, size = preamble.shape
    raw, taps, worth = np.zeros(size, np.complex64), np.empty(len(basis), np.complex64), 0.0
    for row in range(count):
        between_lines = ZERO
        for k in range(size):
            between_lines += power(blocks[row, k]) * weight[k] * np.float32(power(preamble[row, k]) == 0)
        precision = np.float32(1 / max(between_lines / (size * (1 - 1 / PREAMBLE_PERIODS)), MIN_NOISE))
        for k in range(size):
            raw[k] += scaled(blocks[row, k] * preamble[row, k].conjugate(), weight[k] * precision)
        worth += float(precision)
    to_taps(raw, basis, taps)
    for tap in range(len(taps)):
        taps[tap] = scaled(taps[tap], max(1 - _SHRINKAGE * worth / (power(taps[tap]) + 1e-30), 0.0) / worth)
    from_taps(taps, basis, response)
    return count / worth


@subkernel
def _weighted_power(values: ComplexArray, weight: RealArray) -> float:
    total = ZERO
    for k in range(len(values)):
        total += weight[k] * power(values[k])
    return float(total / len(values))
