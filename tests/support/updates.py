"""A receiver's updates, made up or from a real publisher."""

import time

import numpy as np

from rx.service.telemetry import EXCERPT_SAMPLES, FRAME, STOPS, Status, Update

STATUS = Status(seconds=0.2, sample_rate_hz=23.04e6, spacing_hz=15e3, subcarriers=288, budget_ms=2.0, samples_lost=0)


def frame(stop="crc", iterations=1, snr_db=15.0, cfo_hz=1200.0, latency_ms=0.3, evm_db=-14.0, antennas_db=()):
    ok, antennas_db = stop in ("crc", "list"), (*antennas_db, *[np.nan] * 4)[:4]
    return ok, STOPS.index(stop), iterations, 240 * ok, snr_db, cfo_hz, latency_ms, evm_db, -20.0, antennas_db


def noise(level_dbfs, seed=1, count=10 * EXCERPT_SAMPLES):
    return np.random.default_rng(seed).normal(0, 10 ** (level_dbfs / 20) / 2**0.5, 2 * count).view(complex)


def update(samples=(), frames=(), snapshot=None, status=STATUS):
    excerpts = np.asarray(samples, np.complex64).reshape(-1, EXCERPT_SAMPLES)
    return Update(status, np.array(list(frames), FRAME), excerpts, snapshot)


def until(attempt, seconds=60):
    """The first true result."""
    deadline = time.monotonic() + seconds
    while not (result := attempt()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result
