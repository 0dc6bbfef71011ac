"""How the channel changes from one pilot block to the next: the residual CFO, the SFO, and the Doppler spread."""

import numpy as np

from modem.dsp.arrays import ComplexArray, RealArray, Rows
from modem.dsp.compiled import ZERO, energy, inner, kernel, phasor, power, scaled, subkernel

_MAX_SFO = 200e-6  # between the two sample clocks
_ALIKE = 0.4  # the least correlation of the last two pilots in a whole frame, against the stronger one
_MOST_ALIKE = 0.9  # past this correlation, Doppler limits a pair of pilots and not noise
_J0_FIRST_ZERO = 2.405


@kernel
def correct_cfo_sfo(received: ComplexArray, rows: Rows, known: ComplexArray, first: int, weight: RealArray) -> float:
    """Turn `received[antenna, row, k]` back, in place, and return the radians per row at the band's centre.

    The `rows` from index `first` on are evenly spaced, and carried `known`. An SFO slides the FFT window, which turns
    each subcarrier in proportion to its frequency, so the two halves of the band give the offset and the slope.
    """
    if len(rows) - first < 2:
        return 0.0
    size = received.shape[2]
    half, distance = size // 2, (rows[-1] - rows[first]) / (len(rows) - first - 1)
    turns = _turns(received, rows, known, first, weight)
    low, low_centre = _half_band(turns[:half], -half)
    high, high_centre = _half_band(turns[half:], 1)
    across, limit = high * low.conjugate(), 2 * np.pi * _MAX_SFO * distance
    slope = min(max(np.arctan2(across.imag, across.real) / (high_centre - low_centre), -limit), limit)
    total = low * phasor(-slope * low_centre) + high * phasor(-slope * high_centre)
    offset = np.arctan2(total.imag, total.real)

    steps, factors = np.empty(size, np.complex64), np.empty(size, np.complex64)
    step, onwards = phasor((slope * half - offset) / distance), phasor(-slope / distance)
    for k in range(size):
        steps[k] = factors[k] = step
        step *= onwards * onwards if k == half - 1 else onwards
    for row in range(1, received.shape[1]):
        for antenna in range(len(received)):
            values = received[antenna, row]
            for k in range(size):
                values[k] *= factors[k]
        for k in range(size):
            factors[k] *= steps[k]
    return offset / distance


@subkernel
def _turns(received: ComplexArray, rows: Rows, known: ComplexArray, first: int, weight: RealArray) -> ComplexArray:
    """The sum of H[late, k] conj(H[early, k]) over neighbouring pilots and over antennas.

    A pair whose correlation is r gets the maximum-likelihood weight r / (1 - r^2), so a damaged one has little say.
    """
    size = received.shape[2]
    turns, own = np.zeros(size, np.complex64), np.empty(size, np.complex64)
    for antenna in range(len(received)):
        for index in range(first + 1, len(rows)):
            late, early = received[antenna, rows[index]], received[antenna, rows[index - 1]]
            total, energies = np.complex64(0), ZERO
            for k in range(size):
                undo = scaled(known[index - 1, k] * known[index, k].conjugate(), weight[antenna, k])
                own[k] = late[k] * early[k].conjugate() * undo
                total += own[k]
                energies += weight[antenna, k] * (power(late[k]) + power(early[k]))
            likeness = min(float(2 * abs(total) / (energies + 1e-30)), _MOST_ALIKE)
            share = np.float32(likeness / (1 - likeness**2) / (energies + 1e-30))
            for k in range(size):
                turns[k] += scaled(own[k], share)
    return turns


@subkernel
def _half_band(turns: ComplexArray, lowest: int) -> tuple[complex, float]:
    """The sum, and its centre of gravity in subcarriers, which is kept well away from the other half's."""
    total = moment = np.complex64(0)
    for k in range(len(turns)):
        total += turns[k]
        moment += scaled(turns[k], np.float32(lowest + k))
    side = 1.0 if lowest > 0 else -1.0
    centre = (moment * total.conjugate()).real / (power(total) + 1e-30)
    return complex(total), side * min(max(side * centre, len(turns) / 8), len(turns))


@kernel
def coherence(
    received: ComplexArray, rows: Rows, known: ComplexArray, first: int, noise_var: RealArray
) -> tuple[float, bool]:
    """Roughly the largest Doppler shift in cycles per block, or -1; and whether the frame ends whole.

    The correlation of neighbouring pilots is J0(2 pi f_D t), which is near a cosine up to its first zero. In a frame
    that was cut short, the last pilot does not look like the one before it.
    """
    if len(rows) - first < 2:
        return -1.0, True
    size = received.shape[2]
    late, early = np.empty(size, np.complex64), np.empty(size, np.complex64)
    common = total = last = 0.0
    for antenna in range(len(received)):
        for index in range(first + 1, len(rows)):
            for k in range(size):
                late[k] = received[antenna, rows[index], k] * known[index - 1, k]
                early[k] = received[antenna, rows[index - 1], k] * known[index, k]
            shared, one, other = abs(inner(late, early)), energy(late), energy(early)
            common += shared / noise_var[antenna]
            total += (one + other) / (2 * noise_var[antenna]) - size
            if index == len(rows) - 1:
                last = max(last, shared / (max(one, other) + 1e-30))
    distance = (rows[-1] - rows[first]) / (len(rows) - first - 1)
    return _J0_FIRST_ZERO * np.arccos(common / max(total, common, 1e-30)) / (np.pi**2 * distance), last > _ALIKE
