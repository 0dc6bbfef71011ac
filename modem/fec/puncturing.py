"""Rate matching: which of a codeword's bits are sent, as indices into its two bits for each trellis step."""

from fractions import Fraction

import numpy as np

from modem.dsp.arrays import IndexArray
from modem.errors import unknown

_KEPT = {Fraction(1, 2): (True, True), Fraction(3, 4): (True, True, True, False, False, True)}


def punctured(steps: int, rate: Fraction) -> IndexArray:
    if rate not in _KEPT:
        raise unknown("code rate", str(rate), map(str, _KEPT))
    return np.flatnonzero(np.resize(_KEPT[rate], 2 * steps)).astype(np.uint32)


def repeated(steps: int, count: int) -> IndexArray:
    """Round and round the codeword, until `count` bits are sent."""
    return np.arange(count, dtype=np.uint32) % (2 * steps)
