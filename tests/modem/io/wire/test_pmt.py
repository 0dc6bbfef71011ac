import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modem.io.wire import pmt

quick = settings(deadline=None, derandomize=True, max_examples=150)

scalars = st.one_of(
    st.sampled_from([b"\x00", b"\x01", b"\x06"]),
    st.binary(max_size=9).map(lambda name: struct.pack(">BH", 2, len(name)) + name),
    st.sampled_from([(3, 4), (4, 8), (5, 16), (11, 8), (13, 8)]).map(lambda kind: bytes([kind[0]]) + b"\7" * kind[1]),
    st.integers(0, 4).map(lambda count: struct.pack(">BBIBx", 10, 10, count, 1) + b"\x08" * 8 * count),
)
values = st.recursive(
    scalars,
    lambda inner: st.one_of(
        st.tuples(st.sampled_from([b"\x07", b"\x09"]), inner, inner).map(b"".join),
        st.lists(inner, max_size=4).map(lambda items: struct.pack(">BI", 12, len(items)) + b"".join(items)),
    ),
    max_leaves=12,
)
hostile = st.binary(max_size=64) | st.lists(st.integers(0, 14), max_size=64).map(bytes)
PAYLOAD = bytes.fromhex("0a00 00000002 0100") + b"hi"


def test_a_pdu_has_gnu_radios_bytes():
    assert pmt.pack_pdu(b"hi") == b"\x07\x06" + PAYLOAD


@quick
@given(values, st.binary(max_size=4))
def test_a_value_is_stepped_over_exactly_and_refused_when_cut(value, rest):
    assert pmt.skip(value + rest, 0) == len(value)
    for size in range(len(value)):
        with pytest.raises(pmt.MalformedError):
            pmt.skip(value[:size], 0)


@quick
@given(values)
def test_any_metadata_is_passed_over(metadata):
    assert pmt.unpack_pdu(memoryview(b"\x07" + metadata + PAYLOAD)) == b"hi"


@quick
@given(st.sampled_from([b"", b"\x07", b"\x07\x06\x0a\x00"]), hostile)
def test_arbitrary_bytes_give_a_payload_from_the_message_or_a_refusal(head, tail):
    with suppress(pmt.MalformedError):
        assert (head + tail).endswith(pmt.unpack_pdu(head + tail))


def test_nesting_is_limited_but_a_long_dictionary_is_not_deep():
    def nested(depth):
        return b"\x07" * depth + b"\x06" * (depth + 1)

    assert pmt.skip(nested(pmt.MAX_DEPTH), 0) == 2 * pmt.MAX_DEPTH + 1
    with pytest.raises(pmt.MalformedError, match="nested"):
        pmt.skip(nested(pmt.MAX_DEPTH + 1), 0)
    dictionary = b"\x09\x07\x02\x00\x01k\x00" * 1000 + b"\x06"
    assert pmt.unpack_pdu(b"\x07" + dictionary + PAYLOAD) == b"hi"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not a pair"),
        (b"\x07\x08\xff\xff\xff\xff" + b"\x06" * pmt.MAX_METADATA_BYTES + PAYLOAD, "too long"),
        (b"\x07\x06\x0a\x00\xff\xff\xff\xff\x01\x00hi", "cut off"),
        (b"\x07\x06\x0a\x08\x00\x00\x00\x01\x01\x00abcd", "not a vector of bytes"),
        (b"\x07\x06" + PAYLOAD + b"!", "follows"),
        (b"\x07\x63", "no known type"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_cause(message, cause):
    with pytest.raises(pmt.MalformedError, match=cause):
        pmt.unpack_pdu(message)
