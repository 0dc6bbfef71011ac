"""The protocol's timers, and what a radio's delays add to them."""

from typing import NamedTuple

from modem.air.numerology import Numerology

MAX_TURN_STRETCH = 8  # a ping may wait for a whole turn


class Delays(NamedTuple):
    """What a half-duplex station tells its peer about its radio. Both are upper bounds."""

    deaf_s: float  # from the end of its last frame until it hears again
    reply_s: float  # from the end of a frame that it hears until its own can start


class Timing(NamedTuple):
    poll_s: float = 0.008  # between polls while a frame's fate is unknown
    keepalive_s: float = 0.1  # between polls otherwise
    down_s: float = 0.7  # this long without an answer, the link is down and open to a new peer
    farewell_s: float = 0.1  # how long a station says that it is leaving: enough to outlast a fade
    late_s: float = 0.012  # a frame that waits longer to be decoded shows that the receiver is falling behind
    burst_wait_s: float = 0.25  # the longest that an IP packet waits for a frame
    standing_wait_s: float = 0.02  # the same, once the queue has not been empty for `burst_wait_s`
    turn_s: float = 0.04  # no frame starts later in a turn. Ping waits for it, and handovers cost a tenth of it
    hold_s: float = 0.004  # the longest that an idle end keeps the turn. The other end's ping waits for it
    silence_s: float = 0.03  # after which the turn is taken for lost: an idle turn, a frame, and a late host

    @classmethod
    def of(cls, numerology: Numerology) -> "Timing":
        """A band narrower than the paper's is slower, so it waits longer."""
        slowdown = max(1.0, Numerology().bandwidth_hz / numerology.bandwidth_hz)
        return cls(*(seconds * slowdown for seconds in cls()))

    def taking_turns(self, ours: Delays, theirs: Delays) -> "Timing":
        """Slow radios get longer turns, and every wait allows for the turns and handovers that it may span."""
        handovers_s = sum(ours) + sum(theirs)  # there and back
        turn_s = min(max(self.turn_s, handovers_s), MAX_TURN_STRETCH * self.turn_s)
        away_s, round_s = handovers_s + turn_s, handovers_s + 2 * turn_s
        return self._replace(
            turn_s=turn_s,
            silence_s=self.silence_s + away_s,  # a fade may hide the peer's whole turn
            standing_wait_s=self.standing_wait_s + away_s,
            burst_wait_s=self.burst_wait_s + round_s,
            farewell_s=self.farewell_s + 2 * round_s,
            down_s=self.down_s + 3 * round_s,
        )
