"""Keeps what failed frames showed, to be added to their repeats."""

from modem.air.header import Header
from rx.equalizers import Observation

MAX_FRAMES = 32
MAX_AGE_S = 1.0  # of signal; after that, the same number is more likely a restarted sender's


class RepeatStore:
    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], tuple[float, Observation]] = {}

    def take(self, header: Header, now_s: float) -> Observation | None:
        """The sum of the earlier tries, if this is a repeat of them."""
        if not self._kept:
            return None
        kept_s, seen = self._kept.pop(self._key(header), (now_s, None))
        return seen if header.repeat and now_s - kept_s <= MAX_AGE_S else None

    def keep(self, header: Header, now_s: float, seen: Observation) -> None:
        self._kept[self._key(header)] = now_s, seen
        if len(self._kept) > MAX_FRAMES:
            del self._kept[next(iter(self._kept))]

    @staticmethod
    def _key(header: Header) -> tuple[object, ...]:
        return header.link, header.seq, header.length, header.mcs, header.waveform
