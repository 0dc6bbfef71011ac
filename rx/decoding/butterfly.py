"""The shape of the 64-state trellis, as the vector kernels see it.

States j and j + 32 (the low and the high) both lead to 2j and 2j + 1 (the even and the odd). The straight branches,
j -> 2j and j + 32 -> 2j + 1, carry the same two coded bits, and the crossed ones carry their complement. So with j
across the 32 lanes of a vector, a step is a few whole-vector operations, and it is the same in both directions.

A branch's label is its two coded bits as a number, so a step needs only four branch metrics.

Each step waits for the last. To keep the processor busy, the kernels work from both ends of a codeword at once.
"""

from typing import Any

from modem.dsp.arrays import ByteArray
from modem.dsp.compiled import inline
from modem.dsp.simd import evens, odds, zip_high, zip_low

STATES = 64


def straight_labels(parity: ByteArray) -> list[int]:
    """For each j, in a code whose registers give these coded bits."""
    return (2 * parity[0, 0:STATES:2] + parity[1, 0:STATES:2]).tolist()


@inline
def by_halves(even: Any, odd: Any) -> Any:
    return zip_low(even, odd), zip_high(even, odd)


@inline
def by_parity(low: Any, high: Any) -> Any:
    return evens(low, high), odds(low, high)
