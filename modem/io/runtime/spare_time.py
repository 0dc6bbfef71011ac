"""Runs a real-time loop on the CPU time that nothing else wants, for as long as there is enough of that."""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from modem.io.runtime.clock import MAX_LAG_S, SampleClock

STARVED_S = MAX_LAG_S / 2  # behind the clock: early enough to catch up before any time is given up
WINDOW_S = 0.1  # over which idle time is measured; the system counts it in steps of 0.01 s
MIN_IDLE_S = 0.015  # in a window, of all cores together

Step = Callable[[], int | None]  # does a little work, and gives the samples that passed; None at the end


def run_in_spare_time(step: Step, sample_rate_hz: float) -> None:
    """Linux's idle class needs no privilege, and yields a core at once to any other thread.

    On a busy machine it would starve, and an ordinary user's thread cannot leave it. So the caller's own thread takes
    the steps until a window shows idle time, and a thread of that class then takes them until they are late.
    """
    clock = SampleClock(sample_rate_hz)

    def step_until(condition: Callable[[], bool]) -> bool:
        """False at the end."""
        while not condition():
            if (samples := step()) is None:
                return False
            if samples:
                clock.advance(samples)
        return True

    with ThreadPoolExecutor(1, initializer=_enter_idle_class) as idle_thread:
        going = True
        while going:
            idle_before_s, window_end = _idle_seconds(), time.monotonic() + WINDOW_S
            going = step_until(lambda: time.monotonic() > window_end)  # noqa: B023 (it is called at once)
            if going and _idle_seconds() - idle_before_s > MIN_IDLE_S:
                going = idle_thread.submit(step_until, lambda: clock.ahead_s < -STARVED_S).result()


def _idle_seconds() -> float:
    """Of all cores since they started. Only Linux tells."""
    try:
        return float(Path("/proc/uptime").read_text().split()[1])
    except (OSError, ValueError, IndexError):
        return 0.0


def _enter_idle_class() -> None:
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
