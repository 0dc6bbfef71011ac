"""The link's bytes on the air: the control word, and the records within a payload. docs/link.md specifies them."""

import math
import struct
from collections.abc import Iterator
from enum import IntFlag
from typing import NamedTuple

from modem.air.frame import frame_layout
from modem.air.header import CAPABILITIES
from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray
from modem.mcs import MCS
from ocdm.link.timing import Delays
from tx.transmitter import Transmitter

WINDOW = 32  # frames that one control word acknowledges, and on two frequencies all that may be under way
PAGES = 4  # so many times more may be under way in half duplex, to fill the long turns of slow radios
MAX_BEHIND = 31
BASE_MODULUS = 1 << 16
POLL_MODULUS = 1 << 8
RECORD_HEADER_BYTES = 2

_CONTROL = struct.Struct(">B3s3sHIBBB")
_MCS_NAMES = tuple(MCS)
# Kinds of word. Release 1.0 knows only the first, so it keeps away from a station that takes turns.
_FULL_DUPLEX, _WITH_DELAYS, _FIRST_PAGE = 1, 2, 3
_POLL, _CLOSING, _IP, _FAST_FADING = 1, 2, 4, 8
_DELAY_UNIT_S, _MAX_DELAY_UNITS = 1e-4, 0xFFFF


class Control(NamedTuple):
    """What every frame says outside its codewords, so that it is fresh in a repeat and survives a failed payload."""

    session: int  # the sender's, never 0; also the `seq` of its first payload
    peer: int = 0  # the session that it speaks to, or 0 in a call to anyone
    base: int = 0  # the low bits of the first `seq` in its receive window
    held: int = 0  # bit n: it has frame `base` + WINDOW * `page` + n
    polls: int = 0  # how many of its frames have had a payload or `poll` set, this one included
    heard: int = 0  # the last `polls` that it heard
    behind: int | None = 0  # it will never again send a frame before the header's `seq` less this; None: no promise
    advice: str = _MCS_NAMES[0]  # the MCS that it would like to receive
    poll: bool = False  # answer this frame; in half duplex, that hands the turn over
    closing: bool = False  # it is about to leave
    ip: bool = False  # its packets are a TUN interface's
    half_duplex: bool = False
    delays: Delays | None = None  # of its half-duplex radio. They travel in the place of an empty first page
    fast_fading: bool = False  # it would like dense pilots
    page: int = 0

    def pack(self) -> bytes:
        kind, held = _FIRST_PAGE + self.page if self.half_duplex else _FULL_DUPLEX, self.held
        flags = _POLL * self.poll | _CLOSING * self.closing | _IP * self.ip | _FAST_FADING * self.fast_fading
        if self.delays and not (held or self.page):
            kind, held = _WITH_DELAYS, _delay_units(self.delays.deaf_s) << 16 | _delay_units(self.delays.reply_s)
        behind = MAX_BEHIND if self.behind is None else min(self.behind, MAX_BEHIND)
        return _CONTROL.pack(
            kind << 4 | flags, self.session.to_bytes(3), self.peer.to_bytes(3), self.base % BASE_MODULUS, held,
            self.polls % POLL_MODULUS, self.heard, _MCS_NAMES.index(self.advice) << 5 | behind,
        )  # fmt: skip

    @classmethod
    def unpack(cls, word: bytes) -> "Control | None":
        """None for a word that this version cannot act on."""
        if len(word) != _CONTROL.size:
            return None
        flags, session, peer, base, held, polls, heard, last = _CONTROL.unpack(word)
        kind, advice, behind, delays = flags >> 4, last >> 5, last & MAX_BEHIND, None
        if not _FULL_DUPLEX <= kind < _FIRST_PAGE + PAGES or not any(session) or advice >= len(_MCS_NAMES):
            return None
        if kind != _FULL_DUPLEX and behind == MAX_BEHIND:  # it may stand for more
            behind = None
        if kind == _WITH_DELAYS:
            delays, held = Delays((held >> 16) * _DELAY_UNIT_S, (held & _MAX_DELAY_UNITS) * _DELAY_UNIT_S), 0
        return cls(
            int.from_bytes(session), int.from_bytes(peer), base, held, polls, heard, behind, _MCS_NAMES[advice],
            bool(flags & _POLL), bool(flags & _CLOSING), bool(flags & _IP), kind != _FULL_DUPLEX, delays,
            bool(flags & _FAST_FADING), max(kind - _FIRST_PAGE, 0),
        )  # fmt: skip


def _delay_units(seconds: float) -> int:
    """Rounded up, but for the error of the division."""
    return min(math.ceil(round(seconds / _DELAY_UNIT_S, 6)), _MAX_DELAY_UNITS)


class Modes(NamedTuple):
    """Of a frame, as in its header. Release 1.0 reads only the defaults."""

    diversity: str = "none"
    interleave: str = "codeword"
    pilots: str = "normal"


class Frame(NamedTuple):
    payload: bytes
    mcs: str
    seq: int
    repeat: int
    control: bytes = b""
    ends_burst: bool = True
    modes: Modes = Modes()

    def airtime_s(self, numerology: Numerology) -> float:
        layout = frame_layout(numerology, self.mcs, len(self.payload), True, *self.modes)
        return layout.samples / numerology.sample_rate_hz

    def modulate(self, transmitter: Transmitter) -> ComplexArray:
        return transmitter.transmit(
            self.payload, mcs=self.mcs, seq=self.seq, repeat=self.repeat, control=self.control,
            capabilities=CAPABILITIES, **self.modes._asdict(),
        )  # fmt: skip


class Mark(IntFlag):
    FIRST = 1  # the record starts a packet
    LAST = 2  # it ends one
    END = 4  # no packet will follow in this session


def pack_record(marks: Mark, data: bytes) -> bytes:
    return (marks << 12 | len(data)).to_bytes(RECORD_HEADER_BYTES) + data


def unpack_records(payload: bytes) -> Iterator[tuple[Mark, bytes]]:
    """Raises ValueError at a record that runs past the end."""
    end = 0
    while end < len(payload):
        start = end + RECORD_HEADER_BYTES
        marks, length = divmod(int.from_bytes(payload[end:start]), 1 << 12)
        end = start + length
        if end > len(payload):
            raise ValueError("a record is cut short")
        yield Mark(marks & 7), payload[start:end]
