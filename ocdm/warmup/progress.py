"""Tells the user, on standard error, how far the compiler has got."""

import sys
from contextlib import suppress

from ocdm.warmup.signatures import Signature

_NOWHERE_TO_KEEP = "no folder can be written, so every start will compile: set NUMBA_CACHE_DIR to one that can"


class Progress:
    """One line that is rewritten on a terminal, and a line for each quarter anywhere else."""

    def __init__(self, signatures: list[Signature], can_keep: bool) -> None:
        self._left = {signature: signature.size() for signature in signatures}
        self._total, self._shown = sum(self._left.values()), -1
        self._on_terminal = bool(sys.stderr) and sys.stderr.isatty()
        self._label = "compiling the signal-processing kernels" + " (first run only)" * can_keep
        if not can_keep:
            _write(f"warning: {_NOWHERE_TO_KEEP}\n")
        self._show()

    def finished(self, signature: Signature) -> None:
        self._left.pop(signature, None)
        self._show()

    def close(self) -> None:
        if self._on_terminal:
            _write("\n")

    def _show(self) -> None:
        percent = 100 - -(-100 * sum(self._left.values()) // self._total)
        stage = percent if self._on_terminal else percent // 25
        if stage > self._shown:
            self._shown, text = stage, f"{self._label}: {percent}%"
            _write(f"\r{text}" if self._on_terminal else f"{text}\n")


def _write(text: str) -> None:
    if sys.stderr:
        with suppress(OSError):  # nobody may be listening, and the run still matters
            print(text, end="", file=sys.stderr, flush=True)
