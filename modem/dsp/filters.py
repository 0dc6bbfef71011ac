"""What the transmit filter, the receive filter and the emulator's echoes are built from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ZERO, inline, kernel, phasor
from modem.dsp.simd import LANES, load, splat, store

STRIDE = LANES  # complex samples that a filter kernel makes at once; its buffers need that much slack at the end
_MIXER_RUN = 128


def kaiser_sinc(times: NDArray[Any], cutoff: float, half_length: float, beta: float) -> NDArray[np.float64]:
    """A low-pass impulse response at any `times`, in samples. `cutoff` is in cycles per sample."""
    inside = np.clip(1 - (times / half_length) ** 2, 0, None)
    return 2 * cutoff * np.sinc(2 * cutoff * times) * np.i0(beta * np.sqrt(inside)) / np.i0(beta)


@inline
def weighted_sum(floats: RealArray, start: int, offsets: NDArray[np.int64], taps: RealArray) -> Any:
    """`STRIDE` interleaved samples, as two vectors, of the sum over t of taps[t] * samples[start + offsets[t]]."""
    low = high = splat(ZERO)
    for t in range(len(taps)):
        tap, at = splat(taps[t]), 2 * (start + offsets[t])
        low = low + tap * load(floats, at)
        high = high + tap * load(floats, at + LANES)
    return low, high


@inline
def weighted_sums(floats: RealArray, start: int, offsets: NDArray[np.int64], taps: RealArray) -> Any:
    """The same for two rows of taps, in little more time: it is the unaligned loads that cost."""
    first_low = first_high = second_low = second_high = splat(ZERO)
    for t in range(len(offsets)):
        first, second, at = splat(taps[0, t]), splat(taps[1, t]), 2 * (start + offsets[t])
        low, high = load(floats, at), load(floats, at + LANES)
        first_low, first_high = first_low + first * low, first_high + first * high
        second_low, second_high = second_low + second * low, second_high + second * high
    return first_low, first_high, second_low, second_high


@kernel
def fir(samples: ComplexArray, offsets: NDArray[np.int64], taps: RealArray, out: ComplexArray, count: int) -> None:
    """out[n] = sum over t of taps[t] * samples[n + offsets[t]], for n up to `count` rounded up to `STRIDE`."""
    source, target = samples.view(np.float32), out.view(np.float32)
    for start in range(0, count, STRIDE):
        low, high = weighted_sum(source, start, offsets, taps)
        store(target, 2 * start, low)
        store(target, 2 * start + LANES, high)


@kernel
def mix(samples: ComplexArray, cycles_per_sample: float, first_index: int, gain: float, out: ComplexArray) -> None:
    """Shift in frequency. The phase follows from each sample's index, so it does not depend on the cuts."""
    ramp = np.empty(_MIXER_RUN, np.complex64)
    value, step = complex(gain), phasor(2 * np.pi * cycles_per_sample)
    for n in range(_MIXER_RUN):
        ramp[n] = value
        value *= step
    done = 0
    while done < len(samples):
        skip = (first_index + done) % _MIXER_RUN
        count = min(_MIXER_RUN - skip, len(samples) - done)
        origin = np.complex64(phasor(2 * np.pi * ((first_index + done - skip) * cycles_per_sample % 1.0)))
        source, factors, target = samples[done : done + count], ramp[skip:], out[done:]
        for n in range(count):
            target[n] = source[n] * (factors[n] * origin)
        done += count
