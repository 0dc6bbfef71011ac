"""The low-complexity equalizer (LCE) of Bomfin, Chafii and Fettweis, eqs. 8 to 12."""

from typing import Any

import numpy as np

from modem.air.waveform import Waveform, despread_block
from modem.arguments import as_blocks
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ONE, ZERO, kernel, scaled
from modem.dsp.fft import Plan
from modem.errors import InputError
from rx.equalization.values import MIN_GAIN, Belief, Estimate, Observation


def lce(waveform: Waveform, seen: Observation, prior: Belief) -> Estimate:
    """The CWCU LMMSE estimate with one a-priori variance for a whole block, which makes every matrix diagonal.

    Eq. 11 is printed with the a-posteriori mean in its bracket; it must be the a-priori one, as in eq. 5.
    """
    matched, gain, means, variances, spectrum = _inputs(waveform, seen, prior)
    symbols, precisions = lce_blocks(
        matched, gain, means, variances, spectrum, waveform.spreads, waveform.chirp, waveform.inverse
    )
    return Estimate(symbols, precisions)


def _inputs(waveform: Waveform, seen: Observation, prior: Belief) -> list[Any]:
    """As the kernel needs them, which checks no index. A user's equalizer may pass anything."""
    if not (isinstance(waveform, Waveform) and isinstance(seen, Observation) and isinstance(prior, Belief)):
        raise InputError("lce takes an ocdm.Waveform, an ocdm.Observation and an ocdm.Belief")
    size = len(waveform.chirp)
    arrays = [
        as_blocks("matched", seen.matched, np.complex64, size), as_blocks("gain", seen.gain, np.float32, size),
        as_blocks("means", prior.means, np.complex64, size), as_blocks("variances", prior.variances, np.float32, size),
        as_blocks("spectrum", prior.spectrum, np.complex64, size),
    ]  # fmt: skip
    if len(set(map(len, arrays))) > 1:
        raise InputError("every array of an observation and a belief needs the same number of blocks")
    return arrays


@kernel
def lce_blocks(
    matched: ComplexArray, gain: RealArray, means: ComplexArray, variances: RealArray, spectrum: ComplexArray,
    spreads: bool, chirp: ComplexArray, inverse: Plan,
) -> tuple[ComplexArray, RealArray]:  # fmt: skip
    blocks, size = gain.shape
    symbols, precisions = np.empty(gain.shape, np.complex64), np.empty(gain.shape, np.float32)
    if not spreads:  # OFDM's symbols do not interfere, so there is nothing for a prior to cancel
        for block in range(blocks):
            for k in range(size):
                symbols[block, k] = scaled(matched[block, k], ONE / (gain[block, k] + MIN_GAIN))
                precisions[block, k] = gain[block, k]
        return symbols, precisions
    share, weights = ONE / np.float32(size), np.empty(size, np.float32)
    filtered, correction = np.empty(size, np.complex64), np.empty(size, np.complex64)
    for block in range(blocks):
        variance = norm = rest = ZERO
        for k in range(size):
            variance += share * variances[block, k]  # eq. 8
        for k in range(size):
            weights[k] = ONE / (variance * gain[block, k] + ONE)
            norm += share * gain[block, k] * weights[k]  # eqs. 9 and 10
            rest += share * weights[k]
        norm += MIN_GAIN
        for k in range(size):
            residual = matched[block, k] - scaled(spectrum[block, k], gain[block, k])
            filtered[k] = scaled(residual, weights[k] / norm)
        despread_block(filtered, chirp, inverse, correction)
        for k in range(size):
            symbols[block, k] = means[block, k] + correction[k]  # eq. 11
            # Eq. 12 is 1 / norm - variance, whose terms nearly cancel at high SNR. That equals rest / norm.
            precisions[block, k] = norm / rest
    return symbols, precisions
