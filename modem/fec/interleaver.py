"""The bit interleaver, in both directions. It does the rate matching in the same move.

`sources[i]` is the index, in the order of the trellis, of the coded bit that is sent in place i.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.air.sequences import interleaver
from modem.dsp.arrays import IndexArray, RealArray
from modem.dsp.compiled import subkernel


def sources_of(sent: IndexArray) -> IndexArray:
    """From the indices of the bits that are sent, in order."""
    sources = sent[interleaver(len(sent))]
    sources.flags.writeable = False
    return sources


@subkernel
def interleave(coded: NDArray[Any], sources: IndexArray) -> NDArray[Any]:
    """Bits or soft bits, in the order that they are sent."""
    sent = np.empty(len(sources), coded.dtype)
    for place in range(len(sources)):
        sent[place] = coded[sources[place]]
    return sent


@subkernel
def deinterleave(sent: RealArray, sources: IndexArray, steps: int) -> RealArray:
    """LLRs in the order of the trellis: zero where a bit was punctured, and summed where it was repeated."""
    if sent.size != len(sources):
        raise ValueError("there must be one LLR for each bit that was sent")
    llrs, flat = np.zeros(2 * steps, np.float32), sent.reshape(sent.size)
    for place in range(len(sources)):
        llrs[sources[place]] += flat[place]
    return llrs
