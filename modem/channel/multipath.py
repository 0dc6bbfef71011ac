"""Fading echoes and clock error: one filter whose taps move, from every transmit antenna to every receive antenna.

Each path is a fractional-delay interpolator times a gain. Clock error is a delay common to all paths that grows.
The taps hold still for a segment, a twelfth of a block, which leaves errors 50 dB down at 300 Hz of Doppler.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import GUARD_SUBCARRIERS
from modem.channel.fading import Fading, advance, path_gains
from modem.channel.impairments import Impairments
from modem.channel.profiles import delay_profile
from modem.config import Config
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, inline, kernel
from modem.dsp.filters import kaiser_sinc
from modem.dsp.simd import LANES, load, splat, store, swap_pairs

_SEGMENT_STEP = 32  # a segment is a multiple of this many samples, so that it fills whole vectors
_FRACTIONS = 4096  # delays between two samples for which the interpolator is tabulated
_KAISER_BETA = 7.0  # flat to -70 dB
_KAISER_REACH = 2.3  # Kaiser's estimate for that window: its half length times the width of the transition band
_VECTOR = LANES // 2  # complex samples
_TIMES_J = np.tile(np.array([-1, 1], np.float32), _VECTOR)


class Multipath:
    """Output sample n is the input at time n * (1 + clock error) - `latency`, less each path's delay."""

    def __init__(self, config: Config, impairments: Impairments, rng: np.random.Generator) -> None:
        numerology, profile = config.numerology, delay_profile(impairments.profile)
        self._drift = impairments.clock_ppm * 1e-6
        self._segment = _SEGMENT_STEP * max(1, numerology.fft_size // (12 * _SEGMENT_STEP))
        self._delays = profile.delays_s * numerology.sample_rate_hz
        self.fading = Fading(config, impairments, profile, self._segment / numerology.sample_rate_hz, rng)

        if self._drift or self._delays.any():
            spare_band = 1 - (numerology.subcarriers + GUARD_SUBCARRIERS / 2) / numerology.fft_size
            half = max(4, math.ceil(_KAISER_REACH / spare_band))
        else:
            half = 1
        self.latency = half - 1
        times = np.arange(2 * half) - self.latency - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
        self._interpolator = kaiser_sinc(times, 0.5, half, _KAISER_BETA).round(12).astype(np.float32)
        # The lags that any path reaches, and where each path's first lag stands among them.
        reach = 2 * half + bool(self._drift)
        self._lags = np.unique(self._delays.astype(np.int64)[:, None] + np.arange(reach))
        self._places = np.searchsorted(self._lags, self._delays.astype(np.int64))

        self._memory = int(self._delays.max()) + 2 * half + 2 * self._segment
        self._input = np.zeros((config.num_tx, self._memory), np.complex64)
        self._origin = -self._memory  # the stream index of the first column of _input
        self._received = self.produced = 0

    def output_index(self, input_index: int) -> int:
        return round((input_index + self.latency) / (1 + self._drift))

    def push(self, samples: ComplexArray) -> int:
        """Take input of shape (n, transmit antennas), and say how many output samples can now be had."""
        held = self._received - self._origin
        size = self._memory + len(samples) + 2 * self._segment
        if held - self._memory + size > self._input.shape[1]:
            history = self._input[:, held - self._memory : held].copy()
            if size > self._input.shape[1]:
                self._input = np.zeros((len(history), size), np.complex64)
            self._input[:, : self._memory] = history
            self._origin, held = self._received - self._memory, self._memory
        self._input[:, held : held + len(samples)] = samples.T
        self._received += len(samples)
        return self._computable() - self.produced

    def pull(self, out: ComplexArray, start: int, stop: int) -> None:
        """The next output samples, into out[receive antenna, start:stop]."""
        fading = self.fading
        _filter(
            self._input, self._origin, self.produced, self._segment, self._drift, self._delays, self._lags,
            self._places, self._interpolator, fading.rays, fading.steps, fading.coupling, out, start, stop,
        )  # fmt: skip
        self.produced += stop - start

    def _computable(self) -> int:
        """The first output sample that needs input which has not come yet."""
        if not self._drift:
            return self._received
        end = max(self.produced, int(self._received / (1 + self._drift)) - 3)
        while end + math.ceil(_lead(end, self._segment, self._drift)) < self._received:
            end += 1
        return end


@kernel
def _lead(index: int, segment: int, drift: float) -> float:
    """How far the input has run ahead of the output, in the middle of the segment that holds output `index`."""
    return (index // segment + 0.5) * segment * drift


@kernel
def _filter(
    samples: ComplexArray, origin: int, first: int, segment: int, drift: float, delays: NDArray[np.float64],
    lags: NDArray[np.int64], places: NDArray[np.int64], interpolator: RealArray, rays: NDArray[np.float64],
    steps: NDArray[np.float64], coupling: NDArray[np.float64], out: ComplexArray, start: int, stop: int,
) -> None:  # fmt: skip
    """out[r, n] = sum over t and lag of h[r, t, lag] * samples[t, n - lag], for output indices from `first` on.

    The rows of `samples` are read as one, so all transmit antennas together make one sparse filter.
    """
    senders, row = samples.shape
    source = samples.reshape(-1).view(np.float32)
    offsets = np.empty(senders * len(lags), np.int64)
    for tap in range(len(offsets)):
        offsets[tap] = tap // len(lags) * row - lags[tap % len(lags)]
    shapes = np.empty((len(delays), -(-len(lags) // LANES) * LANES), np.float32)
    taps = np.empty((2, len(offsets) + LANES), np.float32)
    gains, last = np.empty(rays.shape[:2], np.complex64), np.empty(_VECTOR, np.complex64)
    fades, shaped = rays.shape[-1] > 1, False
    while start < stop:
        count = min(segment - first % segment, stop - start) if fades or drift != 0 else stop - start
        lead = _lead(first, segment, drift)
        whole = math.ceil(lead)
        if drift != 0 or not shaped:
            _shape_paths(delays, whole - lead, places, interpolator, shapes)
            shaped = True
        path_gains(rays, coupling, gains)
        for antenna in range(len(out)):
            for sender in range(senders):
                _sum_paths(gains, antenna * senders + sender, shapes, taps, sender * len(lags))
            _convolve(source, first + whole - origin, offsets, taps, out[antenna, start : start + count], last)
        first, start = first + count, start + count
        if fades and first % segment == 0:
            advance(rays, steps)


@inline
def _shape_paths(
    delays: NDArray[np.float64], extra: float, places: NDArray[np.int64], interpolator: RealArray, shapes: RealArray
) -> None:
    """shapes[path, lag] is the interpolator at the path's delay plus `extra`, which is less than a sample."""
    for path in range(len(delays)):
        delay = delays[path] + extra
        fraction, place = round((delay - int(delay)) * _FRACTIONS), places[path] + int(delay) - int(delays[path])
        for lag in range(shapes.shape[1]):
            shapes[path, lag] = 0
        for lag in range(interpolator.shape[1]):
            shapes[path, np.uint64(place + lag)] = interpolator[fraction, lag]


@inline
def _sum_paths(gains: ComplexArray, link: int, shapes: RealArray, taps: RealArray, place: int) -> None:
    """taps[part, place + lag] = sum over paths of gains[link, path] * shapes[path, lag], in real and imaginary part."""
    paths, width = shapes.shape
    for lag in range(0, width, LANES):
        real = imag = splat(ZERO)
        for path in range(paths):
            shape, gain = load(shapes, path * width + lag), gains[link, path]
            real, imag = real + splat(gain.real) * shape, imag + splat(gain.imag) * shape
        store(taps, place + lag, real)
        store(taps, taps.shape[1] + place + lag, imag)


@inline
def _convolve(
    source: RealArray, first: int, offsets: NDArray[np.int64], taps: RealArray, out: ComplexArray, last: ComplexArray
) -> None:
    """Complex taps as two real filters: real + j * imag. A vector that would overrun `out` goes through `last`."""
    target, times_j = out.view(np.float32), load(_TIMES_J, 0)
    for at in range(0, len(out), _VECTOR):
        real, imag = _weighted_sums(source, first + at, offsets, taps)
        vector = real + times_j * swap_pairs(imag, imag)
        if at + _VECTOR <= len(out):
            store(target, 2 * at, vector)
        else:
            store(last.view(np.float32), 0, vector)
            for n in range(at, len(out)):
                out[n] = last[n - at]


@inline
def _weighted_sums(floats: RealArray, start: int, offsets: NDArray[np.int64], taps: RealArray) -> Any:
    """For each of two rows of taps, one vector of the sum over t of taps[row, t] * samples[start + offsets[t]].

    The rows share their loads. Their sums fill half of AVX2's registers: both multipliers stay busy, and none spills.
    """
    first = second = splat(ZERO)
    for t in range(len(offsets)):
        values = load(floats, 2 * (start + offsets[t]))
        first, second = first + splat(taps[0, t]) * values, second + splat(taps[1, t]) * values
    return first, second
