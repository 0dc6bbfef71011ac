"""The live status line on standard error, and the warnings that share the screen with it."""

import logging
import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Self

TERMINAL_PERIOD_S = 0.5
_ERASE = "\r\x1b[K"


def format_counters(counters: Mapping[str, int]) -> list[str]:
    """`["samples lost 12"]` for those that are not zero."""
    return [f"{name.replace('_', ' ')} {count:,}" for name, count in counters.items() if count]


class StatusLine(logging.Handler):
    """Redrawn in place on a terminal. A file or a journal gets a line after 1 s, then ever fewer, down to one a minute.

    While it is open it also prints the warnings of every logger, so that they do not run into the line.
    """

    def __init__(self, name: str) -> None:
        super().__init__(logging.WARNING)
        self._name = name
        self._terminal = sys.stderr.isatty()
        self._period_s = TERMINAL_PERIOD_S if self._terminal else 1.0
        self._next = time.monotonic() + self._period_s

    def __enter__(self) -> Self:
        logging.getLogger().addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger().removeHandler(self)
        self._write("")

    def update(self, describe: Callable[[], str]) -> None:
        """Cheap enough to call for every chunk: `describe` runs only when a line is due."""
        now = time.monotonic()
        if now < self._next:
            return
        line = f"{self._name}: {describe()}"
        if self._terminal:
            with suppress(OSError):
                self._write(line[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1])
        else:
            self._write(f"{line}\n")
            self._period_s = min(self._period_s * 1.5, 60)
        self._next = now + self._period_s

    def say(self, message: str) -> None:
        self._write(f"{self._name}: {message}\n")

    def emit(self, record: logging.LogRecord) -> None:
        self.say(f"warning: {record.getMessage()}")

    def _write(self, text: str) -> None:
        with suppress(OSError):  # a closed terminal or a full disk is no reason to stop the modem
            sys.stderr.write(_ERASE * self._terminal + text)
            sys.stderr.flush()
