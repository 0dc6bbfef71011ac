"""The list of kernels, with the argument types that each is called with.

numba learns a kernel's types only from a call, and a call needs the results of the kernels before it. With the types
written down, all can be compiled at once, and a kernel for a rare fault is loaded without waiting for that fault.
`scripts/list_kernels.py` writes the list, and a test keeps it current.

A line is a kernel's name, and its arguments' types in JSON. An array is its element type, its dimensions and its
layout, such as "float32 2C", with " readonly" if it is. A record is its fields, such as "first:int64,gain:float32".
A tuple is a list, and a named one is {its class: a list}.
"""

import json
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

LIST = Path(__file__).with_name("kernels.txt")
_PLAIN_TYPES = {"bytes": numba.typeof(b""), "str": numba.typeof(""), "bool": types.boolean}


class Signature(NamedTuple):
    kernel: Any
    arguments: tuple[Any, ...]  # numba's types

    @classmethod
    def parse(cls, line: str) -> "Signature":
        name, _, text = line.partition(" ")
        kernel, arguments = _find(name), json.loads(text)
        if not isinstance(kernel, Dispatcher) or list(arguments) != _parameters(kernel):
            raise ValueError(f"{name} has changed")
        return cls(kernel, tuple(map(_parse_type, arguments.values())))

    def __str__(self) -> str:
        arguments = dict(zip(_parameters(self.kernel), map(_format_type, self.arguments), strict=True))
        return f"{_name(self.kernel)} {json.dumps(arguments)}"

    def is_ready(self) -> bool:
        """Whether it can be loaded without compiling."""
        kernel = self.kernel
        return self.arguments in kernel.overloads or kernel._cache.holds(self.arguments, kernel.targetctx.codegen())

    def load(self) -> None:
        with suppress(NumbaError):  # the kernel has been edited: if it is really broken, its first call will say so
            self.kernel.compile(self.arguments)

    def size(self) -> int:
        """The bytecode of the kernel and of all that it calls: a guide to the time that it takes to compile."""
        found, pending = set(), [self.kernel.py_func]
        while pending:
            found.add(function := pending.pop())
            used = map(function.__globals__.get, function.__code__.co_names)
            pending += {value.py_func for value in used if isinstance(value, Dispatcher)} - found
        return sum(len(function.__code__.co_code) for function in found)


def listed() -> list[Signature]:
    """A line that no longer fits the source is left out, so an edited kernel is simply compiled on its first call."""
    found = []
    for line in LIST.read_text(encoding="utf-8").splitlines():
        with suppress(ImportError, AttributeError, ValueError):
            found.append(Signature.parse(line))
    return found


def _parameters(kernel: Any) -> list[str]:
    code = kernel.py_func.__code__
    return list(code.co_varnames[: code.co_argcount])


def _name(definition: Any) -> str:
    return f"{definition.__module__}.{definition.__name__}"


def _find(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def _format_type(kind: Any) -> Any:
    if plain := [name for name, known in _PLAIN_TYPES.items() if kind == known]:
        return plain[0]
    if isinstance(kind, types.Number | types.NoneType):
        return str(kind)
    if isinstance(kind, types.Record):
        return ",".join(f"{name}:{field}" for name, field in kind.members)
    if isinstance(kind, types.Array):
        return f"{_format_type(kind.dtype)} {kind.ndim}{kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return {_name(kind.instance_class): [_format_type(field) for field in kind]}
    if isinstance(kind, types.Tuple | types.UniTuple):
        return [_format_type(field) for field in kind]
    raise TypeError(f"a kernel takes numbers, bytes, arrays and tuples of them, and no defaults: not {kind}")


def _parse_type(written: Any) -> Any:
    if isinstance(written, list):
        return types.BaseTuple.from_types([_parse_type(field) for field in written])
    if isinstance(written, dict):
        ((name, fields),) = written.items()
        if len(getattr(named := _find(name), "_fields", ())) != len(fields):
            raise ValueError(f"{name} has changed")
        return types.BaseTuple.from_types([_parse_type(field) for field in fields], named)
    name, *shape = written.split()
    if ":" in name:
        kind = numba.from_dtype(np.dtype([tuple(field.split(":")) for field in name.split(",")]))
    else:
        kind = _PLAIN_TYPES.get(name) or getattr(types, name)
    return types.Array(kind, int(shape[0][:-1]), shape[0][-1], readonly="readonly" in shape) if shape else kind
