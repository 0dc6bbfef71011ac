"""Both directions at once: our sink, GNU Radio's source block, its sink block, our source."""

from dataclasses import replace

import numpy as np
import pytest

from modem.io.packets import open_packet_sink, open_packet_source
from modem.io.samples import open_sink, open_source
from tests.support.gnuradio import RELAY, flowgraph
from tests.support.transports import PATTERNS, SETTINGS, frame_starts, free_address, noise, until


@pytest.mark.parametrize(
    ("pattern", "key", "kind"),
    [
        ("pushpull", "", "bare"), ("pubsub", "", "bare"), ("reqrep", "", "tagged"), ("pushpull", "", "tagged"),
        ("pubsub", "iq", "tagged"), ("pushpull", "", "tagged pairs"), ("reqrep", "", "bare pairs"),
    ],
)  # fmt: skip
def test_samples(opened, pattern, key, kind):
    """Pairs are two antennas, and a vector length of 2 in GNU Radio."""
    shape, gains = ((-1, 2), [2j, 3]) if "pairs" in kind else ((-1,), [2j])
    settings = replace(SETTINGS, antennas=len(gains))
    there, options = free_address(), f"?pattern={pattern}&key={key}&tags={'tagged' in kind}"
    sink = opened(open_sink(there + options, settings))
    back = free_address()
    source = opened(open_source(back + options, settings))
    samples, starts, chunks = noise(50_000 * len(gains)).reshape(shape), [0, 777, 40_000], []

    def probe():
        if sink.ready(0):
            sink.write(np.zeros_like(samples[:1]))
        return source.read(0.02)

    def collect():
        if chunk := source.read(0.02):
            chunks.append(chunk)
        return sum(np.count_nonzero(chunk.samples) for chunk in chunks) == np.count_nonzero(samples)

    with flowgraph(RELAY, kind, pattern, key, there, back):
        until(probe)
        sink.write(np.concatenate([samples, 0 * samples[:64]]), starts)  # its scheduler holds back the last few samples
        until(collect)
    received = np.concatenate([chunk.samples for chunk in chunks])
    probes = np.nonzero(received)[0][0]
    np.testing.assert_array_equal(received[probes:][: len(samples)], samples * gains)
    assert [start - probes for start in frame_starts(chunks)] == (starts if "tagged" in kind else [])
    assert not source.counters and not any(chunk.lost for chunk in chunks)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_pdus(opened, pattern):
    there, options = free_address(), f"?pattern={pattern}&pdu=1"
    sink = opened(open_packet_sink(there + options))
    back = free_address()
    source = opened(open_packet_source(back + options, 240))
    packets = [b"ab", bytes(range(256)) * 5, b"the end"]
    with flowgraph(RELAY, "pdu", pattern, "", there, back):
        until(lambda: (sink.ready() and sink.write(b"-probe"), source.read(0.02))[1])
        assert all(map(sink.write, packets))
        received = [until(lambda: (packet := source.read(0.02)) != b"probe" and packet) for _ in packets]
    assert received == [packet[1:] for packet in packets] and not source.counters
