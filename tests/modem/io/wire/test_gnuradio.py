"""Both directions at once: our sink, GNU Radio's source block, its sink block, our source."""

import numpy as np
import pytest

from modem.io.packets import open_packet_sink, open_packet_source
from modem.io.samples import open_sink, open_source
from tests.support.gnuradio import RELAY, flowgraph
from tests.support.transports import PATTERNS, SETTINGS, frame_starts, free_address, joined, noise, until


@pytest.mark.parametrize(
    ("pattern", "key", "kind"),
    [*((pattern, "", kind) for pattern in PATTERNS for kind in ("bare", "tagged")), ("pubsub", "iq", "tagged")],
)
def test_samples(opened, pattern, key, kind):
    there, options = free_address(), f"?pattern={pattern}&key={key}&tags={kind == 'tagged'}"
    sink = opened(open_sink(there + options, SETTINGS))
    back = free_address()
    source = opened(open_source(back + options, SETTINGS))
    samples, starts, chunks = noise(50_000), [0, 777, 40_000], []

    def probe():
        if sink.ready(0):
            sink.write(np.zeros(1, np.complex64))
        return source.read(0.02)

    def collect():
        if chunk := source.read(0.02):
            chunks.append(chunk)
        return np.count_nonzero(joined(chunks)) == np.count_nonzero(samples)

    with flowgraph(RELAY, kind, pattern, key, there, back):
        until(probe)
        sink.write(np.pad(samples, (0, 64)), starts)  # its scheduler holds back the last few samples
        until(collect)
    np.testing.assert_array_equal(np.trim_zeros(joined(chunks)), 2j * samples)
    probes = np.flatnonzero(joined(chunks))[0]
    assert [start - probes for start in frame_starts(chunks)] == (starts if kind == "tagged" else [])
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
