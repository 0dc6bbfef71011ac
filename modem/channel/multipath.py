"""Fading echoes and clock error: one filter whose taps move.

Each path is a fractional-delay interpolator times a gain. Clock error is a delay common to all paths that grows.
The taps hold still for a segment, a twelfth of a block, which leaves errors 50 dB down at 300 Hz of Doppler.
"""

import math

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import GUARD_SUBCARRIERS, Numerology
from modem.channel.profiles import DelayProfile
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import kernel
from modem.dsp.filters import STRIDE, kaiser_sinc, weighted_sums
from modem.dsp.simd import LANES, load, store, swap_pairs

_SINUSOIDS = 32  # for each path, in Jakes's model
_FRACTIONS = 4096  # delays between two samples for which the interpolator is tabulated
_KAISER_BETA = 7.0  # flat to -70 dB
_TIMES_J = np.tile(np.array([-1, 1], np.float32), LANES // 2)


class Multipath:
    """Output sample n is the input at time n * (1 + clock error) - `latency`, less each path's delay."""

    def __init__(
        self,
        numerology: Numerology,
        profile: DelayProfile,
        doppler_hz: float,
        clock_ppm: float,
        rng: np.random.Generator,
    ) -> None:
        self._profile, self._rng = profile, rng
        self._drift = clock_ppm * 1e-6
        self._segment = STRIDE * max(1, numerology.fft_size // (12 * STRIDE))
        self._doppler_radians = 2 * np.pi * doppler_hz * self._segment / numerology.sample_rate_hz * profile.fades
        self._delays = profile.delays_s * numerology.sample_rate_hz

        if self._drift or self._delays.any():
            spare_band = 1 - (numerology.subcarriers + GUARD_SUBCARRIERS / 2) / numerology.fft_size
            half = max(4, math.ceil(2.3 / spare_band))
        else:
            half = 1
        self.latency = half - 1
        times = np.arange(2 * half) - self.latency - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
        self._interpolator = kaiser_sinc(times, 0.5, half, _KAISER_BETA).round(12).astype(np.float32)

        self._memory = int(self._delays.max()) + 2 * half + 2 * self._segment
        self._input = np.zeros(self._memory, np.complex64)
        self._origin = -self._memory  # the stream index of _input[0]
        self._received = self.produced = 0
        self.redraw()

    def redraw(self) -> None:
        """Start an independent channel."""
        if self._doppler_radians:
            shape = len(self._delays), _SINUSOIDS
            # One arrival angle in each equal slice of the half circle, so even a single draw has the J0 spectrum.
            angles = np.pi * (np.arange(_SINUSOIDS) + self._rng.random(shape)) / _SINUSOIDS
            self._steps = np.exp(1j * self._doppler_radians * np.cos(angles))
            self._rays = np.exp(2j * np.pi * self._rng.random(shape)) * self._profile.amplitudes[:, None]
            self._rays /= np.sqrt(_SINUSOIDS)
        else:
            self._rays = self._profile.draw(self._rng).reshape(-1, 1)
            self._steps = np.ones_like(self._rays)

    def output_index(self, input_index: int) -> int:
        return round((input_index + self.latency) / (1 + self._drift))

    def push(self, samples: ComplexArray) -> int:
        """Take input, and say how many output samples can now be had."""
        held = self._received - self._origin
        size = self._memory + len(samples) + 2 * self._segment
        if held - self._memory + size > len(self._input):
            history = self._input[held - self._memory : held].copy()
            if size > len(self._input):
                self._input = np.zeros(size, np.complex64)
            self._input[: self._memory] = history
            self._origin, held = self._received - self._memory, self._memory
        self._input[held : held + len(samples)] = samples
        self._received += len(samples)
        return _computable(self._received, self.produced, self._segment, self._drift) - self.produced

    def pull(self, out: ComplexArray) -> None:
        _filter(
            self._input, self._origin, self.produced, self._segment, self._drift,
            self._delays, self._interpolator, self._rays, self._steps, out,
        )  # fmt: skip
        self.produced += len(out)


@kernel
def _lead(index: int, segment: int, drift: float) -> float:
    """How far the input has run ahead of the output, in the middle of the segment that holds output `index`."""
    return (index // segment + 0.5) * segment * drift


@kernel
def _computable(received: int, produced: int, segment: int, drift: float) -> int:
    end = max(produced, int(received / (1 + drift)) - 3)
    while end + math.ceil(_lead(end, segment, drift)) < received:
        end += 1
    return end


@kernel
def _filter(
    samples: ComplexArray, origin: int, first: int, segment: int, drift: float, delays: NDArray[np.float64],
    interpolator: RealArray, rays: NDArray[np.complex128], steps: NDArray[np.complex128], out: ComplexArray,
) -> None:  # fmt: skip
    response = np.empty(int(delays.max()) + 2 + interpolator.shape[1], np.complex64)
    offsets, taps = np.empty(len(response), np.int64), np.empty((2, len(response)), np.float32)
    piece = np.empty(segment, np.complex64)
    source, target, times_j = samples.view(np.float32), piece.view(np.float32), load(_TIMES_J, 0)
    moving = drift != 0 or rays.shape[1] > 1
    done = used = 0
    while done < len(out):
        skip, lead = (first + done) % segment, _lead(first + done, segment, drift)
        if moving or not done:
            _impulse_response(delays, math.ceil(lead) - lead, interpolator, rays, response)
            used = _sparse(response, offsets, taps)
        start = first + done - skip + math.ceil(lead) - origin
        lags = offsets[:used]
        for at in range(0, segment, STRIDE):
            real_low, real_high, imag_low, imag_high = weighted_sums(source, start + at, lags, taps)
            store(target, 2 * at, real_low + times_j * swap_pairs(imag_low, imag_low))
            store(target, 2 * at + LANES, real_high + times_j * swap_pairs(imag_high, imag_high))
        count = min(segment - skip, len(out) - done)
        wanted, rest = piece[skip:], out[done:]
        for n in range(count):
            rest[n] = wanted[n]
        done += count
        if skip + count == segment and rays.shape[1] > 1:
            rays *= steps


@kernel
def _impulse_response(
    delays: NDArray[np.float64], extra: float, interpolator: RealArray, rays: NDArray[np.complex128], out: ComplexArray
) -> None:
    out[:] = 0
    for path in range(len(delays)):
        gain = 0j
        for ray in range(rays.shape[1]):
            gain += rays[path, ray]
        delay = delays[path] + extra
        weights, lags = interpolator[round(delay % 1 * _FRACTIONS)], out[int(delay) :]
        for lag in range(len(weights)):
            lags[lag] += np.complex64(gain) * weights[lag]


@kernel
def _sparse(response: ComplexArray, offsets: NDArray[np.int64], taps: RealArray) -> int:
    used = 0
    for lag in range(len(response)):
        if response[lag] != 0:
            offsets[used], taps[0, used], taps[1, used] = -lag, response[lag].real, response[lag].imag
            used += 1
    return used
