"""Two stations joined by an air that a test scripts frame by frame."""

import heapq
import itertools
import random

from hypothesis import strategies as st

from modem.air.header import CAPABILITIES, MAX_PACKET_BYTES, SEQ_MODULUS
from modem.air.numerology import Numerology
from ocdm.link.station import LinkSettings, Station
from ocdm.link.wire import BASE_MODULUS
from rx.packet import Packet

STEP_S = 0.004

wrapping = st.integers(1, 12).flatmap(lambda n: st.sampled_from([SEQ_MODULUS - n, BASE_MODULUS - n, n]))
session_pairs = st.lists(wrapping, min_size=2, max_size=2, unique=True)
sizes = st.lists(st.sampled_from([4, 5, 60, 1500, MAX_PACKET_BYTES]), max_size=30)


def numbered(lengths, first=0):
    return [n.to_bytes(4) + random.Random(n).randbytes(size - 4) for n, size in enumerate(lengths, first)]


class Sessions(random.Random):
    """Chooses the first session number, and so the first sequence number."""

    def __init__(self, first):
        super().__init__(first)
        self.first = [first]

    def randrange(self, *limits):
        return self.first.pop() if self.first else super().randrange(*limits)


def make_station(session, ip=True, **settings):
    return Station(LinkSettings(numerology=Numerology(), ip=ip, **settings), Sessions(session))


def as_heard(frame, ok=True, snr_db=30.0, iterations=1, capabilities=CAPABILITIES, **measured):
    return Packet(
        payload=frame.payload if ok else None, stop="crc" if ok else "max_iterations", sample_index=0, seq=frame.seq,
        mcs=frame.mcs, length=len(frame.payload), repeat=frame.repeat, control=frame.control, snr_db=snr_db,
        iterations=iterations, capabilities=capabilities, **frame.modes._asdict(), **measured,
    )  # fmt: skip


def clean(sender, frame):
    return [(1 - sender, 0, True)]


def silent(sender, frame):
    return []


class Air:
    """`fate(sender, frame)` lists the copies that arrive, each as (listener, delay in steps, payload good)."""

    def __init__(self, *stations):
        self.stations = list(stations)
        self.received = [[], []]
        self.sent = [[], []]
        self.reading = [True, True]
        self.steps = 0
        self._flying = []
        self._order = itertools.count()

    @property
    def now(self):
        return self.steps * STEP_S

    def run(self, seconds, fate=clean, until=lambda: False):
        for _ in range(round(seconds / STEP_S)):
            if until():
                return
            self.steps += 1
            while self._flying and self._flying[0][0] <= self.steps:
                _, _, listener, packet = heapq.heappop(self._flying)
                self.stations[listener].hear(packet, self.now)
            for side, station in enumerate(self.stations):
                if self.reading[side]:
                    self.received[side] += itertools.chain(*station.deliveries())
                if frame := station.next_frame(self.now):
                    self.sent[side].append(frame)
                    for listener, delay, ok in fate(side, frame):
                        arrival = self.steps + delay, next(self._order), listener, as_heard(frame, ok)
                        heapq.heappush(self._flying, arrival)

    def put(self, side, packets):
        for packet in packets:
            self.stations[side].queue.put(packet, self.now)
