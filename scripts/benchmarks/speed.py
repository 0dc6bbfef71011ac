"""Runs the modem and its C peers in turn on one core, and prints each ratio's median and range over the rounds."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import peers
import workloads
from targets import Figure, print_figures
from threadpoolctl import threadpool_limits

from modem.io.runtime.tuning import tune_process
from ocdm import Config, System
from ocdm.warmup import warm_up
from rx.frontend.decimator import FrontEnd
from rx.reader import FrameReader
from rx.sync.detector import Detector
from rx.turbo import TurboLoop

PAPER, SIXTEEN = Config(), Config(mcs="16qam-1/2")
WIDE = Config(subcarriers=1200, sample_rate_hz=30.72e6)
TURN_S = 0.3
CPUS = {  # what the kernels are compiled for; FFTW and the peers choose for themselves
    "native": {},
    "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "NPY_DISABLE_CPU_FEATURES": "X86_V4"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}
STAGES: dict[str, list[tuple[type, str]]] = {
    "decimation": [(FrontEnd, "push")],
    "detection": [(Detector, "scan")],
    "timing and frequency": [(FrameReader, "synchronise"), (FrameReader, "retune")],
    "header": [(FrameReader, "header")],
    "FFT and channel estimate": [(FrameReader, "estimate")],
    "turbo loop": [(TurboLoop, "__init__"), (TurboLoop, "finish")],
}


def figure(name: str, values: list[float], target: float = 0, note: str = "") -> Figure:
    median, digits = statistics.median(values), 0 if max(values) > 30 else 2
    text = f"{median:.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f}){note}"
    return Figure(name, text, f"{target:g}" if target else "", median >= target)


def realtime(rounds: int) -> Iterator[Figure]:
    for name, target, workload in (
        ("receiver, QPSK", 4, workloads.receiver(PAPER, 240)),
        ("receiver, 16-QAM", 2.5, workloads.receiver(SIXTEEN, 480)),
        ("receiver, 20 MHz", 1, workloads.receiver(WIDE, System(config=WIDE).payload_bytes)),
        ("receiver, noise", 10, workloads.idle_receiver(PAPER)),
        ("transmitter", 10, workloads.transmitter(PAPER, 240)),
        ("ETU at 300 Hz", 3, workloads.emulator(PAPER, 240)),
    ):
        yield figure(f"{name}, x real time", [workload.realtime(TURN_S) for _ in range(rounds)], target)
    simulation = workloads.ideal_simulation()
    yield figure("ideal simulation, frames/s", [simulation.rate(TURN_S) for _ in range(rounds)], 5000)


def against_peers(rounds: int) -> Iterator[Figure]:
    viterbi, bcjr = workloads.decoders()
    slow = Config(sample_rate_hz=5.76e6)
    for name, ours, peer, arguments, target in (
        ("FFT 1536 / liquid-dsp", workloads.receiver(PAPER, 240), peers.LIQUID, (1536, 108), 3),
        ("FFT 384 / liquid-dsp", workloads.receiver(slow, 240), peers.LIQUID, (384, 27), 3),
        ("Viterbi / cc_decoder", viterbi, peers.CC_DECODER, (), 4),
        ("BCJR / gr-trellis", bcjr, peers.GR_TRELLIS, (), 100),
        ("BCJR / IT++", bcjr, peers.ITPP, (), 100),
    ):
        if peer.missing:
            yield Figure(name, f"skipped: {peer.missing}")
            continue
        pairs = [(ours.rate(TURN_S), peer.rate(TURN_S, *arguments)) for _ in range(rounds)]
        yield figure(name, [mine / theirs for mine, theirs in pairs], target)
        mine, theirs = (statistics.median(side) for side in zip(*pairs, strict=True))
        yield Figure("", f"{mine:,.0f} and {theirs:,.0f} {peer.unit}")


def stages(rounds: int) -> Iterator[Figure]:
    spent: Counter[str] = Counter()

    def timed(stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any) -> Any:
            began, result = time.perf_counter_ns(), method(*args)
            spent[stage] += time.perf_counter_ns() - began
            return result

        return wrapper

    columns = []
    for config, size in (PAPER, 240), (SIXTEEN, 480), (WIDE, System(config=WIDE).payload_bytes):
        run = timed("all", workloads.receiver(config, size).run)
        with ExitStack() as patched:
            for stage, methods in STAGES.items():
                for owner, name in methods:
                    patched.enter_context(mock.patch.object(owner, name, timed(stage, getattr(owner, name))))
            for _ in range(rounds):
                run()
        total = spent.pop("all")
        columns.append({stage: spent[stage] / total for stage in STAGES} | {"the rest": 1 - spent.total() / total})
        spent.clear()
    yield Figure("share of the receiver's time", f"{'QPSK':>8}{'16-QAM':>8}{'20 MHz':>8}")
    for stage in columns[0]:
        yield Figure(f"  {stage}", "".join(f"{column[stage]:8.0%}" for column in columns))


def growth(rounds: int) -> Iterator[Figure]:
    rates_hz = {72: 1.92e6, 144: 3.84e6, 288: 5.76e6, 600: 11.52e6, 1200: 30.72e6}
    configs = [Config(subcarriers=count, sample_rate_hz=rate_hz) for count, rate_hz in rates_hz.items()]
    cases = [(config, System(config=config).payload_bytes) for config in configs]
    for config, size in cases + [(PAPER, size) for size in (1, 240, 1500, 4095)]:
        workload = workloads.receiver(config, size)
        costs_us = [1e6 / workload.rate(TURN_S) for _ in range(rounds)]
        speed = workload.signal_s / workload.units * 1e6 / statistics.median(costs_us)
        name = f"{config.subcarriers} at {config.sample_rate_hz / 1e6:g} MS/s, {size} B"
        yield figure(name, costs_us, note=f" us, {speed:.1f} x real time")


def agreement(_: int) -> Iterator[Figure]:
    """The same seeded frames under each CPU target. Rounding differs, so a frame on the edge may go either way."""
    command = [sys.executable, "-m", "ocdm", "simulate", "--mode=full", "--ebn0=7", "--frames=4000", "--json"]
    first_errors = None
    for cpu, settings in CPUS.items():
        output = subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True).stdout
        point = json.loads(output)["points"][0]
        first_errors = point["errors"] if first_errors is None else first_errors
        text = f"{point['errors']} lost; by iteration {point['errors_by_iteration']}"
        yield Figure(
            f"4000 frames, {cpu}", text, "within 1%", abs(point["errors"] - first_errors) <= first_errors / 100
        )


def main() -> int:
    parts = {part.__name__: part for part in (realtime, against_peers, stages, growth, agreement)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--cpu", choices=CPUS, default="native", help="compile the kernels for this; avx2 needs x86")
    args = parser.parse_args()
    if not CPUS[args.cpu].items() <= os.environ.items():  # numba reads them when it is imported
        os.execve(sys.executable, sys.orig_argv, os.environ | CPUS[args.cpu])
    warm_up()
    tune_process()
    with threadpool_limits(1):
        status = max(print_figures(parts[name](args.rounds)) for name in args.only)
    if "against_peers" in args.only:
        for peer in peers.LIQUID, peers.CC_DECODER, peers.GR_TRELLIS, peers.ITPP:
            print(f"\n{peer.name}: {peer.differs}")
    return status


if __name__ == "__main__":
    sys.exit(main())
