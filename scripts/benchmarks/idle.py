"""Feeds the receiver minutes of noise, DC, tones, pulses and a neighbouring channel, and then one frame."""

import argparse
import sys
import time
from collections.abc import Iterator

import numpy as np
import workloads
from contender import CHUNK_SAMPLES
from targets import Figure, print_figures

from modem.io.runtime.tuning import tune_process
from ocdm import Channel, Config, Impairments, Packet, Receiver, Transmitter
from ocdm.warmup import warm_up

SNR_DB = 20  # that a frame would have
CHANNEL_HZ, GUARD_HZ = 4.32e6, 0.68e6  # the signal's width, and the gap to the next channel


def hostile_air(config: Config, rng: np.random.Generator) -> Channel:
    """A neighbour of up to 30 dB over a frame, or a tone in the band, with DC and up to 2000 pulses a second."""
    nearest_hz, edge_hz = (CHANNEL_HZ + GUARD_HZ) / 2, config.sample_rate_hz / 2
    width_hz = min(CHANNEL_HZ, (edge_hz - nearest_hz) / 2)
    centre_hz = rng.choice([-1, 1]) * (min(nearest_hz + GUARD_HZ / 2, edge_hz - width_hz) + width_hz / 2)
    neighbour = {"neighbour_hz": centre_hz, "neighbour_width_hz": width_hz, "interference_db": rng.uniform(0, 30)}
    tone = {"tone_hz": rng.uniform(-2.4e6, 2.4e6), "interference_db": rng.uniform(-30, 20)}
    impairments = Impairments(
        profile="ideal",
        snr_db=SNR_DB,
        dc_offset_db=rng.uniform(-30, 20),
        pulse_rate_hz=rng.uniform(0, 2000),
        pulse_us=10 ** rng.uniform(0, 1.7),
        pulse_db=rng.uniform(0, 30),
        **(neighbour if rng.random() < 2 / 3 else tone),
    )
    return Channel(config, impairments, seed=int(rng.integers(1 << 32)))


def listen(receiver: Receiver, samples: np.ndarray) -> tuple[list[Packet], float]:
    """The packets, and the CPU time that they took."""
    starts, began = range(0, len(samples), CHUNK_SAMPLES), time.process_time()
    packets = [packet for start in starts for packet in receiver.process(samples[start : start + CHUNK_SAMPLES])]
    return packets, time.process_time() - began


def measure(config: Config, seconds: int) -> Iterator[Figure]:
    receiver, rng, traffic = Receiver(config), np.random.default_rng(0), workloads.busy_air(config, 240)
    tenth = np.zeros(round(config.sample_rate_hz / 10), np.complex64)
    packets, loads, busy_loads = [], np.zeros(seconds), []
    for second in range(seconds):  # each with its own frequencies and levels
        air = hostile_air(config, rng)
        for _ in range(10):
            heard, cpu_s = listen(receiver, air.process(tenth))
            packets += heard
            loads[second] += cpu_s
        if second % 10 == 0:  # in between, so that a drift in the machine's speed falls on both
            busy_loads.append(listen(Receiver(config), traffic)[1] * config.sample_rate_hz / len(traffic))
    good, busy = sum(packet.ok for packet in packets), float(np.median(busy_loads))
    yield Figure(f"in {seconds} s", f"{good} delivered, {len(packets) - good} bad headers", "none delivered", not good)
    text = f"{loads.mean():.1%} of a core; worst second {loads.max():.1%}"
    yield Figure("CPU", text, f"under busy air's {busy:.1%}", loads.mean() < busy)
    clear = Channel(config, Impairments(profile="awgn", snr_db=SNR_DB), seed=0)
    heard, _ = listen(receiver, clear.process(np.r_[Transmitter(config).transmit(b"at last"), tenth]))
    decoded = b"at last" in [packet.payload for packet in heard]
    yield Figure("then a frame, at once", "decoded" if decoded else "lost", "decoded", decoded)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of signal")
    parser.add_argument("--sample-rate", type=float, default=23.04e6, help="5.76e6 or more; a lower one runs sooner")
    args = parser.parse_args()
    warm_up()
    tune_process()
    return print_figures(measure(Config(sample_rate_hz=args.sample_rate), max(round(60 * args.minutes), 1)))


if __name__ == "__main__":
    sys.exit(main())
