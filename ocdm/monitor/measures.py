"""What can be told from samples and from a channel estimate, with no frame decoded."""

import numpy as np
from numpy.typing import NDArray

from modem.dsp.arrays import ComplexArray
from modem.units import FULL_SCALE
from rx.service.telemetry import EXCERPT_SAMPLES, Status

Curve = NDArray[np.float64]

FLOOR_DB = -160.0
BAND_MIN_DB = 2.0  # by which a band must stand above its surroundings to count as a signal
_DELAY_OVERSAMPLING = 8
_WINDOW = np.blackman(EXCERPT_SAMPLES)


def decibels(power: Curve) -> Curve:
    return 10 * np.log10(np.maximum(power, 10 ** (FLOOR_DB / 10)))


def finite(samples: ComplexArray) -> NDArray[np.complex128]:
    """In double precision, so that no square overflows."""
    return np.where(np.isfinite(samples), samples, 0).astype(np.complex128)


def level(excerpts: ComplexArray) -> tuple[float, float, float]:
    """Mean power, the largest I or Q value squared, and the share of such values at full scale."""
    parts = np.abs(finite(excerpts).view(np.float64))
    return 2 * float(np.mean(parts**2)), float(parts.max() ** 2), float(np.mean(parts >= FULL_SCALE))


def spectrum(excerpts: ComplexArray) -> Curve:
    """Power in each bin, from the lowest frequency up. The bins add up to the mean power."""
    power = np.mean(np.abs(np.fft.fft(finite(excerpts) * _WINDOW)) ** 2, axis=0)
    return np.fft.fftshift(power) / (EXCERPT_SAMPLES * np.sum(_WINDOW**2))


def frequencies_hz(status: Status) -> Curve:
    return (np.arange(EXCERPT_SAMPLES) / EXCERPT_SAMPLES - 0.5) * status.sample_rate_hz


def band_offset_hz(power: Curve, status: Status) -> float | None:
    """The centre of a band as wide as our signal, if a spectrum shows one. It needs no frame, so it has no limit.

    The band is found by its two edges. A radio's own filter has edges too, but they are further apart.
    """
    width = round((status.subcarriers + 1) * status.spacing_hz / status.sample_rate_hz * EXCERPT_SAMPLES)
    edge = max(1, width // 12)
    power_db = decibels(power)
    above = np.mean([np.roll(power_db, -shift) for shift in range(edge)], axis=0)
    rise = above - np.roll(above, edge)
    fall = -np.roll(rise, -width)
    lowest_bin = int(np.argmax(np.where(np.minimum(rise, fall) > BAND_MIN_DB, rise + fall, -np.inf)))
    if min(rise[lowest_bin], fall[lowest_bin]) <= BAND_MIN_DB:
        return None
    return ((lowest_bin + (width - 1) / 2) / EXCERPT_SAMPLES % 1 - 0.5) * status.sample_rate_hz


def channel_response(channel: ComplexArray, spacing_hz: float) -> tuple[Curve, Curve]:
    """Each subcarrier's frequency, and its gain in decibels from the mean."""
    half, power = len(channel) // 2, np.abs(finite(channel)) ** 2
    return np.r_[-half:0, 1 : half + 1] * spacing_hz, decibels(power / (power.mean() or 1))


def delay_profile(channel: ComplexArray, spacing_hz: float) -> tuple[Curve, Curve]:
    """Delays in seconds from the strongest path, and the power at each in decibels from that path's."""
    gains, half = finite(channel), len(channel) // 2
    # Left empty, the centre subcarrier would put a floor under every delay.
    gains = np.insert(gains, half, (gains[half - 1] + gains[half]) / 2)
    size = _DELAY_OVERSAMPLING * len(channel)
    power = np.abs(np.fft.ifft(gains * np.hanning(len(gains)), size)) ** 2
    centred = np.roll(power, size // 2 - int(np.argmax(power)))
    return (np.arange(size) / size - 0.5) / spacing_hz, decibels(centred / (power.max() or 1))
