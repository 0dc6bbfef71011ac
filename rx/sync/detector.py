"""Finds preambles by their comb of lines, at any level and any frequency offset.

The preamble lights every fourth subcarrier. So in a spectrum of it, the sum of power[k] * j^k is large, and its
angle says where the comb lies. That sum is the signal's correlation with itself a quarter of a transform later, but
in a spectrum each bin's power can be capped first: DC, tones and narrow neighbours then count for almost nothing.
"""

import cmath
from typing import NamedTuple

import numpy as np

from modem.air.numerology import MAX_OFFSET_SUBCARRIERS, Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, kernel, power
from modem.dsp.fft import Fft

BATCH = 8  # spectra at a time
_FALSE_ALARM_EXPONENT = 15  # noise alone fires about once in e^15 spectra
_CAP = np.float32(4)  # times the mean power
_SETTLED = np.float32(0.7)


class Hit(NamedTuple):
    hop: int  # the first of the spectra that hold the preamble
    centre: int  # about the middle of the preamble, in samples
    period_radians: float  # by which the frequency offset turns each of its periods


class Detector:
    """Spectrum number `hop` is of the samples from hop * `hop_samples`, however the stream is cut."""

    def __init__(self, grid: Numerology) -> None:
        self.hop_samples = grid.fft_size // 2
        self.span = 2 * grid.preamble_blocks - 1  # spectra that fit into a preamble
        self._fft = Fft(BATCH, grid.fft_size)
        self._window = np.hanning(grid.fft_size + 1)[:-1].repeat(2).astype(np.float32)
        edge = grid.subcarriers // 2 + MAX_OFFSET_SUBCARRIERS
        turns = 1j ** (np.r_[:edge, -edge:0] % 4)
        self._comb = np.array([turns.real, turns.imag], np.float32)
        self._threshold = (_FALSE_ALARM_EXPONENT * self.span / (2 * edge)) ** 0.5
        self._scores = np.zeros(self.span + 1, np.complex64)  # of the latest spectra
        self.restart(0)

    def restart(self, hop: int) -> None:
        self.hop = self._first_hop = hop

    def scan(self, samples: ComplexArray) -> Hit | None:
        """Go on through `samples`, which start at `hop` and fill up to `BATCH` spectra. Stops at the first peak."""
        count = _cut(samples, self._window, self._fft.input)
        self._fft.run()
        warm_up = self._first_hop + self.span - self.hop
        done, peak = _find_peak(self._fft.output[:count], self._comb, self._scores, warm_up, self._threshold)
        self.hop += done
        if not peak:
            return None
        first = self.hop - 1 - self.span
        return Hit(first, (2 * first + self.span + 1) * self.hop_samples // 2, cmath.phase(peak))


@kernel
def _cut(samples: ComplexArray, window: RealArray, rows: ComplexArray) -> int:
    hop = rows.shape[1] // 2
    count = len(samples) // hop - 1
    for row in range(count):
        source, target = samples[row * hop :].view(np.float32), rows[row].view(np.float32)
        for n in range(len(window)):
            target[n] = source[n] * window[n]
    return count


@kernel
def _find_peak(
    spectra: ComplexArray, comb: RealArray, scores: ComplexArray, warm_up: int, threshold: float
) -> tuple[int, complex]:
    """How many spectra were used, and the sum of scores at a peak, or zero."""
    powers = np.empty(comb.shape[1], np.float32)
    for row in range(len(spectra)):
        shared = 0j
        for n in range(len(scores) - 1):
            scores[n] = scores[n + 1]
            shared += scores[n] if n else 0j
        scores[-1] = _score(spectra[row], comb, powers)
        before, now = scores[0] + shared, shared + scores[-1]
        if row >= warm_up and power(before) > threshold**2 and power(before) >= power(now):
            return row + 1, before
    return len(spectra), 0j


@kernel
def _score(spectrum: ComplexArray, comb: RealArray, powers: RealArray) -> complex:
    edge = len(powers) // 2
    below, lower_powers, total = spectrum[len(spectrum) - edge :], powers[edge:], ZERO
    for k in range(edge):
        powers[k], lower_powers[k] = power(spectrum[k]), power(below[k])
        total += powers[k] + lower_powers[k]
    for _ in range(8):  # a strong tone inflates the mean, and so the cap: lower it until it settles
        cap, capped, real, imag = _CAP * total / np.float32(len(powers)), ZERO, ZERO, ZERO
        for k in range(len(powers)):
            value = powers[k] if powers[k] < cap else cap
            capped += value
            real += value * comb[0, k]
            imag += value * comb[1, k]
        if capped > _SETTLED * total:
            return complex(real / total, imag / total)
        total = capped
    return 0j
