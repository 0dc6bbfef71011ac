"""One end of the link, as a state machine without I/O: frames and the time go in, frames and packets come out."""

import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from modem.air.header import MAX_REPEAT, SEQ_MODULUS
from modem.air.numerology import Numerology
from ocdm.link.arq import Pending, ReceiveWindow, SendWindow
from ocdm.link.packing import Event, Outbox, Reassembler
from ocdm.link.rate import STURDIEST, THRESHOLDS_DB, RateAdviser, frame_capacity, sturdiest_fit
from ocdm.link.timing import Timing
from ocdm.link.wire import POLL_MODULUS, Control, Frame
from rx.packet import Packet

IP_TRIES = 12
DATA_TRIES = 200
MAX_URGENT_POLLS = 64  # unanswered; later ones are slow, so that their count cannot wrap within a round trip
TRIES_AT_FIRST_MCS = 2  # only a repeat at the same MCS can be combined with the frame that failed


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    numerology: Numerology
    mcs: str | None = None  # None follows the peer's advice
    ip: bool = False  # IP wants a short queue and few tries; any other source can wait, and wants every packet through
    use_iterations: bool = True


class Station:
    """A session is a random number that is bound to one peer for life, so nothing of an old one enters a new one."""

    def __init__(self, settings: LinkSettings, rng: random.Random | None = None) -> None:
        self.settings, self._rng = settings, rng or random.SystemRandom()
        self.timing = Timing.of(settings.numerology)
        self.counters: Counter[str] = Counter()
        self.outbox = Outbox(self.counters, self.timing if settings.ip else None)
        self.adviser = RateAdviser(settings.use_iterations)
        self.closing = False  # set it to tell the peer that this end is leaving
        self._begin_session()

    def _begin_session(self) -> None:
        self.session = self._rng.randrange(1, SEQ_MODULUS)
        self.peer = self._caller = 0
        self.peer_closing = False
        self.mcs = self.settings.mcs or STURDIEST
        self.answered_at = self._polled_at = -math.inf
        self._polls = self._answered_poll = self._heard_poll = 0
        self._owes_answer = False
        self._sending = SendWindow(self.session, IP_TRIES if self.settings.ip else DATA_TRIES)
        self._receiving = ReceiveWindow(0)
        self._reassembler = Reassembler()
        self.outbox.new_session()

    def is_up(self, now: float) -> bool:
        return now - self.answered_at < self.timing.down_s

    @property
    def all_delivered(self) -> bool:
        """The peer's user has taken the end of the stream."""
        return self.outbox.end_sent and self._sending.drained

    def hear(self, packet: Packet, now: float, latency_s: float = 0.0) -> None:
        """Take in any frame from the receiver, good or not, and how long it waited to be decoded."""
        if packet.control is None or packet.seq is None:
            self.counters["frames_unreadable"] += 1
            return
        control = Control.unpack(packet.control)
        if control is None:
            self.counters["frames_other_version"] += 1
        elif control.session == self.session:
            self.counters["frames_echoed"] += 1
        elif control.ip != self.settings.ip:
            self.counters["frames_other_mode"] += 1
        elif self._admits(control, now):
            self._receiving.accept(packet.seq, control.behind, packet.payload)
            self._note(control, now)
            self.adviser.observe(packet, late=latency_s > self.timing.late_s)
            if packet.length:
                self.counters["frames_ok" if packet.ok else "frames_failed"] += 1

    def _admits(self, control: Control, now: float) -> bool:
        """The handshake: call, be answered by name, answer by name. True for a frame of this session's peer."""
        if control.peer == self.session and not self.peer:
            self.peer, self.answered_at = control.session, now
            self._receiving = ReceiveWindow(control.session)
            self.counters["sessions"] += 1
        if control.session == self.peer:
            return control.peer == self.session
        if control.peer not in (0, self.session) or self.is_up(now):
            self.counters["frames_foreign"] += 1
            return False
        if self.peer:
            self._begin_session()
        self._caller, self._heard_poll, self._owes_answer = control.session, control.polls, True
        self._receiving = ReceiveWindow(control.session)
        return False

    def _note(self, control: Control, now: float) -> None:
        answered_poll = self._polls - (self._polls - control.heard) % POLL_MODULUS
        if (answered_poll - self._answered_poll) % POLL_MODULUS:
            self._answered_poll, self.answered_at = answered_poll, now
        if abandoned := self._sending.acknowledge(control.base, control.held, answered_poll):
            self.counters["frames_abandoned"] += abandoned
            self._owes_answer = True
        self._heard_poll = control.polls
        self._owes_answer |= control.poll
        self.peer_closing |= control.closing
        self.mcs = self.settings.mcs or control.advice

    def deliveries(self) -> Iterator[list[bytes | Event]]:
        """What has arrived, in order, a frame at a time. While nobody takes it, the window fills and the peer waits."""
        for payload in self._receiving.release():
            self._owes_answer = True
            yield list(self._reassembler.unpack(payload))

    def next_frame(self, now: float) -> Frame | None:
        """The frame to send, if any. Call it whenever the transmitter is free, and no earlier."""
        self.outbox.expire(now)
        pending = self._next_payload() if self.is_up(now) and not self.closing else None
        urgent = (self.closing or self._sending.in_doubt) and self._polls - self._answered_poll < MAX_URGENT_POLLS
        poll = bool(pending) or now - self._polled_at >= (self.timing.poll_s if urgent else self.timing.keepalive_s)
        if not (poll or self._owes_answer):
            return None
        if poll:
            self._polls, self._polled_at = self._polls + 1, now
        seq = pending.seq if pending else self._sending.floor
        control = Control(
            self.session, self.peer or self._caller, self._receiving.base, self._receiving.held, self._polls,
            self._heard_poll, seq - self._sending.floor, self.adviser.advice, poll, self.closing, self.settings.ip,
        ).pack()  # fmt: skip
        self._owes_answer, self._caller = False, 0
        if not pending:
            return Frame(b"", STURDIEST, seq % SEQ_MODULUS, 0, control)
        frame = Frame(pending.payload, pending.mcs, seq % SEQ_MODULUS, min(pending.tries, MAX_REPEAT), control)
        self.counters["frames_repeated" if pending.tries else "frames_sent"] += 1
        pending.tries, pending.poll, pending.lost = pending.tries + 1, self._polls, False
        return frame

    def _next_payload(self) -> Pending | None:
        if lost := self._sending.oldest_lost():
            if lost.tries >= TRIES_AT_FIRST_MCS:
                lost.mcs = min(lost.mcs, self.mcs, key=THRESHOLDS_DB.__getitem__)
            return lost
        if not (self.outbox.waiting and self._sending.has_room):
            return None
        numerology = self.settings.numerology
        payload = self.outbox.take(frame_capacity(numerology, self.mcs))
        return self._sending.add(payload, self.settings.mcs or sturdiest_fit(numerology, self.mcs, len(payload)))
