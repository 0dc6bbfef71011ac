"""Goodput and loss over time, in bounded memory, whatever the order of the records and the gaps between them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

MAX_SLOTS = 50_000
MAX_RUNS = 12
MIN_GAP_SECONDS = 60.0
_MIN_FRAMES_PER_INTERVAL = 20  # on average; fewer would plot as noise
_SUMS = (pl.col("frames", "failed", "bytes").sum(), pl.col("first").min(), pl.col("last").max())


@dataclass(frozen=True)
class Interval:
    run: int  # a long gap between records starts the next run
    time: float  # of its start, in Unix seconds
    seconds: float
    frames: int
    failed: int
    fer: float | None
    goodput_bps: float | None


class Timeline:
    """Sums over slots of time. Only slots with records are kept, and they widen tenfold when there are too many."""

    def __init__(self) -> None:
        self._slot_ms = 1
        counts = dict.fromkeys(("slot", "frames", "failed", "bytes"), pl.Int64)
        self._slots = pl.DataFrame(schema={**counts, "first": pl.Float64, "last": pl.Float64})

    def add(self, records: pl.DataFrame) -> None:
        time, ok = pl.col("time"), pl.col("ok")
        slots = records.select(
            slot=(time * 1000).cast(pl.Int64) // self._slot_ms,
            frames="frames",
            failed=~ok * pl.col("frames"),
            bytes=pl.when(ok).then("bytes").otherwise(0).cast(pl.Int64),
            first=time,
            last=time,
        )
        self._slots = pl.concat([self._slots, slots]).group_by("slot").agg(_SUMS)
        while len(self._slots) > MAX_SLOTS:
            self._slot_ms *= 10
            self._slots = self._slots.group_by(pl.col("slot") // 10).agg(_SUMS)

    @property
    def good_bytes(self) -> int:
        return int(self._slots["bytes"].sum())

    def intervals(self, about: int) -> list[Interval]:
        """The runs, cut into about so many intervals of a round length. A run's last one takes up the remainder."""
        runs = self._runs()
        seconds = sum(run["last"][-1] - run["first"][0] for run in runs)
        count = max(1, min(about, int(self._slots["frames"].sum()) // _MIN_FRAMES_PER_INTERVAL))
        round_steps = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
        step = next(step for step in round_steps if step * self._slot_ms * count >= seconds * 1000)
        return [interval for number, run in enumerate(runs) for interval in self._cut(number, run, step)]

    def _runs(self) -> list[pl.DataFrame]:
        slots = self._slots.sort("slot")
        gaps = (slots["first"] - slots["last"].shift()).fill_null(0)
        gap_seconds = MIN_GAP_SECONDS
        while (gaps > gap_seconds).sum() >= MAX_RUNS:  # silence this long is usual here, so it is no gap
            gap_seconds *= 10
        return slots.with_columns(run=(gaps > gap_seconds).cum_sum()).partition_by("run")

    def _cut(self, number: int, run: pl.DataFrame, step: int) -> Iterator[Interval]:
        first_slot = run["slot"][0]
        count = max(1, round((run["slot"][-1] - first_slot) / step))
        parts = run.group_by(((pl.col("slot") - first_slot) // step).clip(0, count - 1)).agg(_SUMS)
        sums = {part: rest for part, *rest in parts.select("slot", "frames", "failed", "bytes").iter_rows()}
        inner_edges = [(first_slot + part * step) * self._slot_ms / 1000 for part in range(1, count)]
        for part, (start, end) in enumerate(itertools.pairwise([run["first"][0], *inner_edges, run["last"][-1]])):
            frames, failed, size = sums.get(part, (0, 0, 0))
            fer, goodput_bps = failed / frames if frames else None, 8 * size / (end - start) if end > start else None
            yield Interval(number, start, end - start, frames, failed, fer, goodput_bps)
