"""Standard output, kept for our own bytes: radio drivers and other libraries print on it as they like."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modem.errors import OcdmError

_MAX_LINKS = 8
_descriptor = 1


def descriptor() -> int:
    """Where standard output is now."""
    return _descriptor


def is_named_by(path: str | Path) -> bool:
    """Whether the path is `-`, /dev/stdout, or a link to that."""
    if str(path) == "-":
        return True
    path = Path(path)
    for _ in range(_MAX_LINKS):
        if path.name == "1" and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return True
        try:
            path = path.parent / path.readlink()
        except OSError:
            break
    return False


@contextmanager
def reserved(*, for_good: bool) -> Iterator[None]:
    """Move standard output to a descriptor of its own, and lead descriptor 1 to standard error.

    Libraries may print until the process has ended, so a command that owns its process does this `for_good`.
    """
    global _descriptor
    _flush_others()
    while (spare := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass  # it takes the place of a standard stream that was closed, and writing to it fails as before
    os.close(spare)
    _descriptor = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        if not for_good:
            _flush_others()
            os.dup2(_descriptor, 1)
            os.close(_descriptor)
            _descriptor = 1


def print_result(text: str) -> None:
    """The one way in which a command prints on standard output."""
    try:
        with open(_descriptor, "w", errors="backslashreplace", closefd=False) as output:
            print(text, file=output)
    except OSError as error:
        cause = "its reader has gone" if isinstance(error, BrokenPipeError) else error.strerror
        raise OcdmError(f"cannot write standard output: {cause}") from None


def _flush_others() -> None:
    if sys.stdout:
        sys.stdout.flush()
    ctypes.CDLL(None).fflush(None)
