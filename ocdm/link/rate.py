"""Rate adaptation: the receiver advises an MCS and a pilot density, and the sender fits its frames to that advice."""

import bisect
from functools import cache

from modem.air.frame import DENSE_PILOT_INTERVAL, PILOT_INTERVAL, frame_layout
from modem.air.header import MAX_PACKET_BYTES
from modem.air.numerology import Numerology
from modem.mcs import MCS
from modem.units import from_db, to_db
from rx.packet import Packet

# The SNR of the moment at which nine full frames in ten get through ETU, sturdiest first.
THRESHOLDS_DB = {
    "qpsk-1/2": 3.0, "qpsk-3/4": 6.0, "16qam-1/2": 8.7, "16qam-3/4": 12.7, "64qam-1/2": 13.7, "64qam-3/4": 19.0,
}  # fmt: skip
STURDIEST = next(iter(THRESHOLDS_DB))
# How a frame's fate changes the SNR that its MCS is held to need.
ITERATION_STEPS_DB = (-0.1, -0.05, 0.02, 0.1)  # after 1, 2, 3 and more iterations
BLIND_STEPS_DB = (-0.06,)
LOSS_STEP_DB = 0.7
PROBE_SHARE = 0.3
MAX_BLOCKS = 63  # of data and pilots: a frame of 4.8 ms with the paper's numerology, which a ping may wait behind
SPARE_BLOCKS = 2  # what a short frame may spend on being sturdier than advised
# Doppler spreads, in subcarrier spacings, at which dense pilots go off and on: 270 and 330 Hz at 15 kHz. The second
# can be no higher, because normal pilots alias faster fading: 1000 Hz reads as about 380.
SLOW_FADING, FAST_FADING = 0.018, 0.022
DOPPLER_WEIGHT = 1 / 8  # of the newest frame in the running mean

_BITS = {name: float(mcs.bits_per_symbol * mcs.rate) for name, mcs in MCS.items()}


class RateAdviser:
    """Advises the fastest MCS that the SNR allows, and learns from each frame what SNR its MCS needs here."""

    def __init__(self, use_iterations: bool = True, spacing_hz: float = Numerology.spacing_hz) -> None:
        self._spacing_hz, self._doppler = spacing_hz, 0.0
        self.fast_fading = self._had_dense = False
        self._steps_db = ITERATION_STEPS_DB if use_iterations else BLIND_STEPS_DB
        self._needed_db = dict(THRESHOLDS_DB)
        self.advice = STURDIEST
        self.snr_db: float | None = None

    def observe(self, packet: Packet, late: bool = False) -> None:
        """`late` says that the frame waited long to be decoded."""
        if packet.snr_db is None or packet.mcs is None:
            return
        # After maximum-ratio combining, the SNR is the sum of the antennas'.
        snr_db = to_db(sum(map(from_db, packet.antenna_snr_db))) if packet.antenna_snr_db else packet.snr_db
        self.snr_db = snr_db = snr_db if self.snr_db is None else (self.snr_db + snr_db) / 2
        if packet.length and packet.doppler_hz is not None:
            self._follow_fading(packet.doppler_hz, dense=packet.pilots == "dense")
        # A repeat is helped by the tries before it, and a frame at another MCS says little about this advice.
        if packet.length and not packet.repeat and packet.mcs == self.advice:
            self._learn(packet, late)
        usable = [mcs for mcs, needed_db in self._needed_db.items() if needed_db <= snr_db]
        self.advice = max(usable, key=lambda mcs: (_BITS[mcs], -self._needed_db[mcs]), default=STURDIEST)

    def _follow_fading(self, doppler_hz: float, *, dense: bool) -> None:
        self._doppler += DOPPLER_WEIGHT * (doppler_hz / self._spacing_hz - self._doppler)
        self.fast_fading = self._doppler > (SLOW_FADING if self.fast_fading else FAST_FADING)
        if dense and not self._had_dense:  # the losses before were for want of pilots
            self._needed_db = dict(THRESHOLDS_DB)
        self._had_dense = dense

    def _learn(self, packet: Packet, late: bool) -> None:
        as_fast = [mcs for mcs in MCS if _BITS[mcs] == _BITS[self.advice]]
        if late:  # the receiver is short of CPU, which a slower MCS helps if it saves iterations
            self._shift(as_fast, LOSS_STEP_DB * (packet.iterations > 1 or not packet.ok))
            return
        step_db = self._steps_db[min(packet.iterations, len(self._steps_db)) - 1] if packet.ok else LOSS_STEP_DB
        self._shift([self.advice], step_db)
        if step_db < 0:  # ease speaks a little for the next faster too, or one that failed would never be tried again
            next_bits = min((bits for bits in _BITS.values() if bits > _BITS[self.advice]), default=None)
            rivals = [mcs for mcs in MCS if mcs != self.advice and (mcs in as_fast or _BITS[mcs] == next_bits)]
            self._shift(rivals, PROBE_SHARE * step_db)

    def _shift(self, names: list[str], step_db: float) -> None:
        for mcs in names:
            self._needed_db[mcs] = max(self._needed_db[mcs] + step_db, THRESHOLDS_DB[mcs])


def data_blocks(numerology: Numerology, mcs: str, length: int) -> int:
    return sum(frame_layout(numerology, mcs, length).codeword_blocks)


@cache
def frame_capacity(numerology: Numerology, mcs: str, pilots: str = "normal") -> int:
    """The payload of a full frame: whole runs of blocks between pilots, since a part of a run costs a pilot too."""
    run = DENSE_PILOT_INTERVAL if pilots == "dense" else PILOT_INTERVAL
    blocks = min(MAX_BLOCKS // (run + 1) * run, data_blocks(numerology, mcs, MAX_PACKET_BYTES))
    blocks = blocks // run * run or blocks
    lengths = range(1, MAX_PACKET_BYTES + 1)
    return bisect.bisect_right(lengths, blocks, key=lambda length: data_blocks(numerology, mcs, length))


def sturdiest_fit(numerology: Numerology, advice: str, length: int) -> str:
    """The advised MCS, or for a short payload a sturdier one that takes hardly longer."""
    blocks = data_blocks(numerology, advice, length) + SPARE_BLOCKS
    return next(mcs for mcs in THRESHOLDS_DB if data_blocks(numerology, mcs, length) <= blocks)
