"""How kernels are compiled, and the helpers that let them work on complex samples.

numba's disk cache notices changes only in the file that defines a kernel. After editing this file, `simd.py`,
or a constant or kernel that another file's kernel uses, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets loops vectorise. NaN and infinity keep their meaning, so guards on them hold.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}

# A bare Python float would promote a kernel's arithmetic to double precision.
ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk: beside the source, or else in the user's cache folder."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A piece of a kernel, which only kernels call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@inline
def power(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inline
def scaled(value: Any, factor: Any) -> Any:
    """Complex times real in two multiplications; numba would spend four."""
    return np.complex64(complex(value.real * factor, value.imag * factor))


@inline
def clamp(value: Any, limit: Any) -> Any:
    """Within plus and minus `limit`, even for NaN."""
    value = value if value > -limit else -limit
    return value if value < limit else limit


@inline
def phasor(radians: Any) -> Any:
    return complex(np.cos(radians), np.sin(radians))


@inline
def energy(values: Any) -> Any:
    total = ZERO
    for index in range(len(values)):
        total += power(values[index])
    return total


@inline
def inner(values: Any, reference: Any) -> Any:
    """The sum of values times conj(reference)."""
    real = imag = ZERO
    for index in range(len(values)):
        product = values[index] * reference[index].conjugate()
        real += product.real
        imag += product.imag
    return np.complex64(complex(real, imag))
