"""The commands with the tools and the files that users already have."""

import subprocess
from pathlib import Path
from random import Random

import numpy as np
import pytest
import sigmf
import zmq
from scipy.signal import resample_poly

from modem.io.wire import tags
from tests.support.daemons import read_log
from tests.support.gnuradio import SYSTEM_PYTHON, flowgraph, require_gnuradio
from tests.support.transports import TIMEOUT_S, free_address, peer  # noqa: F401

EXAMPLE = Path(__file__).parents[3] / "examples" / "fading_channel.grc"
NARROW = ("--profile", "narrow")
DATA = Random(0).randbytes(10 * 240)


@pytest.fixture
def air(ocdm):
    Path("data").write_bytes(DATA)
    assert ocdm("tx", *NARROW, "--from", "data", "--to", "air.cf32").status == 0
    return np.fromfile("air.cf32", np.complex64)


def test_the_example_flowgraph_fades_our_frames_and_they_decode(ocdm, start, tmp_path):
    require_gnuradio()
    subprocess.run([SYSTEM_PYTHON, "-I", "/usr/bin/grcc", "-o", tmp_path, EXAMPLE], check=True, capture_output=True)
    there, back = free_address(), free_address()
    with flowgraph(tmp_path / "fading_channel.py", "--source", there, "--sink", back, "--doppler", "20"):
        start("tx", *NARROW, "--to", there, "--pace", "max")
        limits = ("--packets", 60, "--seconds", 4 * TIMEOUT_S, "--pace", "max")
        result = ocdm("rx", *NARROW, "--from", back, "--to", "test", *limits, "--log", "log.jsonl", "--json")
    assert result.status == 0 and result.summary["packets_ok"] >= 57
    assert np.ptp([record["snr_db"] for record in read_log(Path("log.jsonl")) if record["ok"]]) > 6


def test_an_rtl_sdr_recording_off_centre_and_at_another_rate_decodes(ocdm, air):
    wide = resample_poly(air, 5, 4)
    wide *= np.exp(2j * np.pi * 500e3 / 2.4e6 * np.arange(len(wide)))
    np.rint(127.5 + 127.5 * wide.view(np.float32)).astype(np.uint8).tofile("rtl.sigmf-data")
    fields = {"core:datatype": "cu8", "core:sample_rate": 2.4e6}
    recording = sigmf.SigMFFile(data_file="rtl.sigmf-data", global_info=fields)
    recording.add_capture(0, {"core:frequency": 433.42e6})
    recording.tofile("rtl.sigmf-meta")
    assert ocdm("rx", *NARROW, "--from", "rtl.sigmf-meta", "--frequency", "433.92M", "--to", "out").status == 0
    assert Path("out").read_bytes() == DATA


def test_a_live_stream_that_lost_samples_replays_the_same(ocdm, air, peer):  # noqa: F811
    address, gap = free_address(), slice(len(air) * 35 // 100, len(air) * 55 // 100)
    sender = peer(zmq.PUSH, connect=address)
    sender.send(tags.pack_header(0, []) + air[: gap.start].tobytes())
    sender.send(tags.pack_header(gap.stop, []) + air[gap.stop :].tobytes())
    record = ("--record", "seen.sigmf", "--seconds", 4 * TIMEOUT_S, "--pace", "max")
    live = ocdm("rx", *NARROW, "--from", f"{address}?bind=1", "--to", "live", "--log", "live.jsonl", *record)
    replay = ocdm("rx", *NARROW, "--from", "seen.sigmf", "--to", "replay", "--log", "replay.jsonl")
    assert live.status == replay.status == 3
    assert Path("live").read_bytes() == Path("replay").read_bytes() == DATA[: 3 * 240] + DATA[6 * 240 :]
    heard, again = (
        [(record["seq"], record["stop"], record["sample_index"]) for record in read_log(Path(name))]
        for name in ("live.jsonl", "replay.jsonl")
    )
    assert heard == again
    recording = sigmf.fromfile("seen.sigmf")
    recording.validate()
    assert len(recording.get_annotations()) == sum(stop != "missed" for _, stop, _ in heard)
