import logging
import os
import sys

import numpy as np

from modem.io.runtime import status as status_module
from modem.io.runtime.level import LevelMeter
from modem.io.runtime.status import StatusLine
from tests.support.fake_time import FakeTime


def run_for(seconds, monkeypatch):
    monkeypatch.setattr(status_module, "time", time := FakeTime())
    with StatusLine("rx") as status:
        for _ in range(seconds * 10):
            time.sleep(0.1)
            status.update(lambda: "all is well " * 20)
        logging.getLogger("anyone").warning("look out")


def test_a_journal_gets_ever_fewer_plain_lines(monkeypatch, capsys):
    run_for(3600, monkeypatch)
    text = capsys.readouterr().err
    assert 60 <= text.count("rx: all is well") <= 72
    assert "\r" not in text
    assert text.endswith("\nrx: warning: look out\n")


def test_a_terminal_gets_one_line_that_fits_and_is_erased_for_a_warning(monkeypatch):
    screen, terminal = os.openpty()
    with os.fdopen(terminal, "w") as stderr, os.fdopen(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stderr)
        run_for(2, monkeypatch)
        text = ""
        while "\n" not in text:
            text += shown.read(4096).decode()
    *redrawn, warning = text.partition("\n")[0].split("\r\x1b[K")[1:]
    assert {len(line) for line in redrawn} == {79}
    assert warning == "rx: warning: look out\r"


def test_the_level_meter_reads_power_and_clipping():
    meter = LevelMeter()
    meter.glance(np.array([1, 0, 0, 0, 0, 0, 0, 0, 0, 0], np.complex64))
    assert meter.read() == "level -10 dBFS, clipping 5.0%"
    assert meter.read() == "no samples"
