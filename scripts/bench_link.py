"""Measures `ocdm link` against its targets, on ETU at 5 Hz of Doppler and 5.76 MS/s.

python scripts/bench_link.py [--only ip|file|adaptation|combining]

`ip` and `file` run four processes by the clock, on two cores, so they want a quiet machine; `ip` needs root.
`adaptation` and `combining` run in simulated time, and no load changes their figures.
"""

import argparse
import filecmp
import itertools
import math
import os
import random
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from link_simulation import Outcome, Trial, simulate
from link_testbed import IPV4, Bed, can_isolate, stop_together
from targets import Figure, print_figures

from modem.io.runtime.tuning import tune_process
from modem.mcs import MCS

IP_SNR_DB = 25
IDLE_PINGS, PINGS_PER_S = 100, 20
FILE_MCS, FILE_SNR_DB = "16qam-3/4", 15.5  # where a little over a tenth of the frames fail
COMBINING_MCS, COMBINING_SNRS_DB = "16qam-1/2", (1, 3, 5, 7, 9, 11)
COMBINING_LEVELS_MBPS = (2, 3, 4)


@contextmanager
def emulated(snr_db: float) -> Iterator[Bed]:
    with tempfile.TemporaryDirectory() as folder, Bed(Path(folder)) as bed:
        for side in 0, 1:
            bed.channel(side, "--channel", "etu", "--doppler", 5, "--snr", snr_db)
        yield bed


def ping_figure(name: str, bed: Bed, count: int, target_ms: float) -> Figure:
    """A ping that got no answer counts as the slowest."""
    times_ms = sorted(bed.ping(IPV4[1], count))
    lost = count - len(times_ms)
    median_ms, p95_ms = np.percentile(times_ms + [math.inf] * lost, [50, 95], method="nearest")
    value = f"{median_ms:.1f} ms (p95 {p95_ms:.1f}, {lost} of {count} lost)"
    return Figure(name, value, f"under {target_ms} ms", median_ms < target_ms)


def ip(args: argparse.Namespace) -> Iterator[Figure]:
    if not can_isolate():
        yield Figure("IP", "skipped: it needs root, for network namespaces")
        return
    with emulated(IP_SNR_DB) as bed:
        bed.isolate()
        ends = [bed.ip_station(side) for side in (0, 1)]
        for end in ends:
            end.wait_to_say("connected")
        yield ping_figure("idle ping, median", bed, IDLE_PINGS, 10)
        iperf3 = bed.iperf3("--time", args.iperf_seconds)
        yield ping_figure("ping during the transfer, median", bed, PINGS_PER_S * (args.iperf_seconds - 1), 50)
        mbps = iperf3.summary()["end"]["sum_received"]["bits_per_second"] / 1e6
        yield Figure(f"iperf3 TCP at {IP_SNR_DB} dB", f"{mbps:.2f} Mbit/s", "8 or more", mbps >= 8)
        slipped_s = max(summary["slipped_seconds"] for summary in stop_together(*ends))
        yield Figure("  behind the clock", f"{slipped_s:.2f} s")


def file(args: argparse.Namespace) -> Iterator[Figure]:
    with emulated(FILE_SNR_DB) as bed:
        original, copy = bed.folder / "original", bed.folder / "copy"
        original.write_bytes(random.Random(1).randbytes(args.megabytes * 1_000_000))
        sender, receiver = bed.station(0, "--from", original, "--mcs", FILE_MCS), bed.station(1, "--to", copy)
        sender.wait_to_say("connected")
        began = time.monotonic()
        sender.wait()
        seconds, summary, _ = time.monotonic() - began, sender.summary(), receiver.summary()
        identical = filecmp.cmp(original, copy, shallow=False)
    value = f"{'identical' if identical else 'different'}, in {seconds:.0f} s"
    yield Figure(f"{args.megabytes} MB at {FILE_MCS}, {FILE_SNR_DB} dB", value, "identical", identical)
    repeats, frames = summary["frames_repeated"], summary["frames_sent"] + summary["frames_repeated"]
    yield Figure("  raw FER", f"{repeats / frames:.1%} of {frames:,} frames", "10% or more", repeats >= frames / 10)


def simulate_all(trials: Sequence[Trial], jobs: int) -> list[Outcome]:
    with ProcessPoolExecutor(jobs, initializer=tune_process) as pool:
        return list(pool.map(simulate, trials))


def in_a_row(outcomes: Sequence[Outcome]) -> str:
    return " ".join(f"{outcome.goodput_mbps:5.2f}" for outcome in outcomes) + " Mbit/s"


def adaptation(args: argparse.Namespace) -> Iterator[Figure]:
    yield Figure("the fixed MCS, in order", " ".join(MCS))
    for snr_db in args.snr:
        trial = Trial(snr_db=snr_db, seconds=args.seconds, seed=args.seed)
        trials = [trial, replace(trial, use_iterations=False), *(replace(trial, mcs=mcs) for mcs in MCS)]
        adaptive, blind, *fixed = simulate_all(trials, args.jobs)
        yield Figure(f"{snr_db:g} dB, fixed", in_a_row(fixed))
        for name, outcome, target in ("adaptive", adaptive, "90% or more"), ("by SNR and losses alone", blind, ""):
            share = outcome.goodput_mbps / (max(fixed).goodput_mbps or math.nan)
            value = f"{outcome.goodput_mbps:5.2f}: {share:.0%} of the best, {outcome.repeat_share:.1%} repeats"
            yield Figure(f"  {name}", value, target, share >= 0.9 or not target)


def combining(args: argparse.Namespace) -> Iterator[Figure]:
    yield Figure(f"{COMBINING_MCS} at", " ".join(f"{snr_db:5}" for snr_db in COMBINING_SNRS_DB) + " dB")
    needed_db = []
    for name, combine in ("plain repeats", False), ("soft combining", True):
        trial = Trial(snr_db=0, seconds=args.seconds, seed=args.seed, mcs=COMBINING_MCS, combine_repeats=combine)
        outcomes = simulate_all([replace(trial, snr_db=snr_db) for snr_db in COMBINING_SNRS_DB], args.jobs)
        yield Figure(f"  {name}", in_a_row(outcomes))
        curve = [outcome.goodput_mbps for outcome in outcomes]
        needed_db.append(np.interp(COMBINING_LEVELS_MBPS, curve, COMBINING_SNRS_DB, left=math.nan, right=math.nan))
    for level_mbps, plain_db, combined_db in zip(COMBINING_LEVELS_MBPS, *needed_db, strict=True):
        value = f"{plain_db - combined_db:.1f} dB ({plain_db:.1f} against {combined_db:.1f} dB)"
        yield Figure(f"  gain at {level_mbps} Mbit/s", value)


def main() -> int:
    parts = {part.__name__: part for part in (ip, file, adaptation, combining)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--iperf-seconds", type=int, default=20)
    parser.add_argument("--megabytes", type=int, default=100)
    parser.add_argument("--snr", type=float, nargs="+", default=[5, 10, 15, 20, 25, 30], help="for `adaptation`")
    parser.add_argument("--seconds", type=float, default=2.0, help="simulated, for each point")
    parser.add_argument("--seed", type=int, default=1, help="of the simulated fades")
    parser.add_argument("--jobs", type=int, default=2, help="processes for the simulations")
    args = parser.parse_args()
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    return print_figures(itertools.chain.from_iterable(parts[name](args) for name in args.only))


if __name__ == "__main__":
    sys.exit(main())
