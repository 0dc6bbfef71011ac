from hypothesis import given, settings
from hypothesis import strategies as st

from modem.io.samples.soapy.pump import gap_samples


@settings(deadline=None)
@given(
    st.sampled_from([1.92e6, 6.25e6, 23.04e6, 200e6 / 9]),
    st.integers(0, 10**12),
    st.integers(1, 10**6),
    st.just(0) | st.integers(2, 10**9),
)
def test_two_timestamps_give_the_gap_between_them_exactly(rate_hz, position, count, gap):
    first_ns, second_ns = (int(index / rate_hz * 1e9) for index in (position, position + count + gap))
    assert gap_samples(second_ns - first_ns, count, second_ns, rate_hz) == gap


def test_a_clock_that_is_set_is_no_gap():
    assert [gap_samples(step_ns, 1000, 10**9, 1e6) for step_ns in (10**15, -(10**15))] == [0, 0]
