"""Several antennas, from one end of the commands to the other."""

import csv
import subprocess
from pathlib import Path
from random import Random

import numpy as np
import pytest
import sigmf

from rx.service.log import FIELDS
from scripts.ocdm_process import OCDM
from tests.support.daemons import SLOW_RATE, read_log
from tests.support.gnuradio import RELAY, flowgraph
from tests.support.transports import TIMEOUT_S, free_address

DATA = Random(0).randbytes(10 * 240)
ALAMOUTI = (*SLOW_RATE, "--diversity", "alamouti")
SNRS_DB, GAINS_DB = np.array([20, 11]), np.array([0, -6])


@pytest.fixture
def unequal(ocdm):
    """Two antennas of known level and SNR, in a file that this test interleaves."""
    Path("data").write_bytes(DATA)
    assert ocdm("tx", *SLOW_RATE, "--from", "data", "--to", "sent.cf32").status == 0
    sent = np.fromfile("sent.cf32", np.complex64)[:, None]
    noise = np.random.default_rng(1).standard_normal((len(sent), 4)).view(complex) / np.sqrt(2)
    noise_db = -12 - SNRS_DB + 10 * np.log10(5.76 / 4.32)  # of which the occupied band holds 4.32 MHz
    heard = (sent * [1, 1j] + noise * 10 ** (noise_db / 20)) * 10 ** (GAINS_DB / 20)
    heard.astype(np.complex64).tofile("heard.cf32")
    return heard


@pytest.mark.parametrize(
    ("diversity", "antennas", "sent", "heard"),
    [
        ("alamouti", 2, "a.sigmf-meta", "b.sigmf"),
        ("cdd", 4, "a.cs16", "b.wav"),
        ("alamouti", 1, "a.wav", "b.cf32"),
        ("none", 3, "a.cf32", "b.cs16?rate=8M&offset=1M"),
    ],
)
def test_a_file_crosses_a_fading_channel(ocdm, diversity, antennas, sent, heard):
    Path("data").write_bytes(DATA)
    sending, hearing = (*SLOW_RATE, "--backoff-db", 20, "--diversity", diversity), ("--num-rx", antennas)
    runs = [
        ocdm("tx", *sending, "--from", "data", "--to", sent),
        ocdm("channel", *sending, *hearing, "--from", sent, "--to", heard, "--snr", 20, "--doppler", 70, "--seed", 1),
        ocdm("rx", *SLOW_RATE, *hearing, "--from", heard, "--to", "copy", "--log", "log.jsonl"),
    ]
    assert [run.status for run in runs] == [0, 0, 0] and not any("warning" in run.messages for run in runs)
    assert Path("copy").read_bytes() == DATA
    modes = {(record["diversity"], len(record["antenna_snr_db"] or [0])) for record in read_log(Path("log.jsonl"))}
    assert modes == {(diversity, antennas)}


@pytest.mark.parametrize(("sent", "read"), [("alamouti", "none"), ("none", "cdd")])
def test_a_channel_with_the_wrong_number_of_inputs_says_so(ocdm, sent, read):
    assert ocdm("tx", *SLOW_RATE, "--diversity", sent, "--packets", 10, "--to", "a.cf32").status == 0
    result = ocdm("channel", *SLOW_RATE, "--diversity", read, "--snr", 20, "--from", "a.cf32", "--to", "b.cf32")
    assert "Give the channel the transmitter's --backoff-db and --diversity" in result.messages


def test_a_silent_second_antenna_is_no_wrong_level(ocdm, unequal):
    (np.fromfile("sent.cf32", np.complex64)[:, None] * np.float32([1, 0])).tofile("a.cf32")
    result = ocdm("channel", *ALAMOUTI, "--snr", 20, "--from", "a.cf32", "--to", "b.cf32")
    assert result.status == 0 and "warning" not in result.messages


def test_the_log_and_the_report_give_each_antennas_snr_and_the_level_and_the_evm(ocdm, unequal):
    level_dbfs = 10 * np.log10(np.mean(abs(unequal) ** 2))
    evm_db = -10 * np.log10(np.sum(10 ** (SNRS_DB / 10)))  # maximal-ratio combining adds the SNRs
    for log in "log.jsonl", "log.csv":
        assert ocdm("rx", *SLOW_RATE, "--num-rx", 2, "--from", "heard.cf32", "--log", log).status == 0
        report = ocdm("report", log, "--json").summary
        (mode,) = report["modes"]
        assert (mode["mode"], mode["frames"], mode["failed"]) == ("qpsk-1/2 ocdm 2 rx", 10, 0)
        assert mode["mean_level_dbfs"] == pytest.approx(level_dbfs, abs=0.5)
        assert mode["mean_evm_db"] == pytest.approx(evm_db, abs=1)
        assert [row["mean_snr_db"] for row in report["antennas"]] == pytest.approx(SNRS_DB, abs=1)
        assert [row["best_frames"] for row in report["antennas"]] == [10, 0]


def test_a_csv_log_of_release_1_0_takes_two_antennas_in_its_own_columns(ocdm, unequal):
    old = ",".join(FIELDS[:12]) + "\n1700000000.000000,0,0,true,1,crc,qpsk-1/2,ocdm,240,15.00,0.0,0.500\n"
    Path("log.csv").write_text(old)
    assert ocdm("rx", *SLOW_RATE, "--num-rx", 2, "--from", "heard.cf32", "--log", "log.csv").status == 0
    text = Path("log.csv").read_text()
    assert text.startswith(old) and [len(row) for row in csv.reader(text.splitlines())] == [12] * 12
    assert ocdm("report", "log.csv", "--json").summary["packets_ok"] == 11


def test_a_recording_holds_every_antenna_and_replays_the_same(ocdm, unequal):
    assert ocdm("rx", *SLOW_RATE, "--num-rx", 2, "--from", "heard.cf32", "--record", "seen").status == 0
    recording = sigmf.fromfile("seen.sigmf-meta")
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), unequal.astype(np.complex64))
    assert len(recording.get_annotations()) == 10
    assert ocdm("rx", *SLOW_RATE, "--num-rx", 2, "--from", "seen.sigmf-meta", "--to", "copy").status == 0
    assert Path("copy").read_bytes() == DATA


def test_a_shell_pipeline():
    commands = [
        ("tx", *ALAMOUTI),
        ("channel", *ALAMOUTI, "--num-rx", "2", "--snr", "20", "--seed", "1"),
        ("rx", *SLOW_RATE, "--num-rx", "2"),
    ]
    line = " | ".join(" ".join([*OCDM, *command, "--from - --to -"]) for command in commands)
    assert subprocess.run(line, shell=True, input=DATA, capture_output=True, check=True).stdout == DATA


def test_gnu_radio_passes_both_antennas_as_vectors_of_two(ocdm, start):
    there, back = free_address(), free_address()
    with flowgraph(RELAY, "tagged pairs", "pushpull", "", there, back):
        start("tx", *ALAMOUTI, "--to", f"{there}?tags=1", "--backoff-db", 24, "--pace", "max")
        limits = ("--packets", 20, "--seconds", 4 * TIMEOUT_S, "--pace", "max")
        result = ocdm("rx", *SLOW_RATE, "--num-rx", 2, "--from", back, "--to", "test", *limits, "--json")
    assert result.status == 0 and result.summary["packets_ok"] == 20 and not result.summary["samples_lost"]


def test_in_the_loopback_two_antennas_at_each_end_carry_what_one_cannot(start):
    flags = (*SLOW_RATE, "--block-fading", "--ebn0", 4, "--packets", 100, "--pace", "max", "--seed", 1, "--json")
    one, two = start("loopback", *flags), start("loopback", *flags, "--diversity", "alamouti", "--num-rx", 2)
    assert one.summary()["fer"] > 0.15 and two.summary()["fer"] < 0.03
