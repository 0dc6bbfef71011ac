"""What became of each frame of a batch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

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


def bit_errors(decisions: Sequence[bytes], payload: bytes, max_iterations: int) -> list[int]:
    """From the payload as each pass saw it."""
    counts = [(int.from_bytes(decided) ^ int.from_bytes(payload)).bit_count() for decided in decisions]
    return counts + counts[-1:] * (max_iterations - len(counts))
