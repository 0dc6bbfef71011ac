"""Compiles kernels into the cache, in one process for each core.

numba holds a lock while it compiles, so threads would not help. The processes also take the compiler's memory away
with them, which a daemon would otherwise keep.
"""

import fcntl
import gc
import os
import selectors
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from modem.dsp.cache import folders
from modem.io.runtime.tuning import usable_cores
from ocdm.warmup.signatures import Signature

MAX_PROCESSES = 8  # each takes about 400 MB, and with more they would only wait for the largest kernel
_PATIENCE_S = 60.0  # for another run that is compiling the same kernel. It may have been suspended


def compile_in_parallel(signatures: list[Signature], finished: Callable[[Signature], None]) -> None:
    """Largest first, so that the processes end together. What a process that fails had taken is left undone."""
    waiting = sorted(signatures, key=Signature.size)
    with ExitStack() as held, selectors.DefaultSelector() as busy:

        def hand_out(process: Any) -> None:
            if waiting:
                signature = waiting.pop()
                with suppress(BrokenPipeError):
                    process.stdin.write(f"{signature}\n".encode())
                    busy.register(process.stdout, selectors.EVENT_READ, (process, signature))

        with suppress(OSError):
            for _ in range(min(usable_cores(), MAX_PROCESSES, len(signatures))):
                hand_out(held.enter_context(_compiler()))
        while busy.get_map():
            for key, _ in busy.select():
                process, signature = busy.unregister(key.fileobj).data
                if process.stdout.readline():
                    finished(signature)
                    hand_out(process)


def serve() -> None:
    """A compiling process: it answers each line that it reads with an empty one, once that kernel is in the cache."""
    gc.disable()  # collecting would take a tenth of its short life
    answers = os.dup(1)
    os.dup2(2, 1)  # numba's debugging switches print
    for line in sys.stdin:
        with _turn(line):
            Signature.parse(line).load()
        os.write(answers, b"\n")


@contextmanager
def _compiler() -> Iterator[subprocess.Popen[bytes]]:
    command = sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=nowhere, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def _turn(line: str) -> Iterator[None]:
    """Daemons that start together share the work: each kernel is one byte of a lock file."""
    with (folders()[-1] / "compiling.lock").open("ab") as lock:
        deadline = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline:
            try:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, zlib.crc32(line.encode()))
            except (BlockingIOError, PermissionError):
                time.sleep(0.05)
                continue
            except OSError:  # a file system without locks
                pass
            break
        yield
