"""Follows each sender's sequence numbers, to find the frames that never showed up.

A header does not name its sender, so a jump in `seq` is either a loss or another sender's turn. A jump that fits the
time since the sender's last frame is a loss at once. Any other jump is doubted, since samples can go missing without
a report: it opens a new sender, and becomes a loss only if the old one is not heard again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from modem.air.header import SEQ_MODULUS
from rx.packet import Packet

MAX_GAP = 1 << 20  # a longer jump is never a loss
MAX_GAP_TO_WRAP = 1 << 12  # nor is a jump to a low number from this far before the wrap
SHORT_GAP = 16  # another sender's numbers are unlikely to be this close, so it only needs room on the air
PACE_TOLERANCE = 0.01  # of a long gap's duration; one spacing of frames gives the pace no better
MAX_CFO_STEP_HZ = 1500.0  # between two frames of one oscillator, with Doppler and the estimates' errors
DOUBT_S = 10.0  # a sender that is silent for so long after a jump was not just waiting for its turn
MAX_SENDERS = 256  # past it, the one that was heard least recently is forgotten


class Gap(NamedTuple):
    """Frames of one sender that showed no good header."""

    end: int  # the number of the frame that followed them
    frames: int
    headers: int  # how many of them have a record already, as a failed header


class Place(NamedTuple):
    """Where a frame lies in its sender's stream."""

    number: int  # its `seq`, counted on past the wrap
    new_stream: bool


@dataclass(slots=True, eq=False)
class _Sender:
    latest: Packet
    next_number: int
    headers_before: int  # the failed headers that came before its latest frame, so cannot be its next ones
    spacing: float = 0.0  # in samples, from one number to the next; 0 until it is known
    steady: bool = True  # all its frames have sounded alike

    def ahead(self, seq: int) -> int:
        return (seq - self.next_number) % SEQ_MODULUS


class _Doubt(NamedTuple):
    gap: Gap
    sender: _Sender  # who lost these frames, unless it is heard again
    due_s: float


class Senders:
    """It calls `lose` with each gap, and needs `frame_samples` to know how much air time a frame takes.

    Frames before the first one heard count only `from_start`. A sender that is known to be `alone` is never doubted.
    """

    def __init__(
        self, lose: Callable[[Gap], None], frame_samples: Callable[[Packet], int], *, from_start: bool, alone: bool
    ) -> None:
        self._lose, self._frame_samples = lose, frame_samples
        self._from_start, self._alone = from_start, alone
        self._senders: list[_Sender] = []  # the one heard last comes first
        self._doubts: list[_Doubt] = []  # the oldest comes first
        self._now_s = 0.0
        self.failed_headers = 0  # that no gap has claimed
        self.took_turns = False

    def follow(self, packet: Packet) -> Place | None:
        """None for a frame that was placed before."""
        seq = packet.seq
        assert seq is not None
        if self._senders and _is_next(latest := self._senders[0], packet, seq):
            return self._continue(latest, packet, 0)
        known = [sender for sender in self._senders if sender.latest.link == packet.link]
        if not known:
            return self._open(packet, seq, None, lost=seq if self._from_start and not packet.first else 0)
        behind = [sender for sender in known if _may_follow(sender, packet, seq)]
        nearest = min(behind, key=lambda sender: sender.ahead(seq), default=None)
        if known[0] in behind and self._keeps_pace(known[0], packet, known[0].ahead(seq)):
            nearest = known[0]  # even if a sender of long ago stopped nearer to this number
        gap = nearest.ahead(seq) if nearest else 0
        if nearest and (not gap or self._explains(nearest, packet, gap)):
            return self._continue(nearest, packet, gap)
        if any(_is_repeat(sender, packet, seq) for sender in known):
            return None
        if nearest and self._alone:
            return self._continue(nearest, packet, gap)
        if nearest:
            self._acquit(nearest)
            return self._open(packet, nearest.next_number + gap, nearest, lost=gap, new_stream=False)
        # A restart whose first frames were lost needs the air time for them.
        head_is_lost = not packet.first and seq <= MAX_GAP and (self._from_start or self._room(known[0], packet, seq))
        return self._open(packet, seq, known[0], lost=seq if head_is_lost else 0)

    def advance(self, now_s: float) -> None:
        """Count the doubted gaps whose time is up. An infinite time counts them all."""
        self._now_s = now_s
        while self._doubts and (self._doubts[0].due_s <= now_s or len(self._doubts) > MAX_SENDERS):
            self._lose(self._doubts.pop(0).gap)

    def close_latest(self, count: int) -> None:
        """The sender that was heard last is known to have sent `count` more frames."""
        next_number, before = (
            (self._senders[0].next_number, self._senders[0].headers_before) if self._senders else (0, 0)
        )
        self._lose(Gap(next_number + count, count, self._claim_headers(before, count)))

    def _continue(self, sender: _Sender, packet: Packet, gap: int) -> Place:
        if sender is not self._senders[0]:
            self.took_turns = True
            self._acquit(sender)
            self._senders.remove(sender)
            self._senders.insert(0, sender)
        number = sender.next_number + gap
        if gap:
            self._lose(Gap(number, gap, self._claim_headers(sender.headers_before, gap)))
        sender.spacing = (packet.sample_index - sender.latest.sample_index) / (gap + 1)
        sender.steady = sender.steady and _sound_alike(sender.latest, packet)
        sender.latest, sender.next_number, sender.headers_before = packet, number + 1, self.failed_headers
        return Place(number, False)

    def _open(self, packet: Packet, number: int, old: _Sender | None, *, lost: int, new_stream: bool = True) -> Place:
        """A new sender, or else the `old` one after it has `lost` so many frames."""
        if old and old.spacing and old.steady and not self._from_start and not _sound_alike(old.latest, packet):
            lost = 0
        if lost:
            gap = Gap(number, lost, self._claim_headers(old.headers_before if old else 0, lost))
            if old and not old.latest.last and not self._alone:
                self._doubts.append(_Doubt(gap, old, self._now_s + DOUBT_S))
            else:
                self._lose(gap)
        self._senders[MAX_SENDERS - 1 :] = []
        self._senders.insert(0, _Sender(packet, number + 1, self.failed_headers))
        return Place(number, new_stream)

    def _acquit(self, sender: _Sender) -> None:
        """It is still there, so the jumps away from it were other senders' turns."""
        self._doubts = [doubt for doubt in self._doubts if doubt.sender is not sender]

    def _claim_headers(self, before: int, most: int) -> int:
        """Take up to `most` of the failed headers that came after the first `before`."""
        claimed = min(self.failed_headers - before, most)
        self.failed_headers -= claimed
        for sender in self._senders:
            sender.headers_before -= min(max(sender.headers_before - before, 0), claimed)
        return claimed

    def _explains(self, sender: _Sender, packet: Packet, gap: int) -> bool:
        return (gap <= SHORT_GAP and self._room(sender, packet, gap)) or self._keeps_pace(sender, packet, gap)

    def _room(self, sender: _Sender, packet: Packet, gap: int) -> bool:
        """Whether `gap` frames fit between the sender's latest and this one, give or take half a frame."""
        shorter = min(self._frame_samples(sender.latest), self._frame_samples(packet))
        return packet.sample_index - sender.latest.sample_index >= (gap * (1 - PACE_TOLERANCE) + 0.5) * shorter

    def _keeps_pace(self, sender: _Sender, packet: Packet, gap: int) -> bool:
        """Whether the frame came when the sender, going on as it did, would have reached this number."""
        spacing = sender.spacing or self._frame_samples(sender.latest)
        elapsed = packet.sample_index - sender.latest.sample_index
        return abs(elapsed - (gap + 1) * spacing) <= spacing / 4 + PACE_TOLERANCE * elapsed


def _is_next(sender: _Sender, packet: Packet, seq: int) -> bool:
    latest = sender.latest
    return sender.next_number % SEQ_MODULUS == seq and latest.link == packet.link and not (latest.last or packet.first)


def _may_follow(sender: _Sender, packet: Packet, seq: int) -> bool:
    return not (sender.latest.last or packet.first) and sender.ahead(seq) <= min(MAX_GAP, seq + MAX_GAP_TO_WRAP)


def _is_repeat(sender: _Sender, packet: Packet, seq: int) -> bool:
    ahead = sender.ahead(seq)
    if packet.repeat and SEQ_MODULUS - ahead <= MAX_GAP:
        return True
    if packet.first or seq == 0:
        return False
    marks_the_end_again = sender.latest.last and ahead == 0 and packet.length == 0
    return marks_the_end_again or ahead == SEQ_MODULUS - 1


def _sound_alike(one: Packet, other: Packet) -> bool:
    """Whether two frames could come from one transmitter whose settings have not changed."""
    cfo_step_hz = abs((one.cfo_hz or 0.0) - (other.cfo_hz or 0.0))
    return cfo_step_hz <= MAX_CFO_STEP_HZ and one.mcs == other.mcs and one.waveform == other.waveform
