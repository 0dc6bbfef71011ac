from hypothesis import given, settings
from hypothesis import strategies as st

from modem.air.header import Header
from tests.support import reference

seeded = settings(derandomize=True, deadline=None, database=None)
headers = st.builds(
    Header, st.sampled_from(list(reference.MCS)), st.sampled_from(reference.WAVEFORMS), st.integers(0, 4095),
    st.integers(0, 2**24 - 1), st.integers(0, 255), st.booleans(), st.booleans(), st.integers(0, 7), st.booleans(),
)  # fmt: skip


def is_known(data):
    return len(data) == 9 and 0x10 <= data[0] <= 0x15 and data[1] < 0xC0 and not data[1] & 0x3C


@seeded
@given(headers, st.integers(0, 70))
def test_fields_lie_where_the_format_says(header, codeword):
    assert header.pack() == reference.header(**header._asdict())
    assert Header.unpack(header.pack()) == header
    assert header.context(codeword) == reference.context(codeword, header.length, header.seq, header.link)


@seeded
@given(st.binary(max_size=12) | st.binary(min_size=9, max_size=9))
def test_arbitrary_bytes_never_raise(data):
    assert (Header.unpack(data) is not None) == is_known(data)


@seeded
@given(headers, st.binary(min_size=7, max_size=7))
def test_any_value_of_the_later_bytes_is_read_and_the_last_is_ignored(header, rest):
    data = header.pack()[:2] + rest
    assert Header.unpack(data).pack() == data[:8] + b"\0"


def test_other_versions_schemes_waveforms_codes_and_antennas_are_foreign():
    candidates = [start.to_bytes(2, "big") + bytes(7) for start in range(1 << 16)]
    read = [data for data in candidates if Header.unpack(data) is not None]
    assert read == [data for data in candidates if is_known(data)]
    assert len(read) == 6 * 3 * 4
