"""An `ocdm` command as a child process, for the benchmarks and the tests."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

import psutil

OCDM = (sys.executable, "-m", "ocdm")
OPERATING_POINT = ("--channel", "etu", "--block-fading", "--ebn0", 12.25, "--seed", 1)  # the README's loopback
TIMEOUT_S = 300.0  # enough for a first compile on a busy machine


def wait_for(condition: Callable[[], object], what: str, timeout_s: float = TIMEOUT_S) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s:g} s for {what}")
        time.sleep(0.01)


def free_port(kind: int = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class OcdmProcess(subprocess.Popen[bytes]):
    """It has a process group of its own, which leaving its `with` block kills."""

    def __init__(self, *arguments: object, program: Sequence[str] = OCDM, **options: Any) -> None:
        self._output, self._messages = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": self._output, "stderr": self._messages}
        command = [*program, *map(str, arguments)]
        super().__init__(command, start_new_session=True, **streams | options)

    def __exit__(self, *exception: Any) -> None:
        if self.poll() is None:
            os.killpg(self.pid, signal.SIGKILL)
        self._output.close()
        self._messages.close()
        super().__exit__(*exception)

    @property
    def output(self) -> bytes:
        return _contents(self._output)

    @property
    def messages(self) -> str:
        """Standard error so far."""
        return _contents(self._messages).decode(errors="replace")

    def wait_to_say(self, text: str) -> None:
        wait_for(lambda: self.poll() is not None or text in self.messages, f"'{text}' from {self.args!r}")
        if text not in self.messages:
            raise RuntimeError(f"{self.args!r} ended without saying '{text}':\n{self.messages}")

    def summary(self, status: int = 0) -> dict[str, Any]:
        """Wait for the end of a run with --json."""
        if self.wait(TIMEOUT_S) != status:
            raise RuntimeError(f"{self.args!r} ended with status {self.returncode}, not {status}:\n{self.messages}")
        return json.loads(self.output)

    def stop(self, status: int = 0) -> dict[str, Any]:
        self.terminate()
        return self.summary(status)

    def resident_mb(self) -> list[float]:
        """Of this process and of each child; empty once any has ended."""
        with suppress(psutil.Error):
            process = psutil.Process(self.pid)
            sizes = [member.memory_info().rss / 1e6 for member in (process, *process.children())]
            return sizes if all(sizes) else []
        return []


def _contents(file: IO[bytes]) -> bytes:
    """Without moving the offset, which the child shares."""
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)
