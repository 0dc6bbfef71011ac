"""The channel as the preamble shows it, which is all that the header has to go by."""

import numpy as np

from modem.air.numerology import PREAMBLE_PERIODS
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, kernel, power, scaled
from rx.estimation.delay import from_taps, to_taps
from rx.estimation.noise import MIN_NOISE


@kernel
def observe_header(
    blocks: ComplexArray, preamble: ComplexArray, basis: RealArray, trust: RealArray
) -> tuple[ComplexArray, RealArray, float]:
    """`blocks` are the preamble's and then the header's. Gives the two halves of an `Observation`, and the SNR."""
    count, size = preamble.shape
    raw, between_lines = np.zeros((1, size), np.complex64), ZERO
    for row in range(count):
        for k in range(size):
            raw[0, k] += scaled(blocks[row, k] * preamble[row, k].conjugate(), trust[k] / np.float32(count))
            between_lines += power(blocks[row, k]) * trust[k] * np.float32(power(preamble[row, k]) == 0)
    noise_var = max(between_lines / (count * size * (1 - 1 / PREAMBLE_PERIODS)), MIN_NOISE)

    taps = to_taps(raw, basis)
    for tap in range(taps.shape[1]):
        taps[0, tap] *= max(1 - 1.5 * noise_var / count / (power(taps[0, tap]) + 1e-30), 0.0)
    response = from_taps(taps, basis)[0]

    header = blocks[count:]
    matched, gain = np.empty_like(header), np.empty(header.shape, np.float32)
    for row in range(len(header)):
        for k in range(size):
            precision = trust[k] / np.float32(noise_var)
            matched[row, k] = scaled(header[row, k] * response[k].conjugate(), precision)
            gain[row, k] = power(response[k]) * precision
    return matched, gain, gain.sum() / gain.size
