"""Checks for the arguments of the public API. Each gives the value in its plain Python form, or raises `InputError`."""

import itertools
import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from modem.errors import InputError, unknown

Kind = TypeVar("Kind")

_LARGEST = 1e30  # past any setting, and within single precision
_MAX_ITEMS = 1_000_000  # of a list, so that an endless iterator is refused


def as_number(name: str, value: Any, low: float = -_LARGEST, high: float = _LARGEST, *, whole: bool = False) -> Any:
    """Python's own int or float: NumPy's integers overflow, and have no place in JSON."""
    if type(value) is int and whole and low <= value <= high:
        return value
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 and value.dtype.kind in "iuf":
        value = value.item()
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real) or not _size(value) < math.inf:
        raise InputError(f"{name} must be a finite number, not {shown(value)}")
    if whole and value % 1:
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    if value < low or not value <= high:
        span = f"{low:g} or more" if value < low and high >= _LARGEST else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {span}, not {shown(value)}")
    return math.floor(value) if whole else float(value)


def as_seed(value: Any) -> int:
    """Of any size, since NumPy's own are 128 bits long."""
    return int(as_number("the seed", value, 0, math.inf, whole=True))


def as_flag(name: str, value: Any) -> bool:
    """Whole numbers and None count as in an `if`. Text does not, since "no" would be true."""
    if value is not None and not isinstance(value, (bool, np.bool_, Integral)):
        raise InputError(f"{name} must be True or False, not {shown(value)}")
    return bool(value)


def as_choice(kind: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str):
        raise InputError(f"the {kind} must be one of {', '.join(choices)}, not {shown(value)}")
    if value not in choices:
        raise unknown(kind, value, choices)
    return str(value)


def as_instance(name: str, value: Any, kind: type[Kind]) -> Kind:
    """None stands for `kind()`, with all its defaults."""
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise InputError(f"{name} must be an ocdm.{kind.__name__}(...), not {shown(value)}")
    return value


def as_bytes(name: str, value: Any) -> bytes:
    """Anything that holds one byte in each item. Wider items could mean their values or their memory."""
    if isinstance(value, (bytes, bytearray)):
        return bytes(value)
    if isinstance(value, str):
        raise InputError(f"{name} must be bytes, not text: use its .encode()")
    try:
        view = memoryview(bytes(value) if isinstance(value, list | tuple | range) else value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be bytes, or numbers from 0 to 255, not {shown(value)}") from None
    if view.itemsize != 1 or view.ndim != 1 or getattr(value, "itemsize", 1) != 1:
        raise InputError(
            f"{name} must be one row of bytes, not {shown(value)}:"
            " use .tobytes() for its memory, or .astype(np.uint8).ravel() for its values"
        )
    return view.tobytes()


def as_blocks(name: str, value: Any, dtype: type[np.generic], subcarriers: int) -> Any:
    """A contiguous array of shape (blocks, subcarriers), which may be the caller's own."""
    if type(value) is not np.ndarray or value.dtype.type is not dtype:
        try:
            array = np.asarray(value)
        except ValueError:  # its rows differ in length
            array = np.empty(0, object)
        if not np.can_cast(array.dtype, dtype, "same_kind"):
            raise InputError(f"{name} must be numbers that convert to {dtype.__name__}, not {shown(value)}")
        value = array
    if value.ndim != 2 or value.shape[1] != subcarriers:
        raise InputError(f"{name} must have the shape (blocks, {subcarriers}), not {value.shape}")
    return np.ascontiguousarray(value, dtype)


def as_path(name: str, value: Any) -> str:
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or "\0" in text:
        raise InputError(f"{name} must be a name or a path, not {shown(value)}")
    return str(text)


def as_list(name: str, value: Any) -> list[Any]:
    """The items of a collection. Anything else is one item, and so is text, which is never taken apart."""
    if type(value) in (list, tuple) and len(value) <= _MAX_ITEMS:
        return list(value)
    if isinstance(value, Mapping | bytes | bytearray | memoryview):
        raise InputError(f"{name} must be one value or a list of them, not {shown(value)}")
    alone = isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0
    items = [value] if alone else list(itertools.islice(value, _MAX_ITEMS + 1))
    if len(items) > _MAX_ITEMS:
        raise InputError(f"{name} has more than the limit of {_MAX_ITEMS:,} items")
    return items


def shown(value: Any) -> str:
    """A wrong argument in a few words, however large it is."""
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with shape {value.shape}"
    if isinstance(value, Real) and not isinstance(value, bool | np.timedelta64):
        return f"{float(value):.10g}" if not _LARGEST < _size(value) < math.inf else "a number of over 30 digits"
    if isinstance(value, str):
        return repr(str(value)[:40])
    if isinstance(value, Sequence):
        return f"a {type(value).__name__} of length {len(value)}"
    return repr(value) if value is None or isinstance(value, bool | complex | type) else f"a {type(value).__name__}"


def _size(value: Any) -> Any:
    """Not made a float, which a large enough integer would overflow."""
    return abs(value)
