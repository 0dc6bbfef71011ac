"""Hybrid ARQ with Chase combining: what failed frames showed is kept, to be added to their repeats."""

from modem.air.header import Header
from rx.equalization.values import Observation

MAX_FRAMES = 32
MAX_AGE_S = 1.0  # of signal; after that, the same number is more likely a restarted sender's


class HarqBuffer:
    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], tuple[float, Observation]] = {}

    def earlier(self, header: Header, now_s: float) -> Observation | None:
        """The sum of the earlier tries, if this is a repeat of them."""
        if not header.repeat:
            return None
        kept_s, seen = self._kept.get(_key(header), (now_s, None))
        return seen if now_s - kept_s <= MAX_AGE_S else None

    def keep(self, header: Header, now_s: float, seen: Observation | None) -> None:
        """`seen` takes the place of all earlier tries. None forgets them."""
        if self._kept:
            self._kept.pop(_key(header), None)
        if seen is not None:
            self._kept[_key(header)] = now_s, seen
            if len(self._kept) > MAX_FRAMES:
                del self._kept[next(iter(self._kept))]


def _key(header: Header) -> tuple[object, ...]:
    """What decides the symbols. Tries may differ in their diversity and their pilots."""
    return header.link, header.seq, header.length, header.mcs, header.waveform, header.interleave
