import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modem.io.wire import tags
from modem.io.wire.pmt import MalformedError

quick = settings(deadline=None, derandomize=True, max_examples=150)


def fixed(first_index, tag_count):
    return struct.pack("<HBQQ", 0x5FF0, 1, first_index, tag_count)


def test_a_header_has_gnu_radios_bytes():
    assert tags.pack_header(7, [2]) == fixed(7, 1) + struct.pack("<Q", 9) + b"\x02\x00\x0bframe_start\x00\x01"


@quick
@given(st.integers(0, 2**63), st.sets(st.integers(0, 20)))
def test_the_index_and_the_frame_starts_inside_the_message_come_back(first_index, starts):
    header = tags.pack_header(first_index, list(starts))
    inside = sorted(start for start in starts if start < 10)
    assert tags.find_header(header + bytes(80)) == (len(header), first_index, inside)


@quick
@given(
    st.just(b"") | st.just(b"\xf0\x5f\x01") | st.builds(fixed, st.integers(0, 2**64 - 1), st.integers(0, 3)),
    st.binary(max_size=80) | st.lists(st.integers(0, 13), max_size=80).map(bytes),
)
def test_arbitrary_bytes_give_whole_samples_or_a_refusal(head, tail):
    message = head + tail
    try:
        header = tags.find_header(memoryview(message))
    except MalformedError:
        assert len(message) % 8
    else:
        count, excess = divmod(len(message) - header.size_bytes, 8)
        assert count >= 0 and not excess
        assert all(0 <= start < count for start in header.frame_starts)


def test_bare_samples_that_start_like_a_header_stay_samples():
    assert tags.find_header(fixed(0, 0) + bytes(13)).size_bytes == 0


def test_the_size_of_a_header_is_limited():
    with pytest.raises(MalformedError, match="tag header is broken"):
        tags.find_header(fixed(0, 2**64 - 1) + bytes(80))
    count = 8 * (tags.MAX_HEADER_BYTES // 88 + 1)
    with pytest.raises(MalformedError, match="too long"):
        tags.find_header(fixed(0, count) + bytes(11 * count))
