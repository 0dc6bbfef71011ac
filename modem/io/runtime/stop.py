"""When a daemon's run is over."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

POLL_S = 0.05  # the longest that a daemon waits for anything before it looks at its `StopCondition` again


class StopCondition:
    """A signal, a time or a count of samples. Other threads may set any of the three."""

    def __init__(self) -> None:
        self.requested = False
        self.at_time = math.inf
        self.at_sample = math.inf

    def after(self, seconds: float) -> None:
        self.at_time = min(self.at_time, time.monotonic() + seconds)

    def due(self, samples: int = 0) -> bool:
        return self.requested or samples >= self.at_sample or time.monotonic() >= self.at_time


@contextmanager
def stop_on_signals(*, hangup: bool = True) -> Iterator[StopCondition]:
    """Ctrl-C, SIGTERM and a hang-up ask for a clean stop. A later signal interrupts one that is stuck.

    A daemon with a log ignores the hang-up, which is what log rotation sends by habit.
    """
    stop = StopCondition()
    first_signal = math.inf

    def request(*_: object) -> None:
        nonlocal first_signal
        first_signal = min(first_signal, time.monotonic())
        stop.requested = True
        # Wrappers such as `timeout` deliver one signal twice, so only a repeat that comes later is impatience.
        if time.monotonic() - first_signal > 0.5:
            raise KeyboardInterrupt

    under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    previous = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
    previous[signal.SIGHUP] = signal.signal(signal.SIGHUP, request if hangup and not under_nohup else signal.SIG_IGN)
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
