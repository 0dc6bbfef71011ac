import os
import signal
import time

import psutil
import pytest

from modem.io.packets import numbered
from scripts.ocdm_process import TIMEOUT_S, wait_for
from tests.support.daemons import SLOW_RATE, read_log
from tests.support.radio import Air


@pytest.fixture
def running(start, tmp_path):
    """A loopback in full flow, its children in the order tx, channel, rx, and its log."""
    log = tmp_path / "log.jsonl"
    loopback = start("loopback", "--channel", "ideal", "--seconds", 1e6, "--log", log, "--json", *SLOW_RATE)
    wait_for(lambda: read_log(log), "traffic")
    children = sorted(psutil.Process(loopback.pid).children(), key=lambda child: child.create_time())
    assert len(children) == 3
    return loopback, children, log


def all_gone(processes):
    try:
        return not any(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes)
    except psutil.NoSuchProcess:
        return False


def test_frames_lost_to_the_channel_are_all_logged_and_no_failure_and_a_seed_repeats_them(start, tmp_path):
    flags = ("--block-fading", "--ebn0", 3, "--packets", 200, "--pace", "max", "--seed", 7, "--json")
    runs = [start("loopback", *flags, "--log", tmp_path / name) for name in "ab"]
    summary, _ = (run.summary() for run in runs)
    first, second = ([(r["seq"], r["ok"], r["iterations"]) for r in read_log(tmp_path / name)] for name in "ab")
    assert first == second
    assert len(first) == summary["packets_sent"] == summary["packets_ok"] + summary["packets_failed"] == 200
    assert 0.05 < summary["fer"] == sum(not ok for _, ok, _ in first) / 200 < 0.95
    assert summary["deadline_misses"] == summary["samples_lost"] == 0


def test_frames_never_detected_count_and_the_summary_is_readable(start):
    loopback = start("loopback", "--snr=-30", "--packets", 25, "--seed", 1, *SLOW_RATE)
    assert loopback.wait(TIMEOUT_S) == 0
    assert "25 sent, 0 ok, 25 failed, frame error rate 1\n" in loopback.output.decode()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_wrong_payload_fails_the_run(ocdm, monkeypatch):
    monkeypatch.setattr(numbered.NumberedSource, "read", lambda *_: bytes(240))
    result = ocdm("loopback", "--channel", "ideal", "--packets", 5, "--json", *SLOW_RATE)
    assert (result.status, result.summary["fer"]) == (1, 1)


@pytest.mark.parametrize(("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_a_signal_drains_the_frames_in_flight_and_leaves_no_child(running, send, number):
    loopback, children, log = running
    send(loopback.pid, number)
    summary = loopback.summary()
    assert summary["packets_sent"] == summary["packets_ok"] == len(read_log(log))
    assert all_gone(children)


def test_a_machine_that_falls_behind_says_so_and_loses_nothing(running):
    loopback, (*_, rx), _ = running
    rx.suspend()
    time.sleep(1)  # the fault itself: longer than all the queues hold
    rx.resume()
    loopback.wait_to_say("too slow")
    summary = loopback.stop()
    assert (summary["fer"], summary["samples_lost"]) == (0, 0)
    assert summary["slipped_seconds"] > 0
    assert loopback.messages.count("too slow") == 1


def test_a_killed_child_fails_the_run_and_takes_the_others_along(running):
    loopback, children, _ = running
    children[1].kill()
    assert loopback.wait(TIMEOUT_S) == 1
    assert "process was killed" in loopback.messages
    assert all_gone(children)


def test_no_child_outlives_a_killed_parent(running):
    loopback, children, _ = running
    loopback.kill()
    wait_for(lambda: all_gone(children), "the children to end")
    assert "Traceback" not in loopback.messages


def test_a_childs_bad_input_is_the_commands(start, tmp_path):
    loopback = start("loopback", "--log", tmp_path / "absent" / "log.csv")
    assert loopback.wait(TIMEOUT_S) == 2
    assert "cannot write the log" in loopback.messages


def test_a_radio_hears_itself_through_a_cable(start, tmp_path):
    radio = Air(tmp_path / "air").address("plain")
    flags = ("--profile", "narrow", "--frequency", "433.92M", "--packets", 100, "--json")
    summary = start("loopback", "--radio", radio, *flags).summary()
    assert summary["packets_sent"] == summary["packets_ok"] == 100
