"""Any number of antennas, reduced to the diagonal model: MRC over receive antennas, after the paper's section III-E."""

import numpy as np

from modem.air.ports import PortCode
from modem.dsp.arrays import ComplexArray, RealArray, Rows
from modem.dsp.compiled import ONE, kernel, power, scaled, subkernel
from rx.equalization.values import Observation
from rx.estimation.values import Csi


def combine(received: ComplexArray, csi: Csi, rows: Rows, code: PortCode) -> Observation:
    """The observation of some rows of `received[antenna, row, k]`. The estimate's own error counts as noise."""
    noise = csi.noise_var, csi.noise_weight, csi.block_noise, csi.error
    return Observation(*combine_rows(received, csi.response, *noise, rows, *code))


@kernel
def combine_rows(
    received: ComplexArray, response: ComplexArray, noise_var: RealArray, weight: RealArray, block_noise: RealArray,
    error: RealArray, rows: Rows, ramps: ComplexArray, alamouti: bool | np.bool_,
) -> tuple[ComplexArray, RealArray]:  # fmt: skip
    shape = len(rows), received.shape[2]
    matched, gain = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    if alamouti:
        _alamouti(received, response, rows, noise_var, weight, block_noise, error, matched, gain)
    else:
        _mrc(received, response, rows, ramps, noise_var, weight, block_noise, error, matched, gain)
    return matched, gain


@subkernel
def _precisions(noise_var: float, weight: RealArray, extra: float, out: RealArray) -> None:
    """1 / (noise_var / weight[k] + extra)."""
    for k in range(len(out)):
        out[k] = weight[k] / (noise_var + extra * weight[k])


@subkernel
def _mrc(
    received: ComplexArray, response: ComplexArray, rows: Rows, ramps: ComplexArray, noise_var: RealArray,
    weight: RealArray, block_noise: RealArray, error: RealArray, matched: ComplexArray, gain: RealArray,
) -> None:  # fmt: skip
    """With cyclic delay diversity the two ports act as the one channel H0 + ramp H1."""
    size = received.shape[2]
    precisions, both = np.empty(size, np.float32), np.empty(size, np.complex64)
    for index in range(len(rows)):
        for antenna in range(len(received)):
            row = rows[index]
            values, channel = received[antenna, row], response[antenna, 0, row]
            if len(ramps) > 1:
                for k in range(size):
                    both[k] = channel[k] + ramps[1, k] * response[antenna, 1, row, k]
                channel = both
            extra = block_noise[antenna, row] + error[antenna, row]
            _precisions(noise_var[antenna], weight[antenna], extra, precisions)
            for k in range(size):
                matched[index, k] += scaled(values[k] * channel[k].conjugate(), precisions[k])
                gain[index, k] += power(channel[k]) * precisions[k]


@subkernel
def _alamouti(
    received: ComplexArray, response: ComplexArray, rows: Rows, noise_var: RealArray, weight: RealArray,
    block_noise: RealArray, error: RealArray, matched: ComplexArray, gain: RealArray,
) -> None:  # fmt: skip
    """Subcarriers k and l = k + 1 give Y[k] = H0[k] a - H1[k] conj(b) and Y[l] = H0[l] b + H1[l] conj(a).

    The matched filter parts a and b only if the channel is the same on both. What is left, `cross`, is removed by the
    Schur complement of their 2 x 2 Gram matrix, with the other symbol taken as noise of unit power.
    """
    size = received.shape[2]
    precisions = np.empty(size, np.float32)
    for index in range(len(rows)):
        cross, sums, gains = np.zeros(size // 2, np.complex64), matched[index], gain[index]
        for antenna in range(len(received)):
            row = rows[index]
            values, first, second = received[antenna, row], response[antenna, 0, row], response[antenna, 1, row]
            extra = block_noise[antenna, row] + error[antenna, row]
            _precisions(noise_var[antenna], weight[antenna], extra, precisions)
            for pair in range(size // 2):
                k, n = 2 * pair, 2 * pair + 1
                low, high = scaled(values[k], precisions[k]), scaled(values[n], precisions[n])
                sums[k] += low * first[k].conjugate() + high.conjugate() * second[n]
                sums[n] += high * first[n].conjugate() - low.conjugate() * second[k]
                gains[k] += precisions[k] * power(first[k]) + precisions[n] * power(second[n])
                gains[n] += precisions[n] * power(first[n]) + precisions[k] * power(second[k])
                cross[pair] += scaled(second[n] * first[n].conjugate(), precisions[n])
                cross[pair] -= scaled(second[k] * first[k].conjugate(), precisions[k])
        for pair in range(size // 2):
            k, n = 2 * pair, 2 * pair + 1
            a, b, over_a, over_b = sums[k], sums[n], ONE / (gains[k] + ONE), ONE / (gains[n] + ONE)
            sums[k] = a - scaled(cross[pair] * b.conjugate(), over_b)
            sums[n] = b - scaled(cross[pair] * a.conjugate(), over_a)
            gains[k] = max(gains[k] - power(cross[pair]) * over_b, np.float32(0))
            gains[n] = max(gains[n] - power(cross[pair]) * over_a, np.float32(0))
