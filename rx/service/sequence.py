"""Follows sequence numbers, to find the frames that never showed up."""

from typing import NamedTuple

from modem.air.header import SEQ_MODULUS
from rx.packet import Packet

MAX_GAP = 1 << 20  # a longer jump is a sender's restart, not a loss
MAX_GAP_TO_WRAP = 1 << 12  # and so is a jump to a low number from this far before the wrap


class Place(NamedTuple):
    """Where a frame lies in its sender's stream."""

    number: int  # its `seq`, counted on past the wrap
    gap: int  # frames that did not show a header just before it
    new_stream: bool


class Sequence:
    """One sender's numbers, which start at 0. Frames before the first one heard count only `from_start`."""

    def __init__(self, *, from_start: bool) -> None:
        self._from_start = from_start
        self._heard = self._ended = False
        self.next_number = 0

    def follow(self, packet: Packet) -> Place | None:
        """None for a frame that was placed before."""
        assert packet.seq is not None
        ahead = (packet.seq - self.next_number) % SEQ_MODULUS
        if self._heard and self._is_repeat(packet, ahead):
            return None
        restarted = packet.first or ahead > min(MAX_GAP, packet.seq + MAX_GAP_TO_WRAP)
        if self._heard and not self._ended and not restarted:
            place = Place(self.next_number + ahead, ahead, new_stream=False)
        else:
            head_is_lost = not packet.first and (self._from_start or (self._heard and packet.seq <= MAX_GAP))
            place = Place(packet.seq, packet.seq if head_is_lost else 0, new_stream=True)
        self._heard, self._ended, self.next_number = True, packet.last, place.number + 1
        return place

    def _is_repeat(self, packet: Packet, ahead: int) -> bool:
        if packet.repeat and SEQ_MODULUS - ahead <= MAX_GAP:
            return True
        if packet.first or packet.seq == 0:
            return False
        marks_the_end_again = self._ended and ahead == 0 and packet.length == 0
        return marks_the_end_again or ahead == SEQ_MODULUS - 1
