"""From a frame's samples, its sync and its header to its payload: estimation, combining and the turbo loop."""

import time
from collections.abc import Collection
from typing import NamedTuple

from modem.air.header import Header
from modem.air.ports import port_codes
from modem.air.qam import nearest_points
from modem.dsp.arrays import ComplexArray
from rx.equalization.combining import combine
from rx.equalization.values import Observation
from rx.estimation.drift import coherence
from rx.estimation.values import Csi, Grid, Reception
from rx.outcome import Outcome, squared_error
from rx.packet import Snapshot, Stop
from rx.repairs import Repair
from rx.stages import Stages
from rx.turbo import TurboLoop

_CONVERGING = 0.5  # the share of the symbols' variance that a pass may leave
_TELLING = 0.1  # of a block's noise power: the least change for which a repair is worth the decoder's belief


class Budget(NamedTuple):
    max_iterations: int
    list_size: int
    deadline: float  # in `time.monotonic()`; past it, a frame gets only its first pass


class Attempt:
    """One try at a frame. `earlier` is what failed tries of the same payload saw (HARQ)."""

    grid: Grid
    received: ComplexArray  # the grid's rows, as the latest refinement has corrected them
    csi: Csi

    def __init__(self, stages: Stages, reception: Reception, header: Header, earlier: Observation | None) -> None:
        self._stages, self._earlier = stages, earlier
        self._codes = port_codes(reception.layout.numerology, header.diversity)
        self.loop = TurboLoop(reception.layout, header, stages.equalize)
        self.channels: list[Csi] = []  # that each pass used
        self.repaired: list[Repair] = []  # after a pass had failed
        self._adopt(reception, *stages.estimate(reception))

    def run(self, budget: Budget, suspects: Collection[Repair]) -> Stop:
        """Iterate until the CRCs pass, then search a list. Each repair is tried once, the `suspects` first."""
        loop, untried = self.loop, list(self._stages.repairs)
        for repair in [repair for repair in untried if repair in suspects] if suspects else ():
            if self._repair(repair):
                untried.remove(repair)
        prior = loop.prior()
        while True:
            loop.iterate(self._observe(self.received, self.csi).plus(self._earlier), prior)
            self.channels.append(self.csi)
            if not loop.pending:
                return "crc"
            if len(loop.passes) >= budget.max_iterations:
                return self._search(budget)
            if time.monotonic() > budget.deadline:
                return "deadline"
            before, prior = prior, loop.prior()
            damaged = self.csi.block_noise[:, self.grid.layout.first_data_row :].any()
            self.received, self.csi = self._stages.refine(self.grid, self.csi, prior)
            # Most frames that fail a pass are merely faint. Repairs wait while the loop converges and has passes left.
            stalled = prior.variances.sum() > _CONVERGING * before.variances.sum()
            is_due = damaged or (stalled and len(loop.passes) > 1) or len(loop.passes) >= budget.max_iterations - 2
            if is_due and self._first_repair(untried, budget.deadline):
                prior = loop.prior(soft=False)
                if len(loop.pending) < len(loop.codewords):
                    self.received, self.csi = self._stages.refine(self.grid, self.csi, prior)

    def outcome(self, stop: Stop) -> Outcome:
        (layout, _, pilots, radians, _), loop, csi, error = self.grid, self.loop, self.csi, None
        if loop.codewords:
            symbols = loop.passes[self._fresh_pass].estimate.symbols
            sent = nearest_points(symbols, layout.mcs.bits_per_symbol) if loop.pending else loop.sent_symbols()
            error = squared_error(symbols, sent) / symbols.size
        control = combine(self.received, csi, layout.control_rows, self._codes.control).matched
        return Outcome(
            loop.payload(), stop, len(loop.passes), control, self.reception.sync.cfo, radians,
            (csi.power / csi.noise_var).tolist(), error, *coherence(self.grid.received, *pilots[:3], csi.noise_var),
        )  # fmt: skip

    def snapshot(self) -> Snapshot:
        """Of the strongest antenna, and the first codeword's blocks."""
        passes, span = self.loop.passes, self.loop.codewords[0].span
        first, last = (one.estimate.symbols[span].ravel() for one in (passes[self._fresh_pass], passes[-1]))
        return Snapshot(self.csi.response[int(self.csi.power.argmax()), 0, 0], first, last)

    def for_repeats(self) -> Observation:
        """A failed frame's beliefs bend its refined channel their way. Kept, they would bend every repeat's too."""
        damage = self._from_pilots.block_noise.clip(self.csi.block_noise)
        return self._observe(self.grid.received, self._from_pilots._replace(block_noise=damage))

    def _adopt(self, reception: Reception, grid: Grid, csi: Csi) -> None:
        self.reception, self._fresh_pass = reception, len(self.loop.passes)
        self.grid, self.received, self.csi, self._from_pilots = grid, grid.received, csi, csi

    def _observe(self, received: ComplexArray, csi: Csi) -> Observation:
        return combine(received, csi, self.grid.layout.data_rows, self._codes.data)

    def _repair(self, repair: Repair) -> bool:
        """Estimate afresh, if it finds something to do and the decoder would see the difference.

        The loop then starts over with fewer passes left, so mending an antenna that has no say would only do harm.
        """
        if not (reception := repair(self.reception, self.grid, self.csi)):
            return False
        grid, csi = self._stages.estimate(reception)
        if self.loop.passes and self._looks_the_same(grid, csi):
            return False
        self._adopt(reception, grid, csi)
        return True

    def _looks_the_same(self, grid: Grid, csi: Csi) -> bool:
        """In every block, against the noise in the matched filter's output, whose variance is `gain`."""
        old, new = self._observe(self.grid.received, self._from_pilots), self._observe(grid.received, csi)
        return bool(((abs(new.matched - old.matched) ** 2).sum(1) <= _TELLING * old.gain.sum(1)).all())

    def _first_repair(self, untried: list[Repair], deadline: float) -> bool:
        while untried and time.monotonic() <= deadline:
            if self._repair(repair := untried.pop(0)):
                self.repaired.append(repair)
                return True
        return False

    def _search(self, budget: Budget) -> Stop:
        while self.loop.pending:
            if budget.list_size and time.monotonic() > budget.deadline:
                return "deadline"
            if not (budget.list_size and self.loop.search(budget.list_size)):
                return "max_iterations"
        return "list"


def decode_frame(
    stages: Stages, reception: Reception, header: Header, earlier: Observation | None, budget: Budget,
    suspects: Collection[Repair],
) -> tuple[Attempt, Stop]:  # fmt: skip
    """If the sum with earlier tries fails, the frame is tried alone, so that combining never does harm."""
    attempt = Attempt(stages, reception, header, earlier)
    stop = attempt.run(budget, suspects)
    if earlier is not None and stop == "max_iterations":
        attempt = Attempt(stages, reception, header, None)
        stop = attempt.run(budget, suspects)
    return attempt, stop
