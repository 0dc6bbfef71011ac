"""What a packet reports about its frame: level, SNR, CFO, Doppler and EVM."""

import math

import numpy as np

from modem.air.numerology import Numerology
from modem.air.qam import nearest_points
from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import ZERO, kernel, power
from modem.units import to_db
from rx.estimation.drift import Coherence
from rx.frame import Attempt
from rx.packet import Packet, Snapshot
from rx.sync.cfo import Sync


def measure_preamble(packet: Packet, grid: Numerology, sync: Sync, snr: list[float]) -> None:
    packet.cfo_hz = sync.cfo * grid.sample_rate_hz
    packet.level_dbfs = to_db(sum(sync.power.tolist()) / len(snr))
    packet.snr_db = to_db(sum(snr) / len(snr))
    packet.antenna_snr_db = tuple(map(to_db, snr)) if len(snr) > 1 else None


def measure_frame(packet: Packet, attempt: Attempt, coherence: Coherence) -> None:
    """The whole frame says more than its preamble."""
    layout, csi, loop = attempt.grid.layout, attempt.csi, attempt.loop
    grid = layout.numerology
    measure_preamble(packet, grid, attempt.reception.sync, (csi.power / csi.noise_var).tolist())
    packet.cfo_hz = (packet.cfo_hz or 0) + attempt.grid.radians_per_block / (2 * math.pi * grid.block_seconds)
    if coherence.doppler is not None:
        packet.doppler_hz = coherence.doppler / grid.block_seconds
    if loop.codewords:
        symbols = loop.passes[attempt.fresh_pass].estimate.symbols
        sent = nearest_points(symbols, layout.mcs.bits_per_symbol) if loop.pending else loop.sent_symbols()
        packet.evm_db = to_db(_mean_square_error(symbols, sent))


def snapshot_of(attempt: Attempt) -> Snapshot:
    passes, span = attempt.loop.passes, attempt.loop.codewords[0].span
    first, last = (one.estimate.symbols[span].ravel() for one in (passes[attempt.fresh_pass], passes[-1]))
    return Snapshot(attempt.csi.response[int(np.argmax(attempt.csi.power)), 0, 0], first, last)


@kernel
def _mean_square_error(symbols: ComplexArray, sent: ComplexArray) -> float:
    total = ZERO
    for block in range(len(symbols)):
        for k in range(symbols.shape[1]):
            total += power(symbols[block, k] - sent[block, k])
    return float(total / symbols.size)
