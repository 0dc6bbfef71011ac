"""Compiled kernels on disk.

numba's own cache watches only the file that defines a kernel, and raises when an entry is damaged. Here an entry is
one file, named after all that went into it. It is written whole or not at all, and carries a checksum. So there is
no index for two processes to fight over, and any fault is a miss: the kernel is compiled again.
"""

import contextlib
import hashlib
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from modem.dsp.sources import fingerprint

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_KEEP_SECONDS = 14 * 86400  # entries made from other source may belong to another install that shares the folder


class KernelCache(NullCache):
    """One function's entries, behind the interface that numba's dispatcher calls."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"
        # Read now: by the first call, an update may have replaced the source that this process is running.
        self._source = fingerprint(function.__module__, Path(function.__code__.co_filename))[:16]

    def holds(self, signature: Any, codegen: Any) -> bool:
        return self._read(signature, codegen) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if content := self._read(signature, context.codegen()):
            with contextlib.suppress(Exception):  # unpickling can raise anything
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which mean nothing to another process
            return
        content, folder = serialize.dumps(result._reduce()), folders()[-1]
        with contextlib.suppress(OSError):
            self._remove_outdated(folder)
        with contextlib.suppress(OSError):
            _write_whole(
                folder / self._file_name(signature, result.codegen), hashlib.sha256(content).digest() + content
            )

    def _read(self, signature: Any, codegen: Any) -> bytes | None:
        name = self._file_name(signature, codegen)
        for folder in folders():
            with contextlib.suppress(OSError):
                entry = (folder / name).read_bytes()
                checksum, content = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    return content
        return None

    def _file_name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        arguments = [str(argument) for argument in sigutils.normalize_signature(signature)[0]]
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        variant = function.__code__.co_firstlineno, arguments, closure, codegen.magic_tuple(), _toolchain()
        return f"{self._name}-{self._source}-{hashlib.sha256(repr(variant).encode()).hexdigest()[:16]}.nbc"

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            if self._source not in path.name and time.time() - path.stat().st_mtime > _KEEP_SECONDS:
                path.unlink()


@cache
def folders() -> list[Path]:
    """Where entries are looked for. New ones go into the last, which is the first that can be written to."""
    found = []
    for folder in _candidates():
        found.append(folder)
        if is_writable(folder):
            break
    return found


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"a full disk still takes an empty file")
    except OSError:
        return False
    return True


def _candidates() -> Iterator[Path]:
    settings: Any = numba.config  # it makes its attributes when it is imported
    if settings.CACHE_DIR:
        yield Path(settings.CACHE_DIR) / "ocdm"
    yield Path(__file__).parent / "__pycache__"
    yield Path(AppDirs("numba", appauthor=False).user_cache_dir) / "ocdm"


def _toolchain() -> tuple[Any, ...]:
    """The versions and the settings that change what the compiler makes."""
    settings = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT")]
    return sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__, settings


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
