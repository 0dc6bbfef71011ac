"""What became of each frame of a batch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from modem.dsp.arrays import ByteArray

# A batch is a table with a row for each frame, and these columns:
DELIVERED = 0  # 1 or 0
ITERATIONS = 1  # 0 if no payload was tried
PASSED = 2  # 1 if the CRCs passed at the last iteration, with no list search
BIT_ERRORS = slice(3, None)  # after each iteration, up to the most allowed; a frame that has stopped stays as it was
Outcomes = NDArray[np.int32]


def blank_outcomes(frames: int, max_iterations: int, payload_bytes: int) -> Outcomes:
    """Of frames that were never detected: they are lost, and half their bits count as wrong."""
    outcomes = np.zeros((frames, BIT_ERRORS.start + max_iterations), np.int32)
    outcomes[:, BIT_ERRORS] = 4 * payload_bytes
    return outcomes


def bit_errors(words: Sequence[Sequence[ByteArray]], pieces: Sequence[bytes], max_iterations: int) -> NDArray[np.int32]:
    """From each codeword's decisions at each of its passes, and the piece of the payload that it carried."""
    errors = np.zeros(max_iterations, np.int32)
    for passes, piece in zip(words, pieces, strict=True):
        counts = [(int.from_bytes(word[: len(piece)].tobytes()) ^ int.from_bytes(piece)).bit_count() for word in passes]
        errors += counts + counts[-1:] * (max_iterations - len(counts))
    return errors
