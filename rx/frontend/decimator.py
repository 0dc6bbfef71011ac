"""The only work at the full sample rate: a decimator, and behind it a window on the recent baseband stream."""

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import MAX_OFFSET_SUBCARRIERS, Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, kernel
from modem.dsp.filters import STRIDE, fir, kaiser_sinc

HISTORY_BLOCKS = 8  # of silence that a stream starts with
# Outside these levels a sample counts as zero, as NaN does. Inside them, powers neither overflow nor go denormal.
_FAINTEST, _STRONGEST = np.float32(1e-15), np.float32(1e14)
_KAISER_BETA = 4.6  # aliases are 50 dB down
_PIECE = 512  # baseband samples filtered at a time, to stay in the fastest cache


class FrontEnd:
    """Baseband sample n is input sample n * oversampling. `end` is the count of them so far."""

    def __init__(self, numerology: Numerology) -> None:
        self._factor = factor = numerology.oversampling
        grid = numerology.baseband
        transition = 1 - (grid.subcarriers + 2 * MAX_OFFSET_SUBCARRIERS) / grid.fft_size
        self._reach = reach = int(np.ceil(1.45 / transition)) if factor > 1 else 0  # either way, in baseband samples
        times = np.arange(-reach * factor, reach * factor + 1)
        taps = kaiser_sinc(times, 0.5 / factor, max(reach * factor, 1), _KAISER_BETA)
        used = np.flatnonzero(abs(taps) > 1e-9)
        # The input is dealt into one row for each phase, so that every tap reads neighbouring samples.
        self._phases = np.zeros((factor, _PIECE + 2 * reach + 1 + STRIDE), np.complex64)
        self._offsets = used % factor * self._phases.shape[1] + used // factor
        self._taps = taps[used].astype(np.float32)
        self._history = HISTORY_BLOCKS * grid.block_samples
        self._buffer = np.zeros(8 * self._history, np.complex64)
        self.restart()

    def restart(self) -> None:
        self._phases[:] = 0
        self._dealt = self._reach * self._factor
        self._buffer[: self._history] = 0
        self._origin, self.end = -self._history, 0

    def push(self, samples: ComplexArray, keep_from: int) -> None:
        """Baseband samples before `keep_from` may be dropped."""
        room = len(samples) // self._factor + 1 + STRIDE
        if self.end - self._origin + room > len(self._buffer):
            keep_from = min(max(keep_from, self._origin), self.end)
            kept = self.between(keep_from, self.end)
            if 2 * (len(kept) + room) > len(self._buffer):
                self._buffer = np.zeros(2 * (len(kept) + room), np.complex64)
            self._buffer[: len(kept)] = kept
            self._origin = keep_from
        made, self._dealt = _decimate(
            samples, self._phases, self._dealt, self._reach, self._offsets, self._taps,
            self._buffer[self.end - self._origin :],
        )  # fmt: skip
        self.end += made

    def between(self, start: int, stop: int) -> ComplexArray:
        """Valid until the next push."""
        if not self._origin <= start <= stop <= self.end:
            raise IndexError(f"samples {start} to {stop} are outside {self._origin} to {self.end}")
        return self._buffer[start - self._origin : stop - self._origin]


@kernel
def _decimate(
    samples: ComplexArray, phases: ComplexArray, dealt: int, reach: int, offsets: NDArray[np.int64], taps: RealArray,
    out: ComplexArray,
) -> tuple[int, int]:  # fmt: skip
    factor, made, taken = len(phases), 0, 0
    source, rows = samples.view(np.uint64), phases.view(np.uint64)  # whole samples in one move
    while taken < len(samples):
        count = min(len(samples) - taken, (_PIECE + 2 * reach) * factor - dealt)
        for phase in range(factor):
            skip = (phase - dealt) % factor
            piece, row = source[taken + skip :], rows[phase, (dealt + skip) // factor :]
            for n in range((count - skip + factor - 1) // factor):
                row[n] = piece[np.uint64(n * factor)]
        taken, dealt = taken + count, dealt + count
        ready = max((dealt + factor - 1) // factor - 2 * reach, 0)
        fir(phases.reshape(-1), offsets, taps, out[made:], ready)
        _sanitise(out[made : made + ready].view(np.float32))
        for phase in range(factor):
            for n in range(2 * reach + 1):
                rows[phase, n] = rows[phase, ready + n]
        made, dealt = made + ready, dealt - ready * factor
    return made, dealt


@kernel
def _sanitise(values: RealArray) -> None:
    for n in range(len(values)):
        size = abs(values[n])
        values[n] = values[n] if (size > _FAINTEST) & (size < _STRONGEST) else ZERO
