import signal

import pytest

from modem.io.runtime import stop as stop_module
from modem.io.runtime.stop import stop_on_signals
from tests.support.fake_time import FakeTime


def test_a_signal_asks_for_a_stop_and_only_a_later_one_insists(monkeypatch):
    monkeypatch.setattr(stop_module, "time", time := FakeTime())
    before = signal.getsignal(signal.SIGTERM)
    with stop_on_signals(hangup=False) as stop:
        signal.raise_signal(signal.SIGHUP)
        assert not stop.due()
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGINT)
        assert stop.due()
        time.sleep(1)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGTERM) is before
