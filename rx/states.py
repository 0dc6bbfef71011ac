"""The receiver's states: search, acquire, header, recover and payload.

A state is a function of the samples that returns the next state. If it reads past their end, it raises
`MoreSamplesNeeded` before it has changed anything, and is run again later. So no result depends on the chunks.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from modem.air.frame import layout_of
from modem.air.header import Header
from modem.config import Config
from rx.estimation.drift import coherence
from rx.estimation.values import Reception
from rx.frame import Attempt, Budget, decode_frame
from rx.frontend.buffer import MoreSamplesNeeded, SampleWindow
from rx.frontend.cleaning import clean
from rx.harq import HarqBuffer
from rx.measurements import measure_frame, measure_preamble, snapshot_of
from rx.packet import Packet, Stop
from rx.repairs import Repair, reject_interference
from rx.signalling import Signalling
from rx.stages import Stages
from rx.sync.acquisition import Synchroniser, timing_backoff
from rx.sync.cfo import Sync
from rx.sync.detector import Detector, Hit
from rx.trace import trace_of

State = Callable[[SampleWindow], "State"]

_WARY_FRAMES = 16  # after a repair has saved a frame, so many more get it before their first pass


class Acquisition(NamedTuple):
    """A preamble, and as much as is known of the frame behind it."""

    hit: Hit
    sync: Sync
    packed_header: bytes | None
    snr: list[float]
    interfered: bool = False  # it was found only in cleaned samples


class StateMachine:
    """Positions are indices in the baseband stream. Packets gather in `ready`."""

    def __init__(self, config: Config, stages: Stages, link: int | None, harq: HarqBuffer | None, trace: bool) -> None:
        self._config, self._stages, self._link, self._harq, self._trace = config, stages, link, harq, trace
        self._grid = grid = config.numerology.baseband
        self._detector, self._reach, self._signalling = Detector(grid), Synchroniser(grid), Signalling(grid)
        self._to_first_sample = timing_backoff(grid) - grid.tail_samples
        self.ready: list[Packet] = []
        self.foreign_frames = 0
        self._suspects: dict[Repair, int] = {}  # and for how many more frames
        self.deadline, self.shed, self.watched = math.inf, False, False
        self.restart(0)

    def restart(self, origin: int) -> None:
        """A new stream begins, at input sample `origin`."""
        self._origin, self._claimed = origin, -self._grid.block_samples  # up to there, a frame is known to lie
        self._state = self._go_search(-1)

    def step(self, window: SampleWindow) -> None:
        """If a state fails, or is interrupted, the search goes on behind its preamble."""
        try:
            self._state, self.needed = self._state(window), 0
        except MoreSamplesNeeded as more:
            self.needed = more.end
        except BaseException:
            if self.in_frame:
                self._state = self._go_search(self.searched // self._detector.hop_samples + self._detector.span)
            raise

    def _go_search(self, hop: int) -> State:
        self.in_frame, self.searched, self.needed = False, hop * self._detector.hop_samples, 0
        return partial(self._search, hop)

    def _search(self, hop: int, window: SampleWindow) -> State:
        last_hop = max(self._detector.last_hop(window.end), hop)
        window.place(window.origin, self._detector.end_of(last_hop))
        if not (hit := self._stages.detect(window, hop, last_hop)):
            return self._go_search(last_hop + 1)
        self.in_frame, self.searched = True, hit.hop * self._detector.hop_samples
        return partial(self._acquire, hit)

    def _acquire(self, hit: Hit, window: SampleWindow) -> State:
        sync = next(self._stages.acquire(window, hit), None)
        return partial(self._header, hit, sync) if sync else partial(self._recover, hit, None)

    def _header(self, hit: Hit, sync: Sync, window: SampleWindow) -> State:
        found = Acquisition(hit, sync, *self._stages.read_header(window, sync))
        return self._accept(found) if found.packed_header else partial(self._recover, hit, found)

    def _recover(self, hit: Hit, first: Acquisition | None, window: SampleWindow) -> State:
        """The likeliest start gave no header, so let the CRC choose among the others."""
        for found in self._alternatives(hit, first, window):
            if found.packed_header:
                return self._accept(found)
            first = first or found
        if not first:
            return self._go_search(hit.hop + self._detector.span)
        if first.sync.start >= self._claimed:  # else it is only the inside of a known frame
            self._claimed = first.sync.row_start(self._grid, 0)
            self.ready.append(self._packet(first, "header", None))
        return self._go_on(first, first.sync.start)

    def _alternatives(self, hit: Hit, first: Acquisition | None, window: SampleWindow) -> Iterator[Acquisition]:
        """The other starts; the same in cleaned samples; and the next peaks, where a cut-off preamble may end."""
        if first:
            yield from self._read_starts(window, hit, skip=first.sync.start)
        stop = hit.centre + self._reach.after + self._grid.header_blocks * self._grid.block_samples
        if not self.shed and (quiet := clean(self._grid, window, hit.centre - self._reach.before, stop)):
            yield from (found._replace(interfered=True) for found in self._read_starts(quiet, hit))
        last_hop, later = hit.hop + self._detector.span - 1, hit
        while later.hop < last_hop and (peak := self._stages.detect(window, later.hop + 1, last_hop)):
            yield from self._read_starts(window, later := peak)

    def _read_starts(self, window: SampleWindow, hit: Hit, skip: int | None = None) -> Iterator[Acquisition]:
        for sync in self._stages.acquire(window, hit):
            if sync.start != skip:
                yield Acquisition(hit, sync, *self._stages.read_header(window, sync))

    def _accept(self, found: Acquisition) -> State:
        header = Header.unpack(found.packed_header or b"")
        if header:
            self._claimed = found.sync.row_start(self._grid, layout_of(self._grid, header).rows - 1)
        if not header or self._link not in (None, header.link):
            self.foreign_frames += 1
            return self._go_on(found, found.sync.row_start(self._grid, 1))
        return partial(self._payload, found, header)

    def _payload(self, found: Acquisition, header: Header, window: SampleWindow) -> State:
        """The search goes on at the frame's end only if its CRCs and last pilot vouch for it."""
        config, grid, packed, layout = (
            self._config,
            self._grid,
            found.packed_header or b"",
            layout_of(self._grid, header),
        )
        end = found.sync.row_start(grid, layout.rows)
        window.place(found.sync.start, end)
        packet = self._packet(found, "shed", header)
        if self.shed:
            self.ready.append(packet)
            return self._go_on(found, end)

        reception = Reception(window, self._stages.refine_cfo(window, found.sync, layout), layout, packed)
        suspects = self._suspects | {reject_interference: 1} if found.interfered else self._suspects
        now_s = packet.sample_index / config.sample_rate_hz
        earlier = self._harq.earlier(header, now_s) if self._harq else None
        budget = Budget(config.max_iterations, config.list_size, self.deadline)
        attempt, packet.stop = decode_frame(self._stages, reception, header, earlier, budget, suspects)

        steadiness = coherence(attempt.grid, attempt.csi)
        measure_frame(packet, attempt, steadiness)
        self._fill(packet, attempt, header)
        if self._harq:
            self._harq.keep(header, now_s, None if packet.ok else attempt.for_repeats().plus(earlier))
        if suspects or attempt.repaired:
            self._suspects = {repair: frames - 1 for repair, frames in suspects.items() if frames > 1}
            self._suspects |= dict.fromkeys(attempt.repaired if packet.ok else (), _WARY_FRAMES)
        self.ready.append(packet)
        return self._go_on(found, end if packet.ok and steadiness.whole else found.sync.row_start(grid, 1))

    def _go_on(self, found: Acquisition, position: int) -> State:
        detector = self._detector
        return self._go_search(max(position // detector.hop_samples - 1, found.hit.hop + detector.span))

    def _packet(self, found: Acquisition, stop: Stop, header: Header | None) -> Packet:
        start = (found.sync.start + self._to_first_sample) * self._config.numerology.oversampling
        index = max(self._origin + start, 0)
        if header is None:
            packet = Packet(stop=stop, sample_index=index)
        else:
            packet = Packet(
                stop=stop, sample_index=index, seq=header.seq, mcs=header.mcs, waveform=header.waveform,
                length=header.length, link=header.link, first=header.first, last=header.last, repeat=header.repeat,
                diversity=header.diversity, interleave=header.interleave, pilots=header.pilots,
                capabilities=header.capabilities,
            )  # fmt: skip
        if header is None or self.shed:
            measure_preamble(packet, self._grid, found.sync, found.snr)
        return packet

    def _fill(self, packet: Packet, attempt: Attempt, header: Header) -> None:
        loop = attempt.loop
        packet.payload, packet.iterations = loop.payload(), len(loop.passes)
        if header.control:
            packed = attempt.reception.header
            packet.control = self._signalling.read_control(attempt.grid, attempt.received, attempt.csi, packed)
        if self._trace:
            packet.trace = trace_of(attempt.grid, loop, attempt.channels)
        if self.watched and loop.codewords:
            packet.snapshot, self.watched = snapshot_of(attempt), False
