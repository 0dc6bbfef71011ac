"""What version 1.1 wrote, every later version must open. If one of these fails, mend the code, not the file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hw_profiles import load_profile
from ocdm import Config, Impairments, Receiver, System, simulate
from tests.release.test_v1_files import some

V1_1 = Path(__file__).parent / "v1_1"
MESSAGE = (V1_1 / "message.txt").read_bytes()
FRAMES = {
    "alamouti": ("alamouti", "codeword", "normal"),
    "cdd": ("cdd", "codeword", "normal"),
    "interleaved": ("none", "frame", "normal"),
    "dense": ("none", "codeword", "dense"),
}


def heard(name):
    """The samples at one receive antenna. Of two transmit antennas it hears each alone, and then both."""
    samples = (np.fromfile(V1_1 / f"{name}.cs8", "i1") / 128).view(complex)
    if FRAMES[name][0] == "none":
        return [samples]
    return [samples.reshape(-1, 2) @ paths for paths in ([1, 0], [0, 1], [0.8, 0.6j])]


@pytest.mark.parametrize("name", FRAMES)
def test_a_recording_of_each_new_kind_of_frame(name):
    for samples in heard(name):
        receiver = Receiver(Config(sample_rate_hz=5.76e6))
        (packet,) = receiver.process(samples) + receiver.flush()
        assert some(packet, "payload", "iterations") == (MESSAGE, 1)
        assert some(packet, "diversity", "interleave", "pilots") == FRAMES[name]


def test_a_sigmf_recording_of_two_antennas_with_a_users_profile(ocdm):
    flags = "--profile", V1_1 / "profile.toml", "--num-rx", 2, "--to", "message", "--log", "-"
    record = json.loads(ocdm("rx", "--from", V1_1 / "received.sigmf-meta", *flags).output)
    assert Path("message").read_bytes() == MESSAGE
    assert [record[key] for key in ("diversity", "interleave", "pilots")] == ["alamouti", "frame", "dense"]
    assert record["cfo_hz"] == pytest.approx(5000, abs=50)
    assert record["antenna_snr_db"] == pytest.approx([20, 20], abs=5)


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_a_log_is_reported_and_added_to(ocdm, name):
    report = ocdm("report", V1_1 / name, "--json").summary
    assert (report["logs"][0]["records"], report["logs"][0]["bad_lines"]) == (20, 0)
    assert report["iterations"] == {"1": 4, "2": 4, "3": 2, "5": 10}
    (mode,) = report["modes"]
    means = mode["mean_snr_db"], mode["mean_evm_db"], mode["mean_level_dbfs"]
    assert means == pytest.approx((-0.593, -1.644, -9.508), abs=1e-3)
    assert [row["mean_snr_db"] for row in report["antennas"]] == pytest.approx([0.608, -2.951], abs=1e-3)

    shutil.copyfile(V1_1 / name, name)
    ocdm("rx", "--from", V1_1 / "dense.cs8", "--sample-rate", "5.76M", "--log", name)
    report = ocdm("report", name, "--json").summary
    assert sorted((mode["frames"], mode["failed"]) for mode in report["modes"]) == [(1, 0), (20, 6)]


def test_a_profile_with_every_new_key():
    profile = load_profile(V1_1 / "profile.toml")
    radio = profile.radio
    assert some(profile.numerology, "sample_rate_hz", "spacing_hz") == (1.92e6, 7500)
    assert some(radio, "ppm", "switch_ms", "in_flight_samples", "queue_samples") == (-12.5, 0.25, 2040, 65536)
    assert (radio.tx.frequency_hz, radio.tx.channel, radio.rx.channel) == (433.92e6, (1, 0), (0, 1))


def test_a_results_file_is_recognised_and_goes_on(tmp_path):
    """One frame is asked for, so the counts can only come from the file."""
    options = {"seed": 7, "workers": 1, "results": shutil.copyfile(V1_1 / "results.json", tmp_path / "results.json")}
    ideal = [
        System(
            config=Config(diversity="alamouti", num_rx=2, max_iterations=limit),
            impairments=Impairments(block_fading=True),
        )
        for limit in (1, 3)
    ]
    full = System(
        config=Config(sample_rate_hz=5.76e6, interleave="frame", pilots="dense"),
        impairments=Impairments(doppler_hz=300, pulse_rate_hz=100),
        mode="full",
        packet_size=600,
        random_cfo=True,
    )
    points = simulate(ideal, 0, frames=1, **options) + simulate(full, 5, frames=1, **options)
    assert [some(point, "frames", "errors", "bit_errors", "errors_by_iteration", "versions") for point in points] == [
        (300, 155, 8426, [155], ["1.1.0"]),
        (300, 103, 5482, [155, 108, 103], ["1.1.0"]),
        (50, 6, 963, [29, 17, 11, 9, 9], ["1.1.0"]),
    ]

    simulate(ideal[0], 0, frames=310, **options)
    stored = json.loads(options["results"].read_text())["points"]
    assert [point["frames"] for point in stored] == [310, 300, 50]
