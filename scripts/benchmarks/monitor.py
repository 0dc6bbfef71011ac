"""What the monitor costs the receiver: its CPU time in a live loopback, with each kind of viewer.

python scripts/benchmarks/monitor.py [--seconds S] [--rounds N] [FLAGS OF ocdm loopback]
"""

import argparse
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from ocdm_process import OCDM, OPERATING_POINT, OcdmProcess
from targets import Figure, print_figures

from ocdm.monitor.feed import Feed

START_UP_SECONDS = 3  # the viewer's, which must not overlap the run
TARGET = 0.05


@contextmanager
def no_flag(_: Path) -> Iterator[list[str]]:
    yield []


@contextmanager
def absent(folder: Path) -> Iterator[list[str]]:
    yield ["--monitor", f"ipc://{folder}/updates"]


@contextmanager
def stalled(folder: Path) -> Iterator[list[str]]:
    """Subscribes and never reads."""
    with absent(folder) as flags, closing(Feed(flags[1])):
        yield flags


@contextmanager
def attached(folder: Path) -> Iterator[list[str]]:
    """The real window, drawing offscreen. It saves its picture, and succeeds, only if updates came."""
    with absent(folder) as flags:
        command = [*OCDM, "monitor", flags[1], "--seconds", "1e6", "--screenshot", f"{folder}/monitor.png"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as monitor:
            try:
                time.sleep(START_UP_SECONDS)
                yield flags
            finally:
                monitor.send_signal(signal.SIGTERM)
            _, messages = monitor.communicate()
        if monitor.returncode:
            sys.exit(f"the monitor failed: {messages}")


def cpu_share(flags: list[str]) -> float:
    """The receiver's CPU seconds, of all its threads, for each second of signal."""
    with OcdmProcess("loopback", *OPERATING_POINT, "--json", *flags) as loopback:
        return 1 / loopback.summary()["realtime_factor"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--seconds", default="5", help="of each run")
    parser.add_argument("--rounds", type=int, default=5)
    args, loopback_flags = parser.parse_known_args()
    viewers = no_flag, absent, stalled, attached
    shares: dict[str, list[float]] = {viewer.__name__: [] for viewer in viewers}
    for _ in range(args.rounds):  # in turn, so that a drift in the machine's speed falls on all alike
        for viewer in viewers:
            with tempfile.TemporaryDirectory() as folder, viewer(Path(folder)) as flags:
                shares[viewer.__name__].append(cpu_share(["--seconds", args.seconds, *loopback_flags, *flags]))
    bases = shares.pop("no_flag")
    figures = [Figure("without --monitor", f"{statistics.median(bases):.1%} of a core")]
    for name, values in shares.items():
        extra = [value / base - 1 for value, base in zip(values, bases, strict=True)]
        spread = f"{statistics.median(extra):+.1%} ({min(extra):+.1%} to {max(extra):+.1%})"
        figures.append(Figure(f"viewer {name}", spread, f"under {TARGET:.0%} more", statistics.median(extra) < TARGET))
    return print_figures(figures)


if __name__ == "__main__":
    sys.exit(main())
