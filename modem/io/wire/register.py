"""The register of every file that a run reads and writes, so that it writes none that it needs.

Files are told apart by identity, so a link or another spelling of a path changes nothing. A command enters its outputs
before it starts, and whatever opens a file to read it enters that. Outside a run, as in the API, nothing is kept.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from modem.errors import InputError

File = str | Path | int  # a path or a descriptor
_Identity = tuple[int, int] | str


class _Use(NamedTuple):
    flag: str  # empty for a file that is not named by a flag, but by another file
    reads: bool
    writes: bool


class _Run(NamedTuple):
    uses: dict[_Identity, _Use]
    piped: dict[Path, bytes]


_runs: list[_Run] = []


@contextmanager
def one_run() -> Iterator[None]:
    _runs.append(_Run({}, {}))
    try:
        yield
    finally:
        _runs.pop()


def enter_input(file: File, flag: str = "") -> None:
    _enter(file, _Use(flag, reads=True, writes=False))


def read_input(path: Path, size: int) -> bytes:
    """The first `size` bytes of a small input. A pipe gives them only once, so the run keeps them."""
    enter_input(path)
    piped = _runs[-1].piped if _runs and path.is_fifo() else {}
    if path not in piped:
        with path.open("rb") as file:
            piped[path] = file.read(size)
    return piped[path]


def enter_output(file: File, flag: str, *, read_back: bool = False) -> None:
    """An output that is `read_back`, to resume from it, is no input on that account."""
    _enter(file, _Use(flag, reads=read_back, writes=True))


def _enter(file: File, use: _Use) -> None:
    if not _runs or (identity := _identity(file)) is None:
        return
    earlier = _runs[-1].uses.setdefault(identity, use)
    is_read_back = earlier.reads and not use.flag
    if earlier.flag == use.flag or is_read_back or not (earlier.writes or use.writes):
        return
    name = f"the file on standard {'output' if file else 'input'}" if isinstance(file, int) else file
    clash = "written twice" if earlier.writes and use.writes else "both the input and the output"
    if earlier.flag and use.flag:
        raise InputError(f"{name} is {clash}: give {earlier.flag} and {use.flag} a file each")
    raise InputError(f"{name} is {clash}: give {earlier.flag or use.flag} another file")


def _identity(file: File) -> _Identity | None:
    """None for a pipe or a device such as /dev/null, which may be shared. A file still to be made goes by its path."""
    try:
        status = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
    except OSError:
        return None if isinstance(file, int) else os.path.realpath(file)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
