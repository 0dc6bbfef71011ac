"""The flags and records that version 1.1 added. A later version may add to them, but not remove or change any."""

import csv
import json
from pathlib import Path

import pytest

from tests.release.test_commands import JSON, LOG_FIELDS, PROFILE, RADIO, REQUIRED, arguments_of, missing, unset
from tests.release.test_v1_1_files import V1_1

# Each flag with its default. False marks a switch.
MODES = unset("--diversity --interleave --pilots")
CHANNEL = unset(
    "--correlation --tx-imbalance-db --rx-imbalance-db --neighbour --neighbour-width --pulses --pulse-us --pulse-db"
)
FLAGS = {
    "loopback": MODES | CHANNEL | unset("--num-rx"),
    "tx": MODES | unset("--max-age-ms"),
    "rx": unset("--num-rx"),
    "channel": CHANNEL | unset("--diversity --num-rx"),
    "simulate": CHANNEL | {"--num-rx": 1, "--interleave": "codeword", "--pilots": "normal"},
    "link": {"--half-duplex": False} | unset("--max-age-ms --diversity --num-rx"),
    "inspect": JSON | PROFILE | RADIO | {"source": REQUIRED} | unset("--seconds --spectrogram --num-rx"),
}
NEW_LOG_FIELDS = "evm_db level_dbfs antenna_snr_db link diversity interleave pilots missed"
NAMING = "num_rx interleave pilots max_iterations channel versions"


@pytest.mark.parametrize("command", FLAGS)
def test_flags_and_their_defaults(command):
    pinned = FLAGS[command]
    kept = {name: each for name, each in arguments_of(command).items() if name in pinned}
    assert {name: REQUIRED if each.required else each.default for name, each in kept.items()} == pinned
    assert {name: each.nargs for name, each in kept.items()} == {
        name: 0 if default is False else None for name, default in pinned.items()
    }


def test_the_log_on_standard_output_and_the_report(ocdm):
    receive = "rx", "--from", V1_1 / "cdd.cs8", "--sample-rate", "5.76MHz", "--num-rx", 2
    assert missing(f"{LOG_FIELDS} {NEW_LOG_FIELDS}", json.loads(ocdm(*receive, "--log", "-").output)) == []
    ocdm(*receive, "--log", "log.csv")
    assert Path("log.csv").read_text().startswith(f"{LOG_FIELDS} {NEW_LOG_FIELDS}".replace(" ", ","))

    report = ocdm("report", "log.csv", "--json").summary
    row = "mode mcs waveform frames failed fer mean_iterations mean_snr_db mean_evm_db mean_level_dbfs"
    assert missing(row, report["modes"][0]) == missing(row, report["by_snr"][0]) == []
    assert missing("antenna frames mean_snr_db best_frames", report["antennas"][0]) == []


def test_a_simulation_takes_lists_and_names_each_curve(ocdm):
    lists = "--max-iterations 1,3 --num-rx 1,2 --interleave codeword,frame --pilots normal,dense --channel eva"
    run = ocdm("simulate", *lists.split(), "--snr", "8dB", "--frames", 1, "--workers", 1, "--json", "--csv", "a.csv")
    with Path("a.csv").open() as file:
        rows = list(csv.DictReader(file))
    for points in (run.summary["points"], rows):
        assert missing(NAMING, points[0]) == []
        assert len({tuple(str(point[key]) for key in NAMING.split()) for point in points}) == 16
        assert {point["channel"] for point in points} == {"eva"}
