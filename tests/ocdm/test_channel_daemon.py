from unittest.mock import Mock

import numpy as np
import pytest

from modem.channel import Impairments
from modem.config import Config
from modem.io.runtime import clock
from modem.io.samples.stream import Chunk
from ocdm.channel_daemon import CATCH_UP_SPEED, ChannelDaemon
from tests.support.fake_time import FakeTime


@pytest.mark.parametrize(("smooth", "seconds"), [(True, 0.1 / CATCH_UP_SPEED), (False, 0)])
def test_a_smooth_channel_passes_a_backlog_on_gradually(monkeypatch, smooth, seconds):
    monkeypatch.setattr(clock, "time", time := FakeTime())
    backlog = Mock(read=lambda timeout_s: Chunk(np.zeros(5760, np.complex64), 0.0))
    daemon = ChannelDaemon(Config(sample_rate_hz=5.76e6), Impairments(), backlog, Mock(), seed=1, smooth=smooth)
    for _ in range(100):
        daemon.step()
    assert time.now - FakeTime.now == pytest.approx(seconds, abs=1e-3)
