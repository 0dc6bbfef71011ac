"""Ideal mode: the paper's model, Y = H A d + W, with H and the noise variance known to the receiver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from modem.air.frame import frame_layout
from modem.air.header import Header
from modem.channel.noise import add_noise
from modem.channel.profiles import delay_profile
from modem.dsp.arrays import ComplexArray
from modem.units import from_db
from ocdm.simulation.antennas import SCHEMES
from ocdm.simulation.equalizers import equip, split_payload
from ocdm.simulation.outcomes import BIT_ERRORS, Outcomes, bit_errors, blank_outcomes
from ocdm.simulation.system import System
from rx.equalizers import Belief, Observation
from rx.reader import FrameReader
from rx.turbo import TurboLoop

_reader = lru_cache(maxsize=4)(FrameReader)


@dataclass
class KnownChannel:
    observation: Observation

    def refine(self, beliefs: Sequence[Belief]) -> None:
        """There is nothing left to learn."""


class _Noise:
    def __init__(self, rng: np.random.Generator) -> None:
        self._index = int(rng.integers(1 << 62))

    def __call__(self, values: ComplexArray) -> None:
        add_noise(values.reshape(-1), self._index, 1.0)
        self._index += values.size


def run_ideal(system: System, snr_db: float, frames: int, rng: np.random.Generator) -> Outcomes:
    config, size, passes = system.config, system.payload_bytes, system.max_iterations
    grid, profile = config.numerology.baseband, delay_profile(system.impairments.profile)
    layout = frame_layout(grid, config.mcs, size)
    payload_rng, fading_rng, noise_rng = rng.spawn(3)
    echoes = np.exp(-2j * np.pi * np.outer(profile.delays_s, grid.frequencies * grid.spacing_hz))
    responses = (profile.draw(fading_rng, 2 * frames) @ echoes * from_db(snr_db) ** 0.5).astype(np.complex64)
    send, noise, reader = SCHEMES[system.diversity], _Noise(noise_rng), _reader(grid)

    outcomes = blank_outcomes(frames, passes, size)
    blocks = np.empty((len(layout.data_rows), grid.subcarriers), np.complex64)
    for seq, outcome in enumerate(outcomes):
        payload = payload_rng.bytes(size)
        codewords = reader.codewords(Header(config.mcs, config.waveform, size, seq), layout)
        pieces = split_payload(payload, codewords)
        for codeword, piece in zip(codewords, pieces, strict=True):
            blocks[codeword.span] = codeword.stages.mapper.spectrum(piece, codeword.context)
        equip(codewords, system.receiver, payload)
        loop = TurboLoop(codewords, KnownChannel(send(blocks, responses[2 * seq : 2 * seq + 2], noise)))
        loop.finish(passes, list_size=0)
        delivered = (loop.data or b"")[:size] == payload
        outcome[: BIT_ERRORS.start] = delivered, loop.iterations, delivered
        outcome[BIT_ERRORS] = bit_errors([codeword.words for codeword in codewords], pieces, passes)
    return outcomes
