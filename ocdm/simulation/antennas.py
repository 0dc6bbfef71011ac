"""One or two transmit antennas, each case reduced to the diagonal model (the paper's section III-E).

Each function takes blocks of subcarriers, every antenna's response, and a source of noise of variance 1 that adds
to an array in place. The responses include the square root of the SNR.
"""

from collections.abc import Callable

import numpy as np

from modem.dsp.arrays import ComplexArray
from rx.equalizers import Observation

AddNoise = Callable[[ComplexArray], None]
_HALF_POWER = np.float32(0.5**0.5)


def single(blocks: ComplexArray, responses: ComplexArray, add_noise: AddNoise) -> Observation:
    received = blocks * responses[0]
    add_noise(received)
    return Observation(received * responses[0].conj(), _for_each_block(abs(responses[0]) ** 2, blocks))


def cyclic_delay(blocks: ComplexArray, responses: ComplexArray, add_noise: AddNoise) -> Observation:
    """The second antenna sends each block half a block later, cyclically, which flips every other subcarrier."""
    flips = np.resize(np.array([1, -1], np.float32), blocks.shape[1])
    combined = (responses[:1] + responses[1:] * flips) * _HALF_POWER
    return single(blocks, combined.astype(np.complex64, copy=False), add_noise)


def alamouti(blocks: ComplexArray, responses: ComplexArray, add_noise: AddNoise) -> Observation:
    """Blocks go in pairs. An odd one out is paired with silence."""
    first, second = responses * _HALF_POWER
    paired = np.concatenate((blocks, np.zeros_like(blocks[: len(blocks) % 2])))
    a, b = paired[0::2], paired[1::2]
    received = np.concatenate((first * a + second * b, second * a.conj() - first * b.conj()))
    add_noise(received)
    early, late = received[: len(a)], received[len(a) :].conj()
    paired[0::2] = first.conj() * early + second * late
    paired[1::2] = second.conj() * early - first * late
    return Observation(paired[: len(blocks)], _for_each_block(abs(first) ** 2 + abs(second) ** 2, blocks))


def _for_each_block(gain: np.ndarray, blocks: ComplexArray) -> np.ndarray:
    return gain[None].repeat(len(blocks), axis=0)


SCHEMES = {"none": single, "cdd": cyclic_delay, "alamouti": alamouti}
