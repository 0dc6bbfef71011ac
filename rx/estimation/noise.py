"""Noise that differs between subcarriers, and between blocks."""

from functools import cache

import numpy as np

from modem.dsp.arrays import ComplexArray, RealArray, frozen
from modem.dsp.compiled import ZERO, kernel, power, subkernel

MIN_NOISE = 1e-5  # against a signal of power 1: the SNR that the receiver reads is at most 50 dB
DAMAGED = 3.0  # a pilot with so many times the noise of the cleanest one is left out of the floor
_WINDOW = np.array([1, 2, 2, 2, 1], np.float32) / 8  # over subcarriers
_WINDOW_SAMPLES = 1 / float(_WINDOW @ _WINDOW)
_SUBCARRIER_SIGMAS = 4.5  # by which a subcarrier's noise must stand out; then about one in a frame does by chance
_BLOCK_SIGMAS = 6.0  # the same for a block, where chance should never do it


@cache
def white(antennas: int, subcarriers: int) -> RealArray:
    """The `noise_weight` of white noise."""
    return frozen(np.ones((antennas, subcarriers)), np.float32)


@kernel
def noise_floors(pilot_noise: RealArray) -> tuple[RealArray, bool]:
    """Each antenna's mean over its undamaged pilots, and whether all are undamaged."""
    floors, are_even = np.empty(len(pilot_noise), np.float32), True
    for antenna in range(len(pilot_noise)):
        own, least, total, count = pilot_noise[antenna], np.inf, 0.0, 0
        for index in range(len(own)):
            least = min(least, own[index])
        for index in range(len(own)):
            if own[index] <= DAMAGED * least:
                total, count = total + own[index], count + 1
        floors[antenna], are_even = total / count, are_even and count == len(own)
    return floors, are_even


def noise_shape(residuals: RealArray, rows: int, notch_mask: RealArray) -> tuple[float, RealArray]:
    """One antenna's noise floor, and its `noise_weight`: 1 unless a subcarrier's noise is higher than chance explains.

    `residuals` are mean powers over so many `rows`. Where `notch_mask` is 0, so is the weight.
    """
    cover = np.maximum(np.convolve(notch_mask, _WINDOW, "same"), 1e-3)
    local, samples = np.convolve(residuals * notch_mask, _WINDOW, "same") / cover, rows * _WINDOW_SAMPLES
    usable = local[notch_mask > 0]
    median = float(np.partition(usable, len(usable) // 2)[len(usable) // 2]) if len(usable) else 0.0
    floor = max(median / (1 - 1 / (3 * samples)), MIN_NOISE)  # the mean of a gamma distribution, from its median
    loud = local > floor * (1 + _SUBCARRIER_SIGMAS / samples**0.5)
    return floor, (notch_mask * np.where(loud, floor / np.maximum(local, floor), 1)).astype(np.float32)


@subkernel
def beyond_chance(measured: float, expected: float, subcarriers: int) -> float:
    """A block's excess power, or 0 if chance explains it. On a Rayleigh channel its relative variance is 2 / N."""
    return measured - expected if measured > expected * (1 + _BLOCK_SIGMAS * np.sqrt(2 / subcarriers)) else 0.0


@kernel
def block_noise(
    misfit: ComplexArray, doubt: RealArray, response: ComplexArray, error: RealArray, noise_var: RealArray,
    weight: RealArray,
) -> RealArray:  # fmt: skip
    """[antenna, row]: how far mean |misfit|^2 exceeds noise_var + error + doubt * mean |response|^2.

    `misfit` is what was received less what was expected, and `doubt[row]` the variance of what was sent.
    """
    antennas, ports, rows, size = response.shape
    excess = np.zeros((antennas, rows), np.float32)
    for antenna in range(antennas):
        own, cover = weight[antenna], np.float32(1e-6)
        for k in range(size):
            cover += own[k]
        for row in range(rows):
            measured = gain = ZERO
            for k in range(size):
                measured += own[k] * power(misfit[antenna, row, k])
            for port in range(ports):
                for k in range(size):
                    gain += own[k] * power(response[antenna, port, row, k])
            expected = (noise_var[antenna] * size + doubt[row] * gain) / cover + error[antenna, row]
            excess[antenna, row] = beyond_chance(np.float64(measured / cover), expected, size)
    return excess
