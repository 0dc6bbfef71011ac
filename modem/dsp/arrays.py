"""The array types that the signal path passes around. It is single precision throughout."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modem.errors import InputError

ComplexArray = NDArray[np.complex64]
RealArray = NDArray[np.float32]
ByteArray = NDArray[np.uint8]
IndexArray = NDArray[np.uint32]


def as_samples(samples: ArrayLike) -> ComplexArray:
    """The one kind of array that kernels are compiled for, copied only if it has to be."""
    if isinstance(samples, np.ndarray) and samples.dtype == np.complex64 and samples.flags.carray:
        array = samples
    else:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                array = np.array(samples, np.complex64)
        except (TypeError, ValueError):
            raise InputError(f"samples must be complex numbers, not {type(samples).__name__}") from None
    if array.ndim != 1:
        raise InputError(f"samples must be one-dimensional, not of shape {array.shape}")
    return array
