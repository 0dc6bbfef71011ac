"""Decides when the receive gain should change, so that peaks stay between two levels."""

import numpy as np

from modem.dsp.arrays import ComplexArray

HIGH_PEAK, LOW_PEAK = 0.8, 0.1  # of full scale: -2 and -20 dB
STEP_DOWN_DB, STEP_UP_DB = -6.0, 4.0
HOLD_SECONDS = 5.0  # the gain that suited a signal is kept through a silence this long
RISE_SECONDS = 0.3  # after that, between steps up
SETTLE_SECONDS = 0.03  # samples in flight still have the old gain
PATIENCE_SECONDS = 0.25  # frames back to back may leave no moment between them


def peak(samples: ComplexArray) -> float:
    """The largest I or Q, which is what a converter clips."""
    parts = samples.view(np.float32)
    return float(max(parts.max(initial=0), -parts.min(initial=0)))


class AutoGain:
    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s + SETTLE_SECONDS
        self._ignore_until = 0.0
        self._rise_at: float | None = None
        self._step_db = self._wanted_at = 0.0

    def observe(self, samples: ComplexArray, arrived: float) -> None:
        if arrived < self._ignore_until or self._step_db < 0:
            return
        level = peak(samples)
        if level >= LOW_PEAK:
            self._rise_at = arrived + HOLD_SECONDS
            self._step_db, self._wanted_at = STEP_DOWN_DB if level > HIGH_PEAK else 0.0, arrived
        elif self._rise_at is None:
            self._rise_at = arrived + RISE_SECONDS
        elif arrived > self._rise_at and not self._step_db:
            self._step_db, self._wanted_at, self._rise_at = STEP_UP_DB, arrived, None

    def take_step_db(self, now: float, *, between_frames: bool) -> float:
        """The change to make now, or 0."""
        if not (self._step_db and (between_frames or now - self._wanted_at > PATIENCE_SECONDS)):
            return 0.0
        step_db, self._step_db = self._step_db, 0.0
        self._ignore_until = now + self._settle_s
        return step_db
