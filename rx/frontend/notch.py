"""Cuts strong narrow interference out of a stretch of samples.

A block's transform has no window, so a strong tone leaks into every subcarrier. One long transform of the whole
frame confines it, and there it can be removed at the price of the few subcarriers that it covers.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import energy, kernel, power, scaled
from modem.dsp.fft import Fft

_STANDS_OUT = 12.0  # times the band's median power; at half that, fading peaks get notched
_CELLS = 2  # for each subcarrier, in which the spectrum is judged
_SMOOTHING = np.array([1, 2, 3, 4, 3, 2, 1]) / 16  # over cells: it flattens the preamble's comb and the chance peaks
_EDGE = np.array([1, 2, 1]) / 4  # a notch with soft edges rings for less than a block


class Notched(NamedTuple):
    samples: ComplexArray
    gains: RealArray  # of the filter, at evenly spaced frequencies from 0 to the sample rate


class Notch:
    """The first and last `margin` samples of a stretch are spent on a taper."""

    def __init__(self, grid: Numerology) -> None:
        self._grid = grid
        self.margin = grid.block_samples
        self._taper = np.hanning(2 * self.margin)[: self.margin].astype(np.float32)
        self._plans = lru_cache(maxsize=4)(lambda size: (Fft(1, size), Fft(1, size, inverse=True)))

    def apply(self, samples: ComplexArray) -> Notched | None:
        """None if nothing stands out."""
        cells = _CELLS * self._grid.fft_size
        per_cell = 1 << (len(samples) // cells).bit_length()
        forward, inverse = self._plans(cells * per_cell)
        had_dc = _prepare(samples, self._taper, forward.input[0])
        forward.run()
        gains = _gains(forward.output.reshape(cells, per_cell), _CELLS * self._grid.frequencies)
        if not had_dc and gains.min() == 1:
            return None
        _filter(forward.output[0], gains, inverse.input[0])
        inverse.run()
        return Notched(inverse.output[0, : len(samples)].copy(), gains)

    def spared(self, notched: Notched, cfo: float) -> RealArray:
        """For each subcarrier, 1 if the filter left it alone and 0 if not. `cfo` is in cycles per sample."""
        cells = np.floor(_CELLS * (self._grid.frequencies + cfo * self._grid.fft_size)).astype(int)
        return (notched.gains.take(cells, mode="wrap") > 0.9).astype(np.float32)


@kernel
def _prepare(samples: ComplexArray, taper: RealArray, out: ComplexArray) -> bool:
    """Taper and pad. DC that stands out is subtracted, which costs no subcarrier; says whether it was."""
    count, mean = len(samples), np.complex64(samples.mean())
    has_dc = power(mean) * count > _STANDS_OUT * energy(samples) / count
    offset = mean if has_dc else np.complex64(0)
    for n in range(count):
        out[n] = samples[n] - offset
    out[count:] = 0
    for n in range(len(taper)):
        out[n], out[count - 1 - n] = scaled(out[n], taper[n]), scaled(out[count - 1 - n], taper[n])
    return bool(has_dc)


@kernel
def _gains(spectrum: ComplexArray, band: NDArray[np.int64]) -> RealArray:
    """For each row of `spectrum`, which is a cell. `band` are the cells that the signal lies in."""
    powers = np.zeros(len(spectrum))
    for cell in range(len(spectrum)):
        for value in spectrum[cell]:
            powers[cell] += power(np.complex128(value))
    powers = _smoothed(powers, _SMOOTHING)
    loud = powers > _STANDS_OUT * np.median(powers[band])
    clear = _smoothed(loud.astype(np.float64), _EDGE) == 0
    return _smoothed(clear.astype(np.float64), _EDGE).astype(np.float32)


@kernel
def _filter(spectrum: ComplexArray, gains: RealArray, out: ComplexArray) -> None:
    """The gain runs in straight lines between the middles of the cells."""
    per_cell = len(spectrum) // len(gains)
    for cell in range(len(gains)):
        for n in range(per_cell):
            place = (n + 0.5) / per_cell - 0.5
            neighbour = gains[(cell + 1) % len(gains)] if place > 0 else gains[cell - 1]
            gain = (gains[cell] + abs(place) * (neighbour - gains[cell])) / len(spectrum)
            out[cell * per_cell + n] = scaled(spectrum[cell * per_cell + n], gain)


@kernel
def _smoothed(values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Round the circle of frequencies."""
    half, out = len(weights) // 2, np.zeros_like(values)
    circle = np.concatenate((values[-half:], values, values[:half]))
    for lag in range(len(weights)):
        for n in range(len(values)):
            out[n] += weights[lag] * circle[n + lag]
    return out
