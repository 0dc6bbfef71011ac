"""The receiver of release 1.0, run from git, hears this version's frames. The first run compiles its kernels."""

import itertools
import json
import subprocess
from dataclasses import replace

import numpy as np

from ocdm import Channel, Impairments, Transmitter
from scripts.benchmarks import release
from tests.support.air import SLOW, payloads, silence
from tests.support.needs import require

KINDS = list(itertools.product(("none", "cdd", "alamouti"), ("codeword", "frame"), ("normal", "dense")))
OLD_RECEIVER = """
import json, sys, numpy, ocdm
assert not hasattr(ocdm, "__version__")
for path in sys.argv[1:]:
    receiver = ocdm.Receiver(ocdm.Config(sample_rate_hz=5.76e6))
    packets = receiver.process(numpy.load(path)) + receiver.flush()
    read = [packet.payload.hex() if packet.ok else packet.stop for packet in packets if packet.stop != "header"]
    print(json.dumps([read, receiver.foreign_frames]))
"""


def stream(sent, snr_db):
    """Each kind of frame in turn, through ETU. The first kind is 1.0's, but for the byte that 1.0 must ignore."""
    config = replace(SLOW, diversity="cdd")
    transmitter = Transmitter(config)
    channel = Channel(config, Impairments(block_fading=True, snr_db=snr_db, cfo_hz=20e3), seed=1)
    frames = [
        transmitter.transmit(payload, diversity=diversity, interleave=interleave, pilots=pilots, capabilities=1)
        for payload, (diversity, interleave, pilots) in zip(sent, itertools.cycle(KINDS))
    ]
    return np.concatenate([channel.process(each, [0]) for each in (*frames, np.stack([silence()] * 2, axis=1))])


def test_it_counts_new_frames_as_foreign_and_still_delivers_its_own(tmp_path):
    require(not release.missing(), release.missing())
    # With one block, or no payload, some new frames differ from 1.0's in nothing but the header.
    sent = [payload for size in (0, 1, 20, 240, 600) for payload in payloads(4 * len(KINDS), size)]
    paths = [tmp_path / f"{snr_db}.npy" for snr_db in (25, 0)]
    for path in paths:
        np.save(path, stream(sent, int(path.stem)))
    output = subprocess.run([*release.python(), "-c", OLD_RECEIVER, *paths], stdout=subprocess.PIPE, check=True).stdout
    strong, (read, foreign) = map(json.loads, output.splitlines())

    own = [payload.hex() for payload in sent[:: len(KINDS)]]
    assert strong == [own, len(sent) - len(own)]
    # Where headers begin to fail, nothing else is read either.
    assert set(read) <= {*own, "max_iterations"}
    assert len(read) <= len(own) < foreign < len(sent) - len(own)
