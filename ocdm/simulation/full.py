"""Full mode: the real transmitter, emulator and receiver, on one stream of frames."""

from dataclasses import replace

import numpy as np

from modem.air.numerology import MAX_OFFSET_SUBCARRIERS
from modem.channel import Channel
from modem.dsp.arrays import ComplexArray
from modem.dsp.filters import mix
from ocdm.simulation.equalizers import split_payload
from ocdm.simulation.outcomes import BIT_ERRORS, Outcomes, bit_errors, blank_outcomes
from ocdm.simulation.stand_ins import InformedReceiver, Sounder, Truth
from ocdm.simulation.system import System
from tx.transmitter import Transmitter


def run_full(system: System, snr_db: float, frames: int, rng: np.random.Generator) -> Outcomes:
    config, size, numerology = system.config, system.payload_bytes, system.config.numerology
    impairments, seed = replace(system.impairments, snr_db=snr_db), int(rng.integers(1 << 62))
    transmitter, channel = Transmitter(config), Channel(config, impairments, seed=seed)
    sounder = Sounder(system, seed) if "channel" in system.stand_ins else None
    receiver = InformedReceiver(system, snr_db, sounder)
    outcomes = blank_outcomes(frames, system.max_iterations, size)
    payloads: list[bytes] = []
    position = 0

    # One more frame follows the last that counts, so that a frame fares the same however long its batch is.
    for seq in range(frames + 1):
        payloads.append(rng.bytes(size))
        gap = int(rng.integers(numerology.block_samples))
        cfo = rng.uniform(-1, 1) * system.random_cfo * MAX_OFFSET_SUBCARRIERS / numerology.fft_size
        samples = _after_gap(transmitter.transmit(payloads[seq]), gap, cfo)
        start = channel.output_index(position + gap + numerology.tail_samples)
        receiver.tell(Truth(seq, payloads[seq], start, cfo + impairments.cfo_hz / config.sample_rate_hz))
        position += len(samples)
        if sounder:
            sounder.send(_after_gap(sounder.frame, gap, cfo), gap)
        packets = receiver.process(channel.process(samples, [gap]))
        for packet in packets + (receiver.flush() if seq == frames else []):
            if packet.seq is None or packet.seq >= frames:
                continue
            codewords, words = receiver.decisions(packet.seq)
            delivered = packet.payload == payloads[packet.seq]
            outcome, pieces = outcomes[packet.seq], split_payload(payloads[packet.seq], codewords)
            outcome[: BIT_ERRORS.start] = delivered, packet.iterations, delivered and packet.stop == "crc"
            outcome[BIT_ERRORS] = bit_errors(words, pieces, system.max_iterations)
    return outcomes


def _after_gap(frame: ComplexArray, gap: int, cfo: float) -> ComplexArray:
    samples = np.zeros(gap + len(frame), np.complex64)
    mix(frame, cfo, 0, 1.0, samples[gap:])
    return samples
