"""A saturated link in simulated time, with the real transmitter, channel and receiver in both directions.

Its figures do not depend on the machine or its load.
"""

import random
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from modem.air.header import MAX_PACKET_BYTES
from modem.channel import Channel, Impairments
from modem.config import Config
from ocdm.link.station import LinkSettings, Station
from rx.packet import Packet
from rx.receiver import Receiver
from tx.transmitter import Transmitter

CONFIG = Config(sample_rate_hz=5.76e6)
FADING = Impairments(profile="etu", doppler_hz=5)
TURNAROUND_S = 0.002  # from a frame's last sample until the station that heard it can act on it
SILENCE_S = 0.001


@dataclass(frozen=True, kw_only=True)
class Trial:
    snr_db: float
    seconds: float
    seed: int = 1  # trials with the same seed meet the same fades
    mcs: str | None = None
    use_iterations: bool = True
    combine_repeats: bool = True


class Outcome(NamedTuple):
    goodput_mbps: float  # of packets delivered in order, from the first call on
    repeat_share: float  # of the frames with data


class _End:
    """A station, with its own clock and the air from it to the other."""

    def __init__(self, trial: Trial, seed: int) -> None:
        settings = LinkSettings(numerology=CONFIG.numerology, mcs=trial.mcs, use_iterations=trial.use_iterations)
        self.station = Station(settings, random.Random(seed))
        self._transmitter = Transmitter(CONFIG)
        self._channel = Channel(CONFIG, replace(FADING, snr_db=trial.snr_db), seed=seed)
        self._far_receiver = Receiver(CONFIG, combine_repeats=trial.combine_repeats)
        self._silence = np.zeros(round(SILENCE_S * CONFIG.sample_rate_hz), np.complex64)
        self.arrivals: deque[tuple[float, Packet]] = deque()
        self.now = 0.0
        self.bytes_delivered = 0

    def listen(self) -> None:
        while self.arrivals and self.arrivals[0][0] <= self.now:
            self.station.hear(self.arrivals.popleft()[1], self.now)
        for items in self.station.deliveries():
            self.bytes_delivered += sum(len(item) for item in items if isinstance(item, bytes))

    def send(self, peer: "_End") -> None:
        """One frame, or a little silence."""
        frame = self.station.next_frame(self.now)
        samples = frame.modulate(self._transmitter) if frame else self._silence
        self.now += len(samples) / CONFIG.sample_rate_hz
        for packet in self._far_receiver.process(self._channel.process(samples)):
            peer.arrivals.append((self.now + TURNAROUND_S, packet))


def simulate(trial: Trial) -> Outcome:
    sender, receiver = _End(trial, 2 * trial.seed), _End(trial, 2 * trial.seed + 1)
    packet = random.Random(0).randbytes(MAX_PACKET_BYTES)
    while receiver.now < trial.seconds:
        while not sender.station.queue.full:
            sender.station.queue.put(packet, sender.now)
        end, peer = (sender, receiver) if sender.now < receiver.now else (receiver, sender)
        end.listen()
        end.send(peer)
    counters = sender.station.counters
    frames = counters["frames_sent"] + counters["frames_repeated"]
    return Outcome(8e-6 * receiver.bytes_delivered / receiver.now, counters["frames_repeated"] / max(frames, 1))
