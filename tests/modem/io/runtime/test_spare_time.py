import itertools
import os
import sys
from threading import current_thread

import pytest

from modem.io.runtime import clock, spare_time
from tests.support.fake_time import FakeTime


def run(monkeypatch, idle_share, stall_at=None):
    """Each of 1000 steps of 1 ms says whether it ran on the caller's thread, and in which scheduling class."""
    time, caller, steps = FakeTime(), current_thread(), []
    monkeypatch.setattr(clock, "time", time)
    monkeypatch.setattr(spare_time, "time", time)
    monkeypatch.setattr(spare_time, "_idle_seconds", lambda: idle_share * time.now)

    def step():
        if len(steps) == 1000:
            return None
        steps.append((current_thread() is caller, os.sched_getscheduler(0)))
        is_late = stall_at is not None and stall_at < len(steps) <= stall_at + 70
        time.sleep(0.07 if len(steps) == stall_at else 0 if is_late else 0.001)
        return 1

    spare_time.run_in_spare_time(step, 1000)
    return [kind for kind, _ in itertools.groupby(steps)]


@pytest.mark.skipif(sys.platform != "linux", reason="the idle class is Linux's")
def test_steps_are_in_the_idle_class_only_while_there_is_idle_time_and_they_are_not_late(monkeypatch):
    own, idle = (True, os.sched_getscheduler(0)), (False, os.SCHED_IDLE)
    assert run(monkeypatch, idle_share=0) == [own]
    assert run(monkeypatch, idle_share=0.5) == [own, idle]
    assert run(monkeypatch, idle_share=0.5, stall_at=500) == [own, idle, own, idle]
