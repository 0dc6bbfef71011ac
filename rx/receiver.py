"""The streaming receiver: chunks of any size in, packets out, and the same packets however the stream is cut.

Its states (searching, opening a frame, decoding it) are generators. Each yields either a packet, or the baseband
index up to which it needs samples before it can go on. So what it does never depends on what else has arrived.
"""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from modem.air.frame import FrameLayout, frame_layout
from modem.air.header import Header
from modem.config import Config
from modem.dsp.arrays import ComplexArray, RealArray, as_samples
from modem.units import to_db
from rx.equalizers import Observation
from rx.estimation.estimate import ChannelEstimate
from rx.frontend.decimator import FrontEnd
from rx.frontend.notch import Notch
from rx.packet import Packet, Snapshot, Stop
from rx.reader import FrameReader, Stretch
from rx.repeats import RepeatStore
from rx.sync.acquisition import Sync
from rx.sync.detector import BATCH, Detector, Hit
from rx.turbo import TurboLoop

Result = TypeVar("Result")
Steps = Generator[int | Packet, None, Result]

_SLICE = 1 << 15  # samples taken in at a time, which bounds the memory that a large chunk needs
_KEPT_BLOCKS = 5  # behind the search, for the notch


@dataclass(slots=True)
class _Opening:
    """A preamble, and as much as is known of the frame behind it."""

    hit: Hit
    sync: Sync
    packed_header: bytes | None
    snr: float
    spared: RealArray | None = None  # by the notch, if it was needed


class Receiver:
    """With `link`, other links' frames are only counted. `combine_repeats` adds failed frames to their repeats."""

    def __init__(self, config: Config | None = None, *, link: int | None = None, combine_repeats: bool = True) -> None:
        self.config = config or Config()
        self.samples_seen = 0
        self.foreign_frames = 0  # of another link, or of a later format version
        self.in_frame = False
        self._link = link
        self._grid = grid = self.config.numerology.baseband
        self._front_end, self._detector = FrontEnd(self.config.numerology), Detector(grid)
        self._reader, self._notch = FrameReader(grid), Notch(grid)
        self._repeats = RepeatStore() if combine_repeats else None
        self._deadline, self._shed, self._watched = math.inf, False, False
        self._restart()

    def process(self, samples: ArrayLike) -> list[Packet]:
        """The frames that end in this chunk, failed ones too."""
        return list(self.packets(samples))

    def packets(self, samples: ArrayLike, *, deadline: float | None = None, shed: bool = False) -> Iterator[Packet]:
        """As `process`, but gives each packet as soon as it is decoded. It must be read to its end.

        Past `deadline`, in `time.monotonic()`, a frame gets only its first pass. With `shed`, only headers are read.
        """
        samples = as_samples(samples)
        self._deadline, self._shed = math.inf if deadline is None else deadline, shed
        self.samples_seen += len(samples)
        for start in range(0, len(samples), _SLICE):
            yield from self._feed(samples[start : start + _SLICE])

    def flush(self) -> list[Packet]:
        """The stream has ended: decode what is left as if silence followed."""
        return self.skip(0)

    def skip(self, count: int) -> list[Packet]:
        """So many samples were lost. The stream goes on after them."""
        self._deadline, self._shed = math.inf, False
        end, silence = self._front_end.end, np.zeros(4 * self.config.numerology.block_samples, np.complex64)
        packets: list[Packet] = []
        while self.in_frame or self._searched < end:
            packets += self._feed(silence)
        self.samples_seen += count
        self._restart()
        return packets

    def watch(self) -> None:
        """Give the next frame's packet a snapshot."""
        self._watched = True

    def _restart(self) -> None:
        self._front_end.restart()
        self._origin, self._searched, self._needed = self.samples_seen, 0, 0
        self._claimed = -self._grid.block_samples  # up to here, a bad header is only the inside of a known frame
        self._steps = self._run()

    def _feed(self, samples: ComplexArray) -> Iterator[Packet]:
        front_end = self._front_end
        front_end.push(samples, self._searched - _KEPT_BLOCKS * self._grid.block_samples)
        while self._needed <= front_end.end:
            step = next(self._steps)
            if isinstance(step, Packet):
                yield step
            else:
                self._needed = step

    def _run(self) -> Steps[None]:
        detector, hop = self._detector, -1
        while True:
            hit = yield from self._search(hop, math.inf)
            assert hit is not None
            self.in_frame = True
            opening = yield from self._open(hit)
            if opening is None:
                hop = hit.hop + detector.span
            else:
                hop = (yield from self._receive(opening)) // detector.hop_samples - 1
                hop = max(hop, opening.hit.hop + detector.span)
            self.in_frame = False

    def _search(self, first_hop: int, last_hop: float) -> Steps[Hit | None]:
        """The first peak from `first_hop` to `last_hop`."""
        detector, front_end, hop_samples = self._detector, self._front_end, self._detector.hop_samples
        detector.restart(first_hop)
        while (wanted := min(last_hop + detector.span + 1 - detector.hop, BATCH)) > 0:
            start = detector.hop * hop_samples
            if not self.in_frame:
                self._searched = start - detector.span * hop_samples
            if front_end.end < start + 2 * hop_samples:
                yield start + 2 * hop_samples
            stop = min(front_end.end, start + (int(wanted) + 1) * hop_samples)
            if hit := detector.scan(front_end.between(start, stop)):
                return hit
        return None

    def _open(self, hit: Hit) -> Steps[_Opening | None]:
        """Try for a header: plainly, then behind a notch, then at the next peaks, where a cut-off preamble may end."""
        first = yield from self._try_plain(hit)
        if first and first.packed_header:
            return first
        if not self._shed:
            stop = hit.centre + self._reader.reach + self._grid.header_blocks * self._grid.block_samples
            opening, _ = yield from self._try_notched(hit, stop)
            if opening and opening.packed_header:
                return opening
            first = first or opening
        last_hop = hit.hop + self._detector.span - 1
        while later := (yield from self._search(hit.hop + 1, last_hop)):
            opening, hit = (yield from self._try_plain(later)), later
            if opening and opening.packed_header:
                return opening
        return first

    def _try_plain(self, hit: Hit) -> Steps[_Opening | None]:
        reader = self._reader
        stretch = yield from self._stretch(hit.centre - reader.reach, hit.centre + reader.reach)
        if not (sync := reader.synchronise(stretch, hit.centre, hit.period_radians)):
            return None
        stretch = yield from self._stretch(sync.start, reader.row_start(sync, self._grid.header_blocks))
        return _Opening(hit, sync, *reader.header(stretch, sync, None))

    def _try_notched(self, hit: Hit, stop: int) -> Steps[tuple[_Opening | None, Stretch]]:
        """Open the frame afresh from samples with the interference cut out, up to `stop`, and give those too."""
        reader, margin = self._reader, self._notch.margin
        stretch = yield from self._stretch(hit.centre - reader.reach - 2 * margin, stop + margin)
        if not (notched := self._notch.apply(stretch.samples)):
            return None, stretch
        stretch = Stretch(notched.samples, stretch.origin)
        sync = reader.synchronise(stretch, hit.centre, hit.period_radians)
        if not sync or reader.row_start(sync, self._grid.header_blocks) > stop + margin:
            return None, stretch
        spared = self._notch.spared(notched, sync.cfo)
        return _Opening(hit, sync, *reader.header(stretch, sync, spared), spared), stretch

    def _receive(self, opening: _Opening) -> Steps[int]:
        """Gives the packet, and returns where the search goes on.

        That is the frame's end only if its CRCs and last pilot vouch for it. Else the next frame may start within it.
        """
        header = Header.unpack(opening.packed_header or b"")
        header_start = self._reader.row_start(opening.sync, 0)
        header_end = header_start + self._grid.block_samples
        if not opening.packed_header:
            if opening.sync.start >= self._claimed:
                self._claimed = header_start
                yield self._packet(opening, "header", None)
            return opening.sync.start
        if not header:
            self.foreign_frames += 1
            return header_end
        layout = frame_layout(self._grid, header.mcs, header.length, header.control)
        end = self._reader.row_start(opening.sync, layout.rows)
        self._claimed = end - self._grid.block_samples
        if self._link not in (None, header.link):
            self.foreign_frames += 1
            return header_end
        yield end
        if self._shed:
            yield self._packet(opening, "shed", header)
            return end
        packet, channel = yield from self._decode(opening, header, layout)
        yield packet
        return end if packet.ok and channel.ends_whole() else header_end

    def _decode(self, opening: _Opening, header: Header, layout: FrameLayout) -> Steps[tuple[Packet, ChannelEstimate]]:
        reader, config, packed = self._reader, self.config, opening.packed_header or b""
        now_s = self._sample_index(opening.sync) / config.sample_rate_hz
        earlier = self._repeats.take(header, now_s) if self._repeats else None
        channel, loop = None, None
        if opening.spared is None:
            stretch = yield from self._stretch(opening.sync.start, reader.row_start(opening.sync, layout.rows))
            opening.sync = reader.retune(stretch, opening.sync, layout)
            channel = reader.estimate(stretch, opening.sync, packed, layout, None, earlier)
            loop = TurboLoop(reader.codewords(header, layout), channel)
        if not (channel and loop) or self._worth_cleaning(loop, channel):
            opening, channel = yield from self._clean(opening, layout, earlier)
            loop = TurboLoop(reader.codewords(header, layout), channel, loop.iterations if loop else 0)

        # A failed frame's beliefs bend its refined channel their way. Kept, they would bend every repeat's too.
        unrefined = channel.observation
        packet = self._packet(opening, loop.finish(config.max_iterations, config.list_size, self._deadline), header)
        packet.iterations, packet.snr_db = loop.iterations, to_db(channel.snr)
        packet.cfo_hz = opening.sync.cfo * self._grid.sample_rate_hz
        packet.cfo_hz += channel.radians_per_block / (2 * math.pi * self._grid.block_seconds)
        if header.control:
            packet.control = reader.control(channel, packed)
        if (data := loop.data) is not None:
            packet.payload = data[: header.length]
        elif self._repeats:
            self._repeats.keep(header, now_s, unrefined)
        if self._watched and loop.codewords:
            first, *_, last = loop.codewords[0].estimates * 2
            packet.snapshot = Snapshot(channel.response[0], first.symbols.ravel(), last.symbols.ravel())
            self._watched = False
        return packet, channel

    def _worth_cleaning(self, loop: TurboLoop, channel: ChannelEstimate) -> bool:
        may_go_on = loop.pending and self.config.max_iterations > 1 and time.monotonic() < self._deadline
        return bool(may_go_on) and channel.interfered()

    def _clean(
        self, opening: _Opening, layout: FrameLayout, earlier: Observation | None
    ) -> Steps[tuple[_Opening, ChannelEstimate]]:
        """Estimate again with each subcarrier's own noise, and behind a notch if the interference is strong."""
        reader, packed = self._reader, opening.packed_header or b""
        end = reader.row_start(opening.sync, layout.rows)
        again, stretch = yield from self._try_notched(opening.hit, max(end, opening.hit.centre + reader.reach))
        if again and again.packed_header == packed and again.sync.start < opening.sync.start + self._notch.margin:
            opening = again
            opening.sync = reader.retune(stretch, opening.sync, layout)
        else:
            stretch = yield from self._stretch(opening.sync.start, end)
            opening.spared = np.ones(self._grid.subcarriers, np.float32)
        return opening, reader.estimate(stretch, opening.sync, packed, layout, opening.spared, earlier)

    def _stretch(self, start: int, stop: int) -> Steps[Stretch]:
        if self._front_end.end < stop:
            yield stop
        return Stretch(self._front_end.between(start, stop), start)

    def _sample_index(self, sync: Sync) -> int:
        start = sync.start + self._reader.home - self._grid.tail_samples
        return max(self._origin + start * self.config.numerology.oversampling, 0)

    def _packet(self, opening: _Opening, stop: Stop, header: Header | None) -> Packet:
        index, cfo_hz = self._sample_index(opening.sync), opening.sync.cfo * self._grid.sample_rate_hz
        if header is None:
            return Packet(stop=stop, sample_index=index, snr_db=to_db(opening.snr), cfo_hz=cfo_hz)
        return Packet(
            stop=stop, sample_index=index, snr_db=to_db(opening.snr), cfo_hz=cfo_hz, seq=header.seq, mcs=header.mcs,
            waveform=header.waveform, length=header.length, link=header.link, first=header.first, last=header.last,
            repeat=header.repeat, diversity=header.diversity, interleave=header.interleave, pilots=header.pilots,
            capabilities=header.capabilities,
        )  # fmt: skip
