"""The real receiver with chosen parts told the truth, to find what each part loses. Nothing else may know it."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modem.air.frame import FrameLayout, frame_layout
from modem.air.header import Header
from modem.air.numerology import PREAMBLE_PERIODS
from modem.air.sequences import pilot_block
from modem.channel import Channel, Impairments
from modem.dsp.arrays import ByteArray, ComplexArray, RealArray
from modem.units import from_db
from ocdm.simulation.equalizers import equip
from ocdm.simulation.system import System
from rx.equalizers import Belief, Observation
from rx.estimation.delay import delay_basis, from_taps, to_taps
from rx.estimation.estimate import ChannelEstimate
from rx.frontend.decimator import FrontEnd
from rx.reader import FrameReader, Stretch
from rx.receiver import Receiver, Steps
from rx.sync.acquisition import Sync
from rx.sync.detector import Hit
from rx.turbo import Codeword
from tx.modulator import Modulator

_PATH_IMPAIRMENTS = ("profile", "block_fading", "doppler_hz", "clock_ppm", "cfo_hz", "phase_noise_hz", "gain_steps_db")


class Truth(NamedTuple):
    seq: int
    payload: bytes
    start: float  # at which the first path brings the preamble, in samples
    cfo: float  # cycles per sample


class Sounder:
    """Measures the true channel: a frame of nothing but pilots goes through the same fading, with no noise."""

    def __init__(self, system: System, seed: int) -> None:
        config, numerology = system.config, system.config.numerology
        rows = numerology.preamble_blocks + frame_layout(numerology, config.mcs, system.payload_bytes).rows
        self.pilot = pilot_block(numerology.subcarriers)
        self.frame = Modulator(numerology, config.signal_power).modulate(np.tile(self.pilot, (1, rows, 1)))
        path = Impairments(**{name: getattr(system.impairments, name) for name in _PATH_IMPAIRMENTS})
        self._channel, self._front_end = Channel(config, path, seed=seed), FrontEnd(numerology)
        self._kept = 3 * (rows + 8) * numerology.baseband.block_samples

    def send(self, samples: ComplexArray, frame_start: int) -> None:
        self._front_end.push(self._channel.process(samples, [frame_start]), self._front_end.end - self._kept)

    def stretch(self, start: int, stop: int) -> Stretch:
        """Past the end of the stream there is silence."""
        samples = self._front_end.between(start, min(stop, self._front_end.end))
        return Stretch(np.pad(samples, (0, stop - start - len(samples))), start)


class _TrueChannel(ChannelEstimate):
    def tell(self, received: ComplexArray, response: ComplexArray) -> None:
        self.received, self.response, self.errors = received, response, np.zeros_like(self.errors)

    def interfered(self) -> bool:
        return False

    def refine(self, beliefs: Sequence[Belief]) -> None:
        """There is nothing left to learn."""


class _InformedReader(FrameReader):
    def __init__(self, system: System, snr_db: float, sounder: Sounder | None) -> None:
        super().__init__(system.config.numerology.baseband)
        self._system, self._told, self._sounder = system, system.stand_ins, sounder
        self._noise_power = system.config.signal_power / from_db(snr_db) * self.grid.fft_size / self.grid.subcarriers
        self.truths: list[Truth] = []  # in baseband samples
        self.tries: dict[int, list[list[Codeword]]] = {}

    def synchronise(self, stretch: Stretch, centre: int, period_radians: float) -> Sync | None:
        sync = super().synchronise(stretch, centre, period_radians)
        if not (truth := self._truth_near(centre - self.grid.preamble_blocks * self.grid.block_samples // 2)):
            return sync
        if not sync and {"timing", "frequency"} <= set(self._told):
            sync = Sync(0, 0, self._system.config.signal_power)
        if sync and "timing" in self._told:
            sync = sync._replace(start=round(truth.start))
        return sync._replace(cfo=truth.cfo) if sync and "frequency" in self._told else sync

    def retune(self, stretch: Stretch, sync: Sync, layout: FrameLayout) -> Sync:
        return sync if "frequency" in self._told else super().retune(stretch, sync, layout)

    def header(self, stretch: Stretch, sync: Sync, spared: RealArray | None) -> tuple[bytes | None, float]:
        packed, snr = super().header(stretch, sync, spared)
        if "header" in self._told and (truth := self._truth_near(sync.start)):
            config = self._system.config
            return Header(config.mcs, config.waveform, len(truth.payload), truth.seq, config.link).pack(), snr
        return packed, snr

    def estimate(
        self, stretch: Stretch, sync: Sync, packed_header: bytes, layout: FrameLayout,
        spared: RealArray | None, earlier: Observation | None,
    ) -> ChannelEstimate:  # fmt: skip
        if self._sounder:
            received, basis = self.rows(stretch, sync, layout), delay_basis(self.grid)
            sounded = self.rows(self._sounder.stretch(sync.start, self.row_start(sync, layout.rows)), sync, layout)
            true = _TrueChannel(layout, received.copy(), self.header_blocks(packed_header))
            true.tell(received, from_taps(to_taps(sounded * self._sounder.pilot.conj(), basis), basis))
        channel = true if self._sounder else super().estimate(stretch, sync, packed_header, layout, spared, earlier)
        if "noise" in self._told:
            channel.noise_var = self._noise_power / sync.power
        channel.publish()
        return channel

    def codewords(self, header: Header, layout: FrameLayout) -> list[Codeword]:
        codewords = super().codewords(header, layout)
        equip(codewords, self._system.receiver, self.truths[header.seq].payload)
        self.tries.setdefault(header.seq, []).append(codewords)
        return codewords

    def _truth_near(self, start: int) -> Truth | None:
        index = bisect.bisect(self.truths, float(start - self.grid.block_samples), key=lambda truth: truth.start)
        found = index < len(self.truths) and self.truths[index].start < start + self.grid.block_samples
        return self.truths[index] if found else None


class InformedReceiver(Receiver):
    """With no stand-ins it is the real receiver, but for keeping each iteration's decisions."""

    _reader: _InformedReader

    def __init__(self, system: System, snr_db: float, sounder: Sounder | None) -> None:
        super().__init__(system.config, combine_repeats=False)
        self._reader = _InformedReader(system, snr_db, sounder)
        self._detects = "detection" not in system.stand_ins
        self._handed = 0

    def tell(self, truth: Truth) -> None:
        factor = self.config.numerology.oversampling
        self._reader.truths.append(truth._replace(start=truth.start / factor, cfo=truth.cfo * factor))

    def decisions(self, seq: int) -> tuple[list[Codeword], list[list[ByteArray]]]:
        """A frame's codewords, and each one's word at each iteration."""
        tries = self._reader.tries.pop(seq)
        return tries[0], [[word for codeword in same for word in codeword.words] for same in zip(*tries, strict=True)]

    def _search(self, first_hop: int, last_hop: float) -> Steps[Hit | None]:
        if self._detects:
            return (yield from super()._search(first_hop, last_hop))
        if self.in_frame:
            return None
        while self._handed == len(self._reader.truths):
            self._searched = self._front_end.end
            yield self._front_end.end + 1
        truth, grid = self._reader.truths[self._handed], self._grid
        self._handed, self._searched = self._handed + 1, int(truth.start)
        radians = math.remainder(2 * math.pi * truth.cfo * grid.fft_size / PREAMBLE_PERIODS, 2 * math.pi)
        centre = int(truth.start) + grid.preamble_blocks * grid.block_samples // 2
        return Hit(int(truth.start) // self._detector.hop_samples, centre, radians)
