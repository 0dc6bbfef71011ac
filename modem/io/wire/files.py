"""Files, pipes and the standard streams, with errors that name the cause."""

import errno
import os
import select
import stat
import time
from pathlib import Path

from modem.errors import InputError, OcdmError
from modem.io.wire import register, stdout


def _wait(descriptor: int, timeout_s: float, *, to_write: bool = False) -> bool:
    readers, writers = ([], [descriptor]) if to_write else ([descriptor], [])
    return any(select.select(readers, writers, [], max(timeout_s, 0)))


class Input:
    """A file, a pipe, or standard input for `-`."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        register.enter_input(0 if path == "-" else path)
        try:
            # Without O_NONBLOCK, opening a named pipe would wait for its writer, deaf to a stop signal.
            self._descriptor = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None
        status = os.fstat(self._descriptor)
        if stat.S_ISDIR(status.st_mode):
            os.close(self._descriptor)
            raise InputError(f"cannot read {self.name}: it is a directory")
        self.size_bytes = status.st_size if stat.S_ISREG(status.st_mode) else None

    def read(self, count: int, timeout_s: float) -> bytes | None:
        """Up to `count` bytes as soon as there are any, None if none came in time, and empty at the end."""
        if self.size_bytes is None and not _wait(self._descriptor, timeout_s):
            return None
        try:
            return os.read(self._descriptor, count)
        except BlockingIOError:
            return None
        except OSError as error:
            raise OcdmError(f"cannot read {self.name}: {error.strerror}") from None

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


class Output:
    """A file, a pipe, or standard output for `-`. A file keeps its contents until `start` or the first write."""

    def __init__(self, path: str) -> None:
        self._path = None if stdout.is_named_by(path) else Path(path)
        self.name = path if self._path else "standard output"
        self.started = False
        self._is_new = bool(self._path) and not os.path.lexists(path)
        self._descriptor = self._open()
        self._is_file = self._descriptor is not None and stat.S_ISREG(os.fstat(self._descriptor).st_mode)

    def start(self) -> None:
        if self.started:
            return
        self.started = True
        if self._path and self._is_file and self._descriptor is not None:
            os.ftruncate(self._descriptor, 0)

    def attempt(self, data: bytes, timeout_s: float) -> bytes | None:
        """Write for an `Outbox`: with no time to wait, a pipe gets only what it is sure to take at once."""
        self.start()
        if self._descriptor is None:
            time.sleep(timeout_s)
            self._descriptor = self._open()
            return data
        if not self._is_file:
            may_block = len(data) > select.PIPE_BUF and not timeout_s
            if may_block or not _wait(self._descriptor, timeout_s, to_write=True):
                return data
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except BlockingIOError:
            return data
        except OSError as error:
            raise self._failure(error) from None
        return None

    def overwrite_start(self, data: bytes) -> None:
        """Correct a header. A pipe keeps the one that it got."""
        if self._path and self._is_file and self._descriptor is not None:
            try:
                os.pwrite(self._descriptor, data, 0)
            except OSError as error:
                raise self._failure(error) from None

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
            if self._path and self._is_new and not self.started:
                self._path.unlink(missing_ok=True)

    def _open(self) -> int | None:
        """None for a named pipe that has no reader yet."""
        try:
            if not self._path:
                return os.dup(stdout.descriptor())
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o666)
        except OSError as error:
            if error.errno == errno.ENXIO and self._path and self._path.is_fifo():
                return None
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        os.set_blocking(descriptor, True)
        return descriptor

    def _failure(self, error: OSError) -> OcdmError:
        cause = "its reader has gone" if error.errno == errno.EPIPE else error.strerror
        return OcdmError(f"cannot write {self.name}: {cause}")
