"""Times one version of the modem, in a process of its own. It uses only the API that release 1.0 has too."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ocdm import Channel, Config, Impairments, Receiver, Transmitter
from ocdm.warmup import warm_up

CHUNK_SAMPLES = 1 << 15
REPEATS = 400  # frames that the transmitter or the emulator is timed for


class Turn(NamedTuple):
    cpu_s: float
    signal_s: float
    frames: int  # that were sent, or received with a good CRC

    @property
    def realtime(self) -> float:
        return self.signal_s / self.cpu_s


class Contender(subprocess.Popen[str]):
    def __init__(self, python: Sequence[str]) -> None:
        super().__init__([*python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def turn(self, job: str, *arguments: Any, **config: Any) -> Turn:
        """Runs one of `JOBS`, with these fields of a `Config`."""
        assert self.stdin and self.stdout
        print(json.dumps([job, arguments, config]), file=self.stdin, flush=True)
        if not (answer := self.stdout.readline()):
            raise SystemExit(f"error: the job '{job}' failed")
        return Turn(*json.loads(answer))


# A job is set up once. What it returns is timed, and gives the samples and the frames that it got through.
Run = Callable[[], tuple[int, int]]


def receive(config: Config, path: str) -> Run:
    stream, receiver = np.load(path), Receiver(config)
    chunks = [stream[start : start + CHUNK_SAMPLES] for start in range(0, len(stream), CHUNK_SAMPLES)]
    return lambda: (len(stream), sum(packet.ok for chunk in chunks for packet in receiver.process(chunk)))


def transmit(config: Config, size: int) -> Run:
    transmitter, payload = Transmitter(config), np.random.default_rng(1).bytes(size)
    return lambda: (sum(len(transmitter.transmit(payload)) for _ in range(REPEATS)), REPEATS)


def emulate(config: Config, doppler_hz: float) -> Run:
    frame = Transmitter(config).transmit(bytes(240))
    channel = Channel(config, Impairments(doppler_hz=doppler_hz, snr_db=12), seed=1)
    return lambda: (sum(len(channel.process(frame)) for _ in range(REPEATS)), REPEATS)


JOBS: dict[str, Callable[..., Run]] = {job.__name__: job for job in (receive, transmit, emulate)}


def serve() -> None:
    try:
        from modem.io.runtime.tuning import tune_process
    except ImportError:
        from modem.runtime.tuning import tune_process  # type: ignore[no-redef]  # where release 1.0 has it

    @lru_cache(maxsize=1)
    def prepared(line: str) -> tuple[Run, Config]:
        job, arguments, fields = json.loads(line)
        run = JOBS[job](config := Config(**fields), *arguments)
        run()
        return run, config

    warm_up()
    tune_process()
    threadpool_limits(1)
    for line in sys.stdin:
        run, config = prepared(line)
        began, (samples, frames) = time.process_time(), run()
        print(json.dumps([time.process_time() - began, samples / config.sample_rate_hz, frames]), flush=True)


if __name__ == "__main__":
    serve()
