"""Noise that differs between subcarriers."""

import numpy as np

from modem.dsp.arrays import RealArray

MIN_NOISE = 1e-5  # against a signal of power 1: the SNR that the receiver reads is at most 50 dB
_WINDOW = np.array([1, 2, 2, 2, 1], np.float32) / 8
_WINDOW_SAMPLES = 1 / float(_WINDOW @ _WINDOW)


def noise_shape(residuals: RealArray, rows: int, spared: RealArray) -> tuple[float, RealArray]:
    """The noise floor, and each subcarrier's trust: 1 unless its noise is higher than chance explains.

    `residuals` are mean powers over so many `rows`. Subcarriers that a notch has not `spared` get no trust.
    """
    local = np.convolve(residuals * spared, _WINDOW, "same") / np.maximum(np.convolve(spared, _WINDOW, "same"), 1e-3)
    samples = rows * _WINDOW_SAMPLES
    usable = local[spared > 0]
    median = float(np.partition(usable, len(usable) // 2)[len(usable) // 2]) if len(usable) else 0.0
    floor = max(median / (1 - 1 / (3 * samples)), MIN_NOISE)  # the mean of a gamma distribution, from its median
    loud = local > floor * (1 + 4.5 / samples**0.5)
    return floor, (spared * np.where(loud, floor / np.maximum(local, floor), 1)).astype(np.float32)
