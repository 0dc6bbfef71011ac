"""Members of a tar or zip archive, read in place. Nothing is ever extracted."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import PureWindowsPath
from typing import IO

from modem.errors import InputError
from modem.io.wire.files import Input

MAX_MEMBERS = 1000

_DAMAGE = (
    tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError, ValueError, RuntimeError,
)  # fmt: skip


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"cannot read {name}: the archive is cut off or damaged ({cause})") from None


class Archive:
    def __init__(self, path: str, *, is_zip: bool) -> None:
        self._path = path
        with ExitStack() as opened, _explained(path):
            file = opened.enter_context(closing(Input(path)))
            if file.size_bytes is None:
                raise InputError(f"cannot read {path}: an archive cannot come through a pipe; save it to a file")
            self._file = zipfile.ZipFile(path) if is_zip else tarfile.open(path)  # noqa: SIM115
            opened.callback(self._file.close)
            self.sizes_bytes = self._list_files()  # by name
            self._opened = opened.pop_all()

    def open(self, name: str) -> "Member":
        with _explained(self._path):
            stream = self._file.open(name) if isinstance(self._file, zipfile.ZipFile) else self._file.extractfile(name)
        assert stream is not None
        return Member(self, f"{name!r} in {self._path}", self.sizes_bytes[name], stream)

    def close(self) -> None:
        self._opened.close()

    def _list_files(self) -> dict[str, int]:
        if isinstance(self._file, zipfile.ZipFile):
            members = [(item.filename, item.file_size, not item.is_dir(), False) for item in self._file.infolist()]
        else:
            members = [
                (item.name, item.size, item.isfile(), not item.isfile() and not item.isdir())
                for item in islice(self._file, MAX_MEMBERS + 1)
            ]
        if len(members) > MAX_MEMBERS:
            raise InputError(f"cannot read {self._path}: the archive has more than {MAX_MEMBERS} members")
        for name, _, _, is_special in members:
            path = PureWindowsPath(name)  # which splits at either kind of slash
            if is_special or path.root or ".." in path.parts:
                kind = "a link or device at" if is_special else "a member at"
                raise InputError(f"cannot read {self._path}: the archive has {kind} the unsafe path {name!r}")
        return {name: size for name, size, is_file, _ in members if is_file}


class Member:
    """Closing it closes its archive."""

    def __init__(self, archive: Archive, name: str, size_bytes: int | None, stream: IO[bytes]) -> None:
        self.name, self.size_bytes = name, size_bytes
        self._stream = stream
        self.close = archive.close

    def read(self, count: int, timeout_s: float) -> bytes:
        with _explained(self.name):
            return self._stream.read(count)
