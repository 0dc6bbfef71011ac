"""The array types that the signal path passes around. It is single precision throughout."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from modem.errors import InputError

ComplexArray = NDArray[np.complex64]
RealArray = NDArray[np.float32]
ByteArray = NDArray[np.uint8]
IndexArray = NDArray[np.uint32]
Rows = NDArray[np.int64]


def frozen(values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A read-only copy, for a table that is cached and shared."""
    table = np.array(values, dtype, order="C")
    table.flags.writeable = False
    return table


def as_samples(samples: ArrayLike, antennas: int = 1) -> ComplexArray:
    """The one kind of array that kernels are compiled for, copied only if it has to be.

    The shape is (n,) for one antenna, which may also come as (n, 1), and (n, antennas) for several.
    """
    if type(samples) is np.ndarray and samples.dtype == np.complex64 and samples.flags.carray:
        array = samples
    else:
        array = _converted(samples)
    if antennas == 1:
        if array.ndim == 1:
            return array
        if array.shape[1:] == (1,):
            return array[:, 0]
        raise InputError(f"samples must be one-dimensional for one antenna, not of shape {array.shape}")
    if array.shape[1:] == (antennas,) or array.shape == (0,):
        return array.reshape(-1, antennas)
    raise InputError(f"samples must be of shape (n, {antennas}) for {antennas} antennas, not {array.shape}")


def _converted(samples: Any) -> ComplexArray:
    """NumPy would also make numbers of text, raw bytes, truth values and None, and would drop a mask."""
    if isinstance(samples, str | bytes | bytearray) or _is_raw_view(samples) or np.ma.is_masked(samples):
        raise InputError(f"samples must be complex numbers, not {type(samples).__name__}")
    try:
        array = np.asarray(samples)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"samples must be complex numbers, not this {type(samples).__name__}") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"samples must be complex numbers, not {type(samples).__name__} of {array.dtype.name}")
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(array, np.complex64, order="C")


def _is_raw_view(samples: Any) -> bool:
    return isinstance(samples, memoryview) and samples.itemsize == 1
