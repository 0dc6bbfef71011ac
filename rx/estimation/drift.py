"""The steady turn that is left in a frame: the rest of the frequency offset, and the sample clocks' difference."""

import numpy as np
from numpy.typing import NDArray

from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import kernel, phasor

_MAX_CLOCK_ERROR = 200e-6


@kernel
def remove_drift(
    received: ComplexArray, known: ComplexArray, anchors: NDArray[np.int64], trust: RealArray
) -> float:  # fmt: skip
    """Turn the rows back, in place, and return the radians per row at the band's centre.

    `known` is what the `anchors` rows carried. A clock error slides the window, which turns each subcarrier in
    proportion to its frequency, so the two halves of the band give the offset and the slope.
    """
    if len(anchors) < 2:
        return 0.0
    size = received.shape[1]
    half, distance = size // 2, (anchors[-1] - anchors[0]) / (len(anchors) - 1)
    turns = np.zeros(size, np.complex64)
    for index in range(1, len(anchors)):
        late, early = received[anchors[index]], received[anchors[index - 1]]
        for k in range(size):
            turns[k] += late[k] * early[k].conjugate() * (known[index - 1, k] * known[index, k].conjugate())

    sums, centres = np.zeros(2, np.complex128), np.zeros(2)
    for side in range(2):
        moment = 0j
        for k in range(side * half, (side + 1) * half):
            sums[side] += trust[k] * turns[k]
            moment += trust[k] * (k - half + side) * turns[k]
        middle = (moment * sums[side].conjugate()).real / (abs(sums[side]) ** 2 + 1e-30)
        centres[side] = (2 * side - 1) * min(max((2 * side - 1) * middle, half / 8), half)
    slope = np.angle(sums[1] * sums[0].conjugate()) / (centres[1] - centres[0])
    limit = 2 * np.pi * _MAX_CLOCK_ERROR * distance
    slope = min(max(slope, -limit), limit)
    offset = np.angle(sums[0] * phasor(-slope * centres[0]) + sums[1] * phasor(-slope * centres[1]))

    steps, step, across = turns, phasor((slope * half - offset) / distance), phasor(-slope / distance)
    for k in range(size):
        steps[k] = step
        step *= across * across if k == half - 1 else across
    factors = steps.copy()
    for row in range(1, len(received)):
        for k in range(size):
            received[row, k] *= factors[k]
            factors[k] *= steps[k]
    return offset / distance
