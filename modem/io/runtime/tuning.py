"""The process's cores, and the settings that keep pauses out of a real-time loop."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

from threadpoolctl import threadpool_limits

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_HEAP_KEPT_BYTES = 1 << 24


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def tune_process() -> None:
    """Call once the kernels are loaded."""
    gc.freeze()  # a full collection would walk numba's objects for tens of milliseconds
    # By default, every chunk's memory goes back to the system, and faults in again page by page.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _HEAP_KEPT_BYTES // 4)
        mallopt(_M_TRIM_THRESHOLD, _HEAP_KEPT_BYTES)


def take_priority() -> None:
    """Real-time priority and a fixed core, for this thread and those that it starts, if the system allows them."""
    threadpool_limits(1)  # BLAS waits for its helper threads by spinning, so on one real-time core they would never run
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
            cores = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, [cores[os.getpid() % len(cores)]])
