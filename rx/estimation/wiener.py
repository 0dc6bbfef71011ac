"""The channel across time: a Wiener filter for each tap, with its measured power and the likeliest Doppler spread."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import kernel, power
from rx.estimation.delay import from_taps

DOPPLERS = np.array([0, 0.002, 0.0055, 0.012, 0.023, 0.035])  # cycles per block: up to 490 Hz at 15 kHz
_WEAKEST_MODE = 1e-6
Table = NDArray[np.float64]


class TimeModes(NamedTuple):
    """For each Doppler spread, the independent ways in which a tap can move, strongest first.

    In a mode, a tap of power p seen in noise of variance v has variance p * strength + v.
    """

    strengths: Table  # (spreads, modes)
    analysis: Table  # (spreads, modes, observed rows)
    synthesis: Table  # (spreads, rows, modes)


def time_modes(rows: int, observed: NDArray[np.int64], weights: Table) -> TimeModes:
    """`weights` are the observed rows' worth, where a pilot block has 1."""
    rays = _jakes_rays(rows)
    weighted = rays[:, observed].mT * weights
    strengths, shapes = np.linalg.eigh(weighted @ rays[:, observed])
    strengths, shapes = strengths[:, ::-1], shapes[:, :, ::-1]
    strengths = strengths * (strengths > _WEAKEST_MODE * strengths[:, :1])
    roots = np.sqrt(strengths)
    analysis = shapes.mT @ weighted / np.where(roots > 0, roots, np.inf)[:, :, None]
    return TimeModes(strengths, analysis, rays @ shapes * roots[:, None])


@lru_cache(maxsize=64)
def _jakes_rays(rows: int) -> Table:
    """Shape (spreads, rows, rays), such that rays @ rays.T is the J0 correlation between rows."""
    pairs = int(np.pi * DOPPLERS[-1] * rows / 2) + 3
    shifts = DOPPLERS[:, None] * np.cos(np.pi / 2 * (np.arange(pairs) + 0.5) / pairs)
    phases = 2 * np.pi * shifts[:, None] * np.arange(rows)[:, None]
    return np.concatenate((np.cos(phases), np.sin(phases)), axis=2) / np.sqrt(pairs)


@kernel
def smooth(
    taps: ComplexArray, noise_var: float, strengths: Table, analysis: Table, synthesis: Table, basis: RealArray
) -> tuple[ComplexArray, RealArray]:
    """From noisy taps of the observed rows: every row's response, and the variance of its error on a subcarrier."""
    best, best_fit = 0, -np.inf
    for spread in range(len(strengths)):
        fit = _fit(taps, noise_var, strengths[spread], analysis[spread])[0]
        if fit > best_fit:
            best, best_fit = spread, fit
    _, modes, powers = _fit(taps, noise_var, strengths[best], analysis[best])

    explained = np.zeros(len(modes))
    for mode in range(len(modes)):
        for tap in range(len(powers)):
            gain = powers[tap] / (powers[tap] * strengths[best, mode] + noise_var)
            modes[mode, tap] *= gain
            explained[mode] += gain * powers[tap]
    shapes = from_taps(modes, basis).view(np.float32)

    rows, size = synthesis.shape[1], basis.shape[1]
    response, errors = np.zeros((rows, size), np.complex64), np.empty(rows, np.float32)
    parts = response.view(np.float32)
    for row in range(rows):
        error = powers.sum()
        for mode in range(len(modes)):
            error -= synthesis[best, row, mode] ** 2 * explained[mode]
            share = np.float32(synthesis[best, row, mode])
            for n in range(2 * size):
                parts[row, n] += share * shapes[mode, n]
        errors[row] = max(error, 0.0) / size
    return response, errors


@kernel
def _fit(taps: ComplexArray, noise_var: float, strengths: Table, analysis: Table) -> tuple[float, ComplexArray, Table]:
    """Under one Doppler spread: the log-likelihood against noise alone, the taps by mode, and each tap's power."""
    count, width = np.count_nonzero(strengths), taps.shape[1]
    parts, sums = (
        taps.view(np.float32),
        np.zeros((count, 2 * width)),
    )  # at high SNR, likelihoods differ in the 7th digit
    for mode in range(count):
        for row in range(len(taps)):
            for n in range(2 * width):
                sums[mode, n] += analysis[mode, row] * parts[row, n]
    modes = sums.view(np.complex128)

    excess, expected = np.zeros(width + 2), 0.0
    for mode in range(count):
        say = strengths[mode] / (strengths[mode] + 0.01 * strengths[0])  # a faint mode holds little but noise
        expected += say * strengths[mode]
        for tap in range(width):
            excess[tap + 1] += say * (power(modes[mode, tap]) - noise_var)
    powers = np.empty(width)
    for tap in range(width):  # echoes spill into their neighbours, and noise does not
        powers[tap] = max(0.6 * excess[tap + 1] + 0.2 * (excess[tap] + excess[tap + 2]), 0.0) / expected

    fit = 0.0
    for mode in range(count):
        scale, volume = strengths[mode] / noise_var, 1.0
        for tap in range(width):
            ratio = powers[tap] * scale
            fit += power(modes[mode, tap]) / noise_var * ratio / (1 + ratio)
            volume *= 1 + ratio
            if volume > 1e200:
                fit, volume = fit - np.log(volume), 1.0
        fit -= np.log(volume)
    return fit, modes.astype(np.complex64), powers
