"""The paper's equalizers, for the model Y = H A d + W with H diagonal (eq. 2).

They see the channel only through an `Observation`, so two looks at the same symbols, from a repeat or from a second
antenna, simply add. Every array has shape (blocks, subcarriers).
"""

from typing import NamedTuple

import numpy as np

from modem.air.codeword import Waveform
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ONE, ZERO, kernel, scaled

MIN_GAIN = np.float32(1e-12)  # keeps a dead channel from dividing by zero
_NEGLIGIBLE = 1e-4  # a symbol's doubt, against the noise


class Observation(NamedTuple):
    matched: ComplexArray  # conj(H) Y / noise variance
    gain: RealArray  # |H|^2 / noise variance

    def combined(self, other: "Observation") -> "Observation":
        return Observation(self.matched + other.matched, self.gain + other.gain)

    def blocks(self, span: slice) -> "Observation":
        return Observation(self.matched[span], self.gain[span])


class Belief(NamedTuple):
    """What the decoder says about the symbols (eqs. 3 and 4)."""

    means: ComplexArray
    variances: RealArray
    spectrum: ComplexArray  # A times the means

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Belief":
        return cls(np.zeros(shape, np.complex64), np.ones(shape, np.float32), np.zeros(shape, np.complex64))


class Estimate(NamedTuple):
    symbols: ComplexArray  # unbiased
    precisions: RealArray  # one over the variance of each one's error


def lce(waveform: Waveform, seen: Observation, prior: Belief) -> Estimate:
    """The low-complexity equalizer (eqs. 8 to 12): one variance for a whole block makes every matrix diagonal.

    Eq. 11 is printed with the a-posteriori mean in its bracket; it must be the a-priori one, as in eq. 5.
    """
    if not waveform.spreads:
        return _one_tap(seen)
    correction, precisions = np.empty_like(seen.matched), np.empty_like(seen.gain)
    _lce_filter(seen.matched, seen.gain, prior.spectrum, prior.variances, correction, precisions)
    return Estimate(np.add(prior.means, waveform.despread(correction), correction), precisions)


def exact(waveform: Waveform, seen: Observation, prior: Belief) -> Estimate:
    """MMSE with parallel interference cancellation and each symbol's own variance (eqs. 5 and 6).

    With G = A^H diag(gain) A and V the variances, the filter is (I + G V)^-1, which is
    I - G S (I + S G S)^-1 S for S = sqrt(V). That takes a dense solve, but only over the symbols still in doubt.
    """
    from scipy.linalg import cholesky, circulant, solve_triangular

    if not waveform.spreads or (prior.variances == prior.variances[:, :1]).all():
        return lce(waveform, seen, prior)  # then the two are the same
    residuals = waveform.despread(seen.matched - seen.gain * prior.spectrum)
    symbols, precisions = np.empty_like(seen.matched), np.empty_like(seen.gain)
    for block, variances in enumerate(prior.variances.astype(np.float64)):
        gain, residual = seen.gain[block].astype(np.float64), residuals[block]
        doubtful = np.flatnonzero(variances * gain.mean() > _NEGLIGIBLE)
        roots = np.sqrt(variances[doubtful])
        rows = circulant(np.fft.ifft(gain))[doubtful] * roots[:, None]  # of S G: the chirps cancel
        factor = cholesky(np.eye(len(roots)) + rows[:, doubtful] * roots, lower=True, check_finite=False)
        solved = np.column_stack([rows, roots * residual[doubtful]])
        if len(roots):
            solved = solve_triangular(factor, solved, lower=True, check_finite=False)
        norms = np.maximum(gain.mean() - (abs(solved[:, :-1]) ** 2).sum(axis=0), MIN_GAIN)
        symbols[block] = prior.means[block] + (residual - (solved[:, -1].conj() @ solved[:, :-1]).conj()) / norms
        precisions[block] = norms / np.maximum(1 - variances * norms, MIN_GAIN)
    return Estimate(symbols, precisions)


def _one_tap(seen: Observation) -> Estimate:
    """OFDM's symbols do not interfere, so there is nothing for a prior to cancel."""
    symbols = np.empty_like(seen.matched)
    _divide(seen.matched, seen.gain, symbols)
    return Estimate(symbols, seen.gain)


@kernel
def _divide(matched: ComplexArray, gain: RealArray, out: ComplexArray) -> None:
    for block in range(len(out)):
        for k in range(out.shape[1]):
            out[block, k] = scaled(matched[block, k], ONE / (gain[block, k] + MIN_GAIN))


@kernel
def _lce_filter(
    matched: ComplexArray, gain: RealArray, spectrum: ComplexArray, variances: RealArray,
    correction: ComplexArray, precisions: RealArray,
) -> None:  # fmt: skip
    blocks, size = gain.shape
    share, weights = ONE / np.float32(size), np.empty(size, np.float32)
    for block in range(blocks):
        variance = norm = rest = ZERO
        for k in range(size):
            variance += share * variances[block, k]  # eq. 8
        for k in range(size):
            weights[k] = ONE / (variance * gain[block, k] + ONE)
            norm += share * gain[block, k] * weights[k]  # eq. 10
            rest += share * weights[k]
        norm += MIN_GAIN
        for k in range(size):
            residual = matched[block, k] - scaled(spectrum[block, k], gain[block, k])
            correction[block, k] = scaled(residual, weights[k] / norm)  # eq. 11, before A^H
        # Eq. 12 is 1 / norm - variance, whose terms nearly cancel at high SNR. That equals rest / norm.
        precisions[block] = norm / rest
