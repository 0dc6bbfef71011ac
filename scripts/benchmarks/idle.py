"""Feeds the receiver minutes of noise, DC and tones at 23.04 MS/s, and then one frame."""

import argparse
import sys
import time
from collections.abc import Iterator

import numpy as np
import workloads
from targets import Figure, print_figures

from modem.io.runtime.tuning import tune_process
from ocdm import Channel, Config, Impairments, Receiver, Transmitter
from ocdm.warmup import warm_up

CONFIG = Config()


def empty_air(rng: np.random.Generator) -> tuple[Channel, Channel]:
    """In series: two tones in the band and DC, each from 10 dB under the noise to 40 dB over it."""
    first_hz, second_hz = rng.uniform(-2.4e6, 2.4e6, 2)
    first_db, second_db, dc_db = rng.uniform(-30, 20, 3)
    noisy = Impairments(profile="ideal", snr_db=20, tone_hz=first_hz, interference_db=first_db, dc_offset_db=dc_db)
    tone = Impairments(profile="ideal", tone_hz=second_hz, interference_db=second_db)
    return Channel(CONFIG, noisy, seed=int(rng.integers(1 << 32))), Channel(CONFIG, tone)


def measure(seconds: int) -> Iterator[Figure]:
    receiver, rng, silence = Receiver(CONFIG), np.random.default_rng(0), np.zeros(23_040, np.complex64)
    packets, loads = [], []
    for _ in range(seconds):  # each with its own frequencies and levels
        (first, second), spent_s = empty_air(rng), 0.0
        for _ in range(round(CONFIG.sample_rate_hz / len(silence))):
            samples, began = second.process(first.process(silence)), time.process_time()
            packets += receiver.process(samples)
            spent_s += time.process_time() - began
        loads.append(spent_s)
    good, busy = sum(packet.ok for packet in packets), 1 / workloads.receiver(CONFIG, 240).realtime(2)
    yield Figure(f"in {seconds} s", f"{good} delivered, {len(packets) - good} bad headers", "none delivered", not good)
    text = f"{np.mean(loads):.1%} of a core; worst second {max(loads):.1%}"
    yield Figure("CPU", text, f"at most {busy:.1%}, as when busy", float(np.mean(loads)) <= busy)
    frame = second.process(first.process(np.r_[Transmitter(CONFIG).transmit(b"at last"), silence]))
    decoded = b"at last" in [packet.payload for packet in receiver.process(frame)]
    yield Figure("then a frame, in the same air", "decoded" if decoded else "lost", "decoded", decoded)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of signal")
    seconds = max(round(60 * parser.parse_args().minutes), 1)
    warm_up()
    tune_process()
    return print_figures(measure(seconds))


if __name__ == "__main__":
    sys.exit(main())
