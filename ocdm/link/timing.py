"""The protocol's timers. None needs to match the peer's."""

from typing import NamedTuple

from modem.air.numerology import Numerology


class Timing(NamedTuple):
    poll_s: float = 0.008  # between polls, while a frame's fate is unknown
    keepalive_s: float = 0.1  # between polls otherwise
    down_s: float = 0.7  # this long without an answer, the link is down and open to a new peer
    late_s: float = 0.012  # a frame that waits longer to be decoded shows that the receiver is falling behind
    burst_wait_s: float = 0.25  # the longest that a datagram waits for a frame
    standing_wait_s: float = 0.02  # the same, once the queue has not been empty for `burst_wait_s`

    @classmethod
    def of(cls, numerology: Numerology) -> "Timing":
        """A band narrower than the paper's is slower, so it waits longer."""
        slowdown = max(1.0, Numerology().bandwidth_hz / numerology.bandwidth_hz)
        return cls(*(seconds * slowdown for seconds in cls()))
