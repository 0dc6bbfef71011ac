"""Tells users' equalizers apart, so that the results of one are never resumed with another, or with an edited one."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MAX_DEPTH = 60  # of values within values. A call from one function to the next takes three


def identify(function: Callable[..., Any]) -> dict[str, str]:
    """Its name, and a digest of its code and of the values that it holds or reads from its module.

    Comments, line numbers and the file's name do not count. What it calls in other modules counts by name alone.
    """
    named = function.func if isinstance(function, partial) else function
    digest = hashlib.sha256()
    for piece in _pieces(function, getattr(named, "__module__", ""), {}, _MAX_DEPTH):
        digest.update(piece.encode(errors="replace") + b"\0")
    return {"name": str(getattr(named, "__name__", type(named).__name__)), "digest": digest.hexdigest()[:16]}


def _pieces(value: Any, home: str, seen: dict[int, Any], depth: int) -> Iterator[str]:
    """`seen` holds each value that has been taken apart, so that its id is not used again."""
    if value is None or isinstance(value, Number | str | bytes | range | slice | np.generic):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield from sorted(piece for item in value for piece in _pieces(item, home, dict(seen), depth - 1))
    elif isinstance(value, ModuleType) or (isinstance(value, type) and value.__module__ != home):
        yield value.__name__
    elif depth > 0 and id(value) not in seen:
        seen[id(value)] = value
        yield type(value).__name__
        for part in _parts(value, home):
            yield from _pieces(part, home, seen, depth - 1)


def _parts(value: Any, home: str) -> list[Any]:
    """What a value is made of."""
    match value:
        case list() | tuple():
            return list(value)
        case dict():
            return list(value.items())
        case CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case FunctionType():
            held = [value.__defaults__, value.__kwdefaults__, inspect.getclosurevars(value).nonlocals]
            if value.__module__ != home:
                return [value.__qualname__, held]
            read = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
            return [value.__code__, held, read]
        case type():
            return [value.__bases__, {name: part for name, part in vars(value).items() if name != "__firstlineno__"}]
    if hasattr(value, "__array__"):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)  # a tensor may track gradients
        return [array.shape, hashlib.sha256(array.tobytes()).digest()]
    if hasattr(value, "__wrapped__"):  # by a cache or a compiler, whose own state does not matter
        return [value.__wrapped__]
    slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
    return [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None), slots]


def _names(code: CodeType) -> list[str]:
    """The globals that it may read, in nested functions too."""
    nested = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return [*code.co_names, *nested]
