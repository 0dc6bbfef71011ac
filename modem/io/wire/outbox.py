"""The queue in front of a consumer that may stall."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from modem.errors import OcdmError

CLOSE_WAIT_S = 3.0  # how long closing waits for a stalled consumer, when the caller has no patience
RETRY_S = 0.05
MAX_WAITING_WRITES = 16  # of samples; past it, a writer that did not ask whether its sink was ready waits

Item = TypeVar("Item")
Patience = Callable[[], bool]  # whether to go on waiting for a stalled consumer


def impatient() -> bool:
    return False


def wait_to_close(delivered: Callable[[float], bool], patient: Patience) -> bool:
    """Whether `delivered(timeout_s)` came true within CLOSE_WAIT_S, or later while `patient()`."""
    deadline = time.monotonic() + CLOSE_WAIT_S
    while not delivered(RETRY_S):
        if time.monotonic() > deadline and not patient():
            return False
    return True


class Outbox(Generic[Item]):
    """Hands items on in order, and never blocks the caller.

    `attempt(item, timeout_s)` returns what is left of the item, or None once it is all gone. While the consumer
    keeps up, that happens in `put`. Otherwise a thread takes over, so only one of the two is ever in `attempt`.
    Callers bound the queue, by its length.
    """

    def __init__(self, attempt: Callable[[Item, float], Item | None]) -> None:
        self._failed = False  # a caller has had the consumer's error, so closing does not raise it again
        self._attempt = attempt
        self._items: deque[Item] = deque()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._error: OcdmError | None = None
        self._closed = False

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> None:
        self._raise_error()
        rest = item if self._items else self._attempt(item, 0)
        if rest is None:
            return
        with self._changed:
            self._items.append(rest)
            self._changed.notify_all()
        if not self._thread:
            self._thread = threading.Thread(target=self._deliver, daemon=True)
            self._thread.start()

    def wait(self, timeout_s: float | None, down_to: int = 0) -> bool:
        """Whether the queue shrank to `down_to` items in time."""
        if len(self._items) > down_to:
            with self._changed:
                self._changed.wait_for(lambda: len(self._items) <= down_to or self._error, timeout_s)
        self._raise_error()
        return len(self._items) <= down_to

    def close(self, patient: Patience) -> int:
        """Deliver what the consumer will take, and return how many items are left; none after an error."""
        try:
            if not self._closed and not self._failed:
                wait_to_close(self.wait, patient)
        finally:
            self.abandon()
        return 0 if self._failed else len(self._items)

    def abandon(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._thread:
            self._thread.join(10 * RETRY_S)  # one that is stuck writing to a pipe ends with the process

    def _raise_error(self) -> None:
        if self._error:
            self._failed = True
            raise self._error

    def _deliver(self) -> None:
        while not self._error:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._closed)
            if self._closed:
                return
            try:
                rest = self._attempt(self._items[0], RETRY_S)
            except OcdmError as error:
                self._error, rest = error, self._items[0]
            with self._changed:
                if rest is None:
                    self._items.popleft()
                else:
                    self._items[0] = rest
                self._changed.notify_all()
