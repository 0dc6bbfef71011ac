import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from random import Random

import pytest
import zmq

from modem.errors import InputError, OcdmError
from modem.io.packets import open_packet_sink, open_packet_source, stream, udp
from modem.io.wire import pmt
from tests.support.transports import PATTERNS, free_address, until


def read_packets(source, count=None):
    packets = []
    with suppress(EOFError):
        while len(packets) != count:
            packets.append(until(lambda: source.read(0.02)))
    return packets


@pytest.mark.parametrize("size", [0, 1, 240, 200_001])
def test_a_file_is_cut_into_pieces_and_put_together_again(opened, tmp_path, size):
    data = Random(size).randbytes(size)
    (tmp_path / "in").write_bytes(data)
    packets = read_packets(opened(open_packet_source(str(tmp_path / "in"), 240)))
    assert packets == [data[start : start + 240] for start in range(0, size, 240)]
    with closing(open_packet_sink(str(tmp_path / "out"))) as sink:
        sink.start()
        assert all(map(sink.write, packets))
    assert (tmp_path / "out").read_bytes() == data


def test_a_short_line_in_a_pipe_does_not_wait_for_more(opened, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    source = opened(open_packet_source(str(tmp_path / "pipe"), 240))
    with (tmp_path / "pipe").open("wb", buffering=0) as pipe:
        pipe.write(b"hello\n")
        assert until(lambda: source.read(0)) == b"hello\n"
    assert read_packets(source) == []


def test_a_dash_is_standard_output(capfdbinary):
    with closing(open_packet_sink("-")) as sink:
        sink.write(b"\0\xff\n")
    assert capfdbinary.readouterr().out == b"\0\xff\n"


def test_an_output_is_replaced_only_once_the_run_has_started(tmp_path):
    (tmp_path / "old").write_text("mine")
    for name in ("old", "new"):
        open_packet_sink(str(tmp_path / name)).close()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with closing(open_packet_sink(str(tmp_path / "old"))) as sink:
        sink.start()
    assert (tmp_path / "old").read_text() == ""


def test_a_reader_that_has_gone_is_named(opened, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    sink = opened(open_packet_sink(str(tmp_path / "pipe")))
    os.close(reader)
    with pytest.raises(OcdmError, match="its reader has gone"):
        sink.write(b"x")


def test_a_stalled_consumer_costs_packets_and_each_is_counted(opened):
    sink = opened(open_packet_sink(free_address()))
    taken = [sink.write(b"x") for _ in range(stream.MAX_WAITING_PACKETS + 10)]
    assert taken.count(False) == sink.counters["dropped_packets"] == 10 and not sink.ready()
    sink.close()
    assert sink.counters["dropped_packets"] == len(taken)


def test_a_patient_sink_loses_nothing(opened, monkeypatch):
    monkeypatch.setattr(stream, "MAX_WAITING_PACKETS", 4)
    address, packets = free_address(), [b"%d" % number for number in range(300)]
    sink = open_packet_sink(address, patient=lambda: True)
    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: (all(map(sink.write, packets)), sink.close()))
        assert read_packets(opened(open_packet_source(address, 240)), len(packets)) == packets
    assert not sink.counters


def test_a_datagram_is_a_packet_and_wrong_sizes_are_skipped(opened, caplog):
    address = free_address("udp")
    source, sink = opened(open_packet_source(address, 10)), opened(open_packet_sink(address))
    for packet in (b"a", bytes(4096), b"", bytes(4095)):
        sink.write(packet)
    assert read_packets(source, 2) == [b"a", bytes(4095)]
    assert source.counters == {"oversize_packets": 1, "empty_packets": 1} and "1 to 4,095 bytes" in caplog.text
    with pytest.raises(InputError, match="already in use"):
        open_packet_source(address, 10)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells how many datagrams it has dropped")
@pytest.mark.parametrize("system_bytes", [4096, 1 << 22])
@pytest.mark.parametrize("reads", [0, 5])
def test_every_datagram_of_a_burst_is_read_or_counted(opened, monkeypatch, system_bytes, reads):
    monkeypatch.setattr(udp, "RECEIVE_BUFFER_BYTES", system_bytes)
    monkeypatch.setattr(stream, "MAX_BACKLOG_BYTES", 30_000)
    source = opened(open_packet_source(address := free_address("udp"), 10))
    sink = opened(open_packet_sink(address))
    assert all(sink.write(bytes(1000)) for _ in range(100))
    read = sum(source.read(0.02) is not None for _ in range(reads))
    source.close()
    assert read + source.counters["dropped_packets"] == 100


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_a_backlog_is_shown_and_old_packets_make_way_for_new_ones(opened, monkeypatch, scheme):
    source = opened(open_packet_source(address := free_address(scheme), 10, max_age_s=100))
    sink = opened(open_packet_sink(address))
    assert all(map(sink.write, [b"first", b"old", b"old"]))
    until(lambda: source.collect() or "backlog 3 packets" in source.describe_backlog())
    assert source.read(0) == b"first" and source.unread()
    monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 101)
    sink.write(b"new")
    assert read_packets(source, 1) == [b"new"]
    assert source.counters == {"dropped_packets": 3, "expired_packets": 3}


def test_udp_without_a_host_stays_on_this_machine(opened):
    source = opened(open_packet_source(free_address("udp").replace("127.0.0.1", ""), 10))
    assert source._socket.family == socket.AF_INET and source._socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("pdu", [0, 1])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_message_is_a_packet(opened, pattern, pdu):
    address = f"{free_address()}?pattern={pattern}&pdu={pdu}"
    sink, source = opened(open_packet_sink(address)), opened(open_packet_source(address, 10))
    until(lambda: (sink.ready() and sink.write(b"hello"), source.read(0.02))[1])
    packets = [b"x", bytes(1514), b"\x07\x06"]
    assert all(map(sink.write, packets))
    first = until(lambda: (packet := source.read(0.02)) != b"hello" and packet)
    assert [first, *read_packets(source, 2)] == packets


def test_a_malformed_pdu_is_counted_and_the_next_one_passes(opened, peer, caplog):
    address = free_address()
    sender, source = peer(zmq.PUSH, bind=address), opened(open_packet_source(f"{address}?pdu=1", 10))
    for message in (b"plain", b"\x07" * 1000, pmt.pack_pdu(b"cut")[:-1], pmt.pack_pdu(b"good")):
        sender.send(message)
    assert read_packets(source, 1) == [b"good"]
    assert source.counters == {"malformed_messages": 3} and "malformed PDU" in caplog.text


@pytest.mark.parametrize("size", [1, 2, 5, 240])
def test_test_packets_differ_and_check_themselves(size):
    packets, sink = read_packets(open_packet_source("test", size), 16), open_packet_sink("test")
    assert len(set(packets)) == 16 and {len(packet) for packet in packets} == {size}
    assert all(map(sink.write, packets)) and not sink.counters
    for packet in packets:
        sink.write(packet[:-1] + bytes([packet[-1] ^ 0x80]))
    assert sink.counters == {"corrupt_packets": 16}


@pytest.mark.parametrize(
    ("address", "size", "cause"),
    [("test", 0, "packet size"), ("http://x", 1, "cannot tell"), ("udp://127.0.0.1", 1, "port"), (".", 1, "directory")],
)
def test_a_wrong_source_is_explained(address, size, cause):
    with pytest.raises(InputError, match=cause):
        open_packet_source(address, size)


@pytest.mark.parametrize("address", ["udp:127.0.0.1:9000", "127.0.0.1:9000", ":9000", "soapy:driver=uhd"])
def test_a_mistyped_address_does_not_become_a_file(monkeypatch, tmp_path, address):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="udp://"):
        open_packet_sink(address)
