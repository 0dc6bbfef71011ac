"""Care for what commands write: their result on standard output, and files that two flags name."""

import os
import sys
from itertools import combinations, product
from pathlib import Path

from modem.errors import InputError, OcdmError
from modem.io.samples.sigmf import ARCHIVES, DATA, META, split_name
from modem.io.wire.address import Address


def print_result(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        cause = "its reader has gone" if isinstance(error, BrokenPipeError) else error.strerror
        raise OcdmError(f"cannot write standard output: {cause}") from None


def refuse_shared_files(source: str | None, sink: str | None, log: Path | None, record: str | None = None) -> None:
    """Call before any of them is opened. A SigMF recording is two files, whichever of them names it."""
    files = {
        "--from": _endpoint_files(source),
        "--to": _endpoint_files(sink),
        "--log": [] if log is None else [log],
        "--record": [] if record is None else _recording_files(record),
    }
    for first, second in combinations(files, 2):
        for one, other in product(files[first], files[second]):
            if _same_file(one, other):
                roles = "both the input and the output" if first == "--from" else "written twice"
                raise InputError(f"{other} is {roles}: give {first} and {second} a file each")


def _endpoint_files(text: str | None) -> list[Path]:
    if text is None or text.startswith("soapy:"):
        return []
    address = Address.parse(text)
    if address.scheme or address.place in ("-", "test"):
        return []
    return _recording_files(address.place) if split_name(address.place)[1] else [Path(address.place)]


def _recording_files(name: str) -> list[Path]:
    stem, ending = split_name(name)
    return [Path(name)] if ending in ARCHIVES else [Path(stem + META), Path(stem + DATA)]


def _same_file(one: Path, other: Path) -> bool:
    """Devices such as /dev/null may be shared."""
    try:
        return one.samefile(other) and one.is_file()
    except OSError:  # one of them is still to be made
        return os.path.realpath(one) == os.path.realpath(other)
