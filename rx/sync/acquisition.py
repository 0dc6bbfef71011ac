"""From a detector's hit to a frame's start and frequency offset.

The preamble's periods are added into one. Its lines are tried at each whole-subcarrier offset, and only the right one
leaves a compact delay profile. That places the FFT window within a period. The preamble's two ends say which period.
"""

import math
from typing import NamedTuple

import numpy as np

from modem.air.numerology import MAX_OFFSET_SUBCARRIERS, PREAMBLE_PERIODS, Numerology
from modem.air.sequences import preamble_lines
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import HALF, ZERO, energy, inner, kernel, phasor, power, scaled
from modem.dsp.fft import Fft
from modem.dsp.filters import mix

_MAX_SHIFT = MAX_OFFSET_SUBCARRIERS // PREAMBLE_PERIODS + 1  # lines, either way
_ECHO_SHARE = 1 / 3  # of a period, in which most of a channel's energy lies
_TINY = 1e-37


class Sync(NamedTuple):
    start: int  # of the preamble's first prefix, such that the prefixes cover the echoes best
    cfo: float  # cycles per sample
    power: float  # of a sample


class Synchroniser:
    def __init__(self, grid: Numerology) -> None:
        self._grid = grid
        self._period = period = grid.fft_size // PREAMBLE_PERIODS
        self._length = grid.preamble_blocks * grid.block_samples
        self._long_lag = grid.header_blocks * PREAMBLE_PERIODS
        self._slack = 2 + grid.header_blocks  # periods by which a hit's centre may be off
        self.reach = self._length // 2 + self._slack * period  # samples needed on each side of it
        self._forward, self._inverse = Fft(1, period), Fft(1, period, inverse=True)
        self._shifts = Fft(2 * _MAX_SHIFT + 1, period, inverse=True)

        edge = grid.subcarriers // 2 // PREAMBLE_PERIODS
        self._lines = np.insert(preamble_lines(grid)[grid.frequencies % PREAMBLE_PERIODS == 0], edge, 0)
        self._lines /= np.float32(PREAMBLE_PERIODS**0.5)
        self._taper = np.kaiser(len(self._lines), 4).astype(np.float32)
        chance_spread = (_ECHO_SHARE * (1 - _ECHO_SHARE) / len(self._lines)) ** 0.5
        self._threshold = min(_ECHO_SHARE + 3.2 * chance_spread, 0.5)  # a narrow band smears echoes out of the span

        # An echo interferes by as much as it lies outside the prefix. A slight pull settles ties, and leaves most
        # of the prefix for late echoes too weak to see.
        prefix, self.home = grid.prefix_samples, min(grid.prefix_samples, period // 2) // 4
        delays = (np.arange(period) + (period - prefix) // 2) % period - (period - prefix) // 2
        costs = np.maximum(-delays, 0) + np.maximum(delays - prefix, 0) + 0.02 * (delays - self.home) ** 2 / prefix
        self._costs = np.tile(costs, 2).astype(np.float32)

    def acquire(self, samples: ComplexArray, period_radians: float) -> Sync | None:
        """`samples` lie within `reach` of a hit's centre, and the start counts from their first."""
        period, periods = self._period, self._length // self._period
        first = self.reach - periods * period // 2
        radians = _one_period(samples[first : first + periods * period], period_radians, self._forward.input[0])
        self._forward.run()
        _try_shifts(self._forward.output[0], self._lines, self._shifts.input)
        self._shifts.run()
        best, share = _most_compact(self._shifts.output)
        if not share > self._threshold:
            return None
        _taper(self._shifts.input[best], self._taper, self._inverse.input[0])
        self._inverse.run()
        phase = (first + _place_window(self._inverse.output[0], self._costs) + self.home) % period
        start, radians, level = _find_ends(samples, phase, first, self._length, period, radians, self._long_lag)
        return Sync(start - self.home, (radians / (2 * math.pi) + best - _MAX_SHIFT) / period, level)

    def retune(self, blocks: ComplexArray, sync: Sync) -> Sync:
        """A better offset, from the prefixes of the whole `blocks` that follow the preamble.

        Phase noise misleads the short preamble by more than pilots that lie nine blocks apart can resolve.
        """
        grid = self._grid
        count = len(blocks) // grid.block_samples * grid.prefix_samples
        share = count / (count + grid.header_blocks**3 * grid.fft_size / 2)  # by the two estimates' variances
        error = _prefix_error(blocks, grid.fft_size, grid.prefix_samples, sync.cfo)
        return Sync(sync.start, sync.cfo + share * error, sync.power)


@kernel
def _prefix_error(blocks: ComplexArray, size: int, prefix: int, cfo: float) -> float:
    total = 0j
    for start in range(0, len(blocks), size + prefix):
        late, early = blocks[start + size : start + size + prefix], blocks[start : start + prefix]
        total += inner(late, early) / (energy(late) + energy(early) + _TINY)
    return np.angle(total * phasor(-2 * np.pi * cfo * size)) / (2 * np.pi * size)


@kernel
def _refine_turn(samples: ComplexArray, period: int, lag: int, radians: float) -> float:
    """A better turn per period, from periods `lag` apart. Each pair counts alike, as a neighbour may be far louder."""
    total = 0j
    for start in range(0, len(samples) - lag * period, period):
        late = samples[start + lag * period : start + (lag + 1) * period]
        early = samples[start : start + len(late)]
        total += inner(late, early) * (len(late) / (energy(late) + energy(early) + _TINY))
    return radians + np.angle(total * phasor(-radians * lag)) / lag


@kernel
def _fold(samples: ComplexArray, period: int, radians: float) -> ComplexArray:
    """The sum of whole periods, each at unit energy and turned back to the phase of the first."""
    folded = np.zeros(period, np.complex64)
    for index in range(len(samples) // period):
        one = samples[index * period : (index + 1) * period]
        weight = np.complex64(phasor(-radians * index) / np.sqrt(energy(one) + _TINY))
        for n in range(period):
            folded[n] += one[n] * weight
    return folded


@kernel
def _one_period(samples: ComplexArray, radians: float, out: ComplexArray) -> float:
    radians = _refine_turn(samples, len(out), PREAMBLE_PERIODS, radians)
    mix(_fold(samples, len(out), radians), -radians / (2 * np.pi * len(out)), 0, 1.0, out)
    return radians


@kernel
def _try_shifts(spectrum: ComplexArray, lines: ComplexArray, channels: ComplexArray) -> None:
    """A row for each shift: the channel that the known lines would leave."""
    count = len(lines)
    seen = np.empty(count + 2 * _MAX_SHIFT, np.complex64)
    limit = 4 * energy(spectrum) / count  # on a line's power, so that a tone cannot outvote the rest
    for n in range(len(seen)):
        value = spectrum[n - len(seen) // 2]
        seen[n] = scaled(value, np.sqrt(limit / power(value))) if power(value) > limit else value
    for shift in range(len(channels)):
        shifted, channel = seen[shift:], channels[shift]
        for n in range(count):
            channel[n] = shifted[n] * lines[n].conjugate()


@kernel
def _most_compact(impulse_responses: ComplexArray) -> tuple[int, float]:
    """The row with the most energy within one span of echoes, and what share of its energy that is."""
    rows, size = impulse_responses.shape
    width = round(size * _ECHO_SHARE)
    powers = np.empty((size + width, rows), np.float32)  # all rows slide along together, in one vector
    for row in range(rows):
        for n in range(size):
            powers[n, row] = power(impulse_responses[row, n])
    powers[size:] = powers[:width]
    inside, most = powers[:width].sum(axis=0), np.zeros(rows, np.float32)
    total = most + np.float32(_TINY)
    for n in range(size):
        for row in range(rows):
            inside[row] += powers[n + width, row] - powers[n, row]
            most[row] = max(most[row], inside[row])
            total[row] += powers[n, row]
    best = int(np.argmax(most))
    return best, most[best] / total[best]


@kernel
def _taper(channel: ComplexArray, taper: RealArray, out: ComplexArray) -> None:
    for n in range(len(taper)):
        out[n] = scaled(channel[n], taper[n])
    # The centre has no line, and a hole there would smear the delay profile.
    centre, turn = len(taper) // 2, inner(channel[1:], channel)
    turn = scaled(turn, HALF / (abs(turn) + _TINY))
    out[centre] = channel[centre - 1] * turn + channel[centre + 1] * turn.conjugate()


@kernel
def _place_window(impulse_response: ComplexArray, costs: RealArray) -> int:
    """The cyclic offset at which the echoes that stand out of the noise cost the least."""
    size = len(impulse_response)
    profile = impulse_response.real**2 + impulse_response.imag**2
    noise = profile.mean()
    for _ in range(3):
        total = count = ZERO
        for n in range(size):
            quiet = np.float32(profile[n] < 3 * noise)
            total += quiet * profile[n]
            count += quiet
        noise = total / count
    totals = np.zeros(size, np.float32)
    for delay in range(size):
        excess, shifted = np.float32(profile[delay] - 5 * noise), costs[delay:]
        if excess > 0:
            for advance in range(size):
                totals[advance] += excess * shifted[advance]
    return -int(np.argmin(totals))


@kernel
def _find_ends(
    samples: ComplexArray, phase: int, guess: int, length: int, period: int, radians: float, lag: int
) -> tuple[int, float, float]:
    """The preamble's start, among those at `phase` within a period; then its turn per period, and its power."""
    whole, part = length // period, length % period / period
    near = (guess - phase + period // 2) // period
    reference = _fold(samples[phase + near * period : phase + (near + whole) * period], period, radians)
    likeness = np.zeros((len(samples) - phase) // period + 1)
    for index in range(len(likeness) - 1):
        one = samples[phase + index * period : phase + (index + 1) * period]
        likeness[index] = (inner(one, reference) * phasor(radians * (near - index))).real / np.sqrt(energy(one) + _TINY)
    best, best_total = 0, -np.inf
    for index in range((len(samples) - phase - length) // period + 1):
        total = likeness[index : index + whole].sum() + part * likeness[index + whole]
        if total > best_total:
            best, best_total = index, total
    start = phase + best * period
    preamble = samples[start + period // 4 : start + length - period // 8]  # without the echoes of its neighbours
    return start, _refine_turn(preamble, period, lag, radians), energy(preamble) / len(preamble)
