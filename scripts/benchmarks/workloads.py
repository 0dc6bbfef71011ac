"""Our side of the benchmarks: seeded work for each part of the modem, checked before it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.fec.code import payload_code
from modem.mcs import MCS
from ocdm import Channel, Config, Impairments, Packet, Receiver, System, Transmitter, simulate
from rx.decoding.bcjr import posteriors
from rx.decoding.decoder import Decoder
from rx.decoding.viterbi import best_word

OPERATING_EBN0_DB = {"qpsk-1/2": 12.25, "16qam-1/2": 14.74}  # the paper's
STREAM_SAMPLES = 1 << 24  # far more than a cache holds
CHUNK_SAMPLES = 1 << 15
_SIGMA, _CODEWORDS = 0.5, 16  # as for the peers


@dataclass(frozen=True)
class Workload:
    run: Callable[[], object]
    units: float  # frames, or trellis steps, in one run
    signal_s: float = 0.0

    def rate(self, seconds: float) -> float:
        """Units per second of CPU time, over about `seconds`."""
        began, runs = time.process_time(), 0
        while (spent := time.process_time() - began) < seconds:
            self.run()
            runs += 1
        return runs * self.units / spent

    def realtime(self, seconds: float) -> float:
        return self.rate(seconds) / self.units * self.signal_s


def receive(receiver: Receiver, stream: ComplexArray) -> list[Packet]:
    starts = range(0, len(stream), CHUNK_SAMPLES)
    return [packet for start in starts for packet in receiver.process(stream[start : start + CHUNK_SAMPLES])]


def receiver(config: Config, size: int) -> Workload:
    """Frames back to back on ETU with block fading, at the paper's operating point."""
    snr_db, rng = MCS[config.mcs].snr_db(OPERATING_EBN0_DB[config.mcs]), np.random.default_rng(1)
    sender, channel = Transmitter(config), Channel(config, Impairments(block_fading=True, snr_db=snr_db), seed=1)
    payloads = [rng.bytes(size) for _ in range(STREAM_SAMPLES // len(Transmitter(config).transmit(bytes(size))))]
    stream = np.concatenate([channel.process(sender.transmit(payload), [0]) for payload in payloads])
    listener = Receiver(config)
    good = sum(packet.payload == payloads[packet.seq or 0] for packet in receive(listener, stream) + listener.flush())
    _require(good >= 0.99 * len(payloads), f"only {good} of {len(payloads)} frames were right")
    return Workload(lambda: receive(listener, stream), len(payloads), len(stream) / config.sample_rate_hz)


def idle_receiver(config: Config) -> Workload:
    noise = Channel(config, Impairments(profile="awgn", snr_db=10), seed=1).process(np.zeros(STREAM_SAMPLES // 4))
    listener = Receiver(config)
    return Workload(lambda: receive(listener, noise), 1, len(noise) / config.sample_rate_hz)


def transmitter(config: Config, size: int) -> Workload:
    sender, payload = Transmitter(config), np.random.default_rng(1).bytes(size)
    signal_s = len(sender.transmit(payload)) / config.sample_rate_hz
    return _repeated(lambda: sender.transmit(payload), signal_s)


def emulator(config: Config, size: int) -> Workload:
    frame = Transmitter(config).transmit(bytes(size))
    channel = Channel(config, Impairments(doppler_hz=300, snr_db=12), seed=1)
    return _repeated(lambda: channel.process(frame), len(frame) / config.sample_rate_hz)


def ideal_simulation() -> Workload:
    return Workload(lambda: simulate(System(), 10, frames=2000, workers=1), 2000)


def decoders() -> tuple[Workload, Workload]:
    """Viterbi and BCJR, from floating-point LLRs in the order of the trellis."""
    code, rng = payload_code(Config().numerology, MCS["qpsk-1/2"], 7), np.random.default_rng(1)
    decoder, word, inputs = Decoder(code), np.empty(code.word_bytes, np.uint8), []
    for _ in range(_CODEWORDS):
        data = rng.bytes(code.capacity)
        signs = 1 - 2.0 * code.encode(data)
        llrs = decoder.trellis_llrs((rng.normal(signs, _SIGMA) * 2 / _SIGMA**2).astype(np.float32))
        _require(code.checked(decoder.best_word(llrs, b"")) == data, "Viterbi decoded wrongly")
        _require(bool((decoder.soft_bits(llrs) * signs > 0).all()), "the BCJR decoded wrongly")
        inputs.append(llrs)

    def viterbi() -> None:
        for llrs in inputs:
            best_word(llrs, word)

    def bcjr() -> None:
        for llrs in inputs:
            posteriors(llrs)

    return Workload(viterbi, _CODEWORDS * code.steps), Workload(bcjr, _CODEWORDS * code.steps)


def _repeated(step: Callable[[], object], signal_s: float, times: int = 100) -> Workload:
    def run() -> None:
        for _ in range(times):
            step()

    return Workload(run, times, times * signal_s)


def _require(condition: bool, failure: str) -> None:
    if not condition:
        raise SystemExit(f"error: {failure}")
