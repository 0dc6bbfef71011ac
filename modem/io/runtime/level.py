"""The level of a sample stream, from glances that cost next to nothing."""

import time

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.units import FULL_SCALE, to_db

GLANCE_SAMPLES = 4096
GLANCE_PERIOD_S = 0.02


class LevelMeter:
    def __init__(self) -> None:
        self._next_glance = 0.0
        self._samples = self._clipped = 0
        self._energy = 0.0

    def glance(self, samples: ComplexArray) -> None:
        now = time.monotonic()
        if now < self._next_glance:
            return
        self._next_glance = now + GLANCE_PERIOD_S
        parts = np.fmin(np.abs(samples[:GLANCE_SAMPLES].ravel().view(np.float32)), 1e9)  # finite, whatever came
        self._samples += len(parts) // 2
        self._energy += float(parts @ parts)
        self._clipped += int(np.count_nonzero(parts >= FULL_SCALE))

    def read(self) -> str:
        """Mean power and the share of I and Q values at full scale, since the last reading."""
        samples, energy, clipped = self._samples, self._energy, self._clipped
        self._samples, self._energy, self._clipped = 0, 0.0, 0
        if not energy:
            return "silence" if samples else "no samples"
        return f"level {to_db(energy / samples):.0f} dBFS, clipping {clipped / samples / 2:.1%}"
