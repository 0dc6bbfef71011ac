"""The channel across time: an LMMSE (Wiener) filter for each tap, with its measured power and the likeliest Doppler.

The correlation between rows is Jakes's, J0(2 pi f_D t). The filter works in its eigenmodes (Edfors et al. 1998).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modem.air.frame import FrameLayout
from modem.dsp.arrays import ComplexArray, RealArray, Rows, frozen
from modem.dsp.compiled import energy, kernel, power, subkernel
from rx.estimation.delay import from_taps

# The Doppler spreads that are tried, in cycles per block. At 15 kHz they reach 490 Hz, or 1330 Hz with dense pilots.
_USUAL = 0, 0.002, 0.0055, 0.012, 0.023, 0.035
DOPPLERS = {"normal": _USUAL, "dense": (*_USUAL, 0.05, 0.072, 0.095)}
_WEAKEST_MODE = 1e-6  # of the strongest
_FAINT_MODE = 0.01  # of the strongest: a fainter one holds little but noise, and has little say in a tap's power
_OWN, _NEIGHBOUR = 0.6, 0.2  # shares in a tap's power. Echoes spill into the next taps, and noise does not
_FASTER = 0.1  # in log-likelihood, by which a faster spread must fit better. One sound pilot fits them all alike
_SHORT_FRAME = 24  # rows. The modes of shorter frames are small, and their weights recur, so they are cached
Table = NDArray[np.float64]


class TimeModes(NamedTuple):
    """For each Doppler spread, the independent ways in which a tap can move, strongest first.

    In a mode, a tap of power p seen in noise of variance v has variance p * strength + v.
    """

    strengths: Table  # [spread, mode]
    analysis: Table  # [spread, mode, observed row]
    synthesis: Table  # [spread, row, mode]


def time_modes(layout: FrameLayout, observed: Rows, weights: Table) -> TimeModes:
    """`weights` are the observed rows' worth: the noise floor over each one's own noise."""
    find = _cached_modes if layout.rows <= _SHORT_FRAME else _modes
    return find(layout.pilots, layout.rows, observed.tobytes(), weights.tobytes())


def _modes(pilots: str, rows: int, observed_bytes: bytes, weight_bytes: bytes) -> TimeModes:
    observed, rays = np.frombuffer(observed_bytes, np.int64), _jakes_rays(pilots, rows)
    weighted = rays[:, observed].mT * np.frombuffer(weight_bytes)
    strengths, shapes = np.linalg.eigh(weighted @ rays[:, observed])
    strengths, shapes = strengths[:, ::-1][:, : len(observed)], shapes[:, :, ::-1][:, :, : len(observed)]
    strengths = strengths * (strengths > _WEAKEST_MODE * strengths[:, :1])
    roots = np.sqrt(strengths)
    analysis = shapes.mT @ weighted / np.where(roots > 0, roots, np.inf)[:, :, None]
    return TimeModes(*(frozen(table, np.float64) for table in (strengths, analysis, rays @ shapes * roots[:, None])))


_cached_modes = lru_cache(maxsize=512)(_modes)


@lru_cache(maxsize=64)
def _jakes_rays(pilots: str, rows: int) -> Table:
    """Shape (spreads, rows, rays), such that rays @ rays.T is the J0 correlation between rows."""
    dopplers = np.array(DOPPLERS[pilots])
    pairs = int(np.pi * dopplers[-1] * rows / 2) + 3
    shifts = dopplers[:, None] * np.cos(np.pi / 2 * (np.arange(pairs) + 0.5) / pairs)
    phases = 2 * np.pi * shifts[:, None] * np.arange(rows)[:, None]
    return frozen(np.concatenate((np.cos(phases), np.sin(phases)), axis=2) / np.sqrt(pairs), np.float64)


@kernel
def smooth(
    taps: ComplexArray, noise_var: RealArray, strengths: Table, analysis: Table, synthesis: Table, basis: RealArray,
    among_several: bool,
) -> tuple[ComplexArray, RealArray, RealArray]:  # fmt: skip
    """From noisy `taps[antenna, observed row, port * tap]`: a `Csi`'s response, power and error.

    Among several antennas, one that shows no more than noise is left out. Noise gains under 1 in log-likelihood a tap.
    """
    antennas, rows, least_fit = len(taps), synthesis.shape[1], taps.shape[2] if among_several else -np.inf
    response = np.empty((antennas, taps.shape[2] // len(basis), rows, basis.shape[1]), np.complex64)
    signal, error = np.empty(antennas, np.float32), np.empty((antennas, rows), np.float32)
    for a in range(antennas):
        noise = np.float64(noise_var[a])
        signal[a] = _smooth(taps[a], noise, strengths, analysis, synthesis, basis, least_fit, response[a], error[a])
    return response, signal, error


@subkernel
def _smooth(
    taps: ComplexArray, noise_var: float, strengths: Table, analysis: Table, synthesis: Table, basis: RealArray,
    least_fit: float, response: ComplexArray, error: RealArray,
) -> float:  # fmt: skip
    """One antenna. Returns its mean power. A channel whose log-likelihood is under `least_fit` is taken as zero."""
    # At high SNR, likelihoods differ in the 7th digit.
    modes, sums = np.empty((strengths.shape[1], taps.shape[1]), np.complex128), np.empty((2, taps.shape[1] + 2))
    best, best_fit, count = 0, -np.inf, 0
    for attempt in range(len(strengths) + 1):  # each spread, and then the best again, to leave its values behind
        spread = attempt if attempt < len(strengths) else best
        fit, count = _fit(taps, noise_var, strengths[spread], analysis[spread], modes, sums)
        if fit > best_fit + _FASTER:
            best, best_fit = spread, fit
    modes, powers = modes[:count], sums[1, : taps.shape[1]]

    ports, rows, size = response.shape
    shrunk, shapes = np.empty(len(powers), np.complex64), np.empty((len(modes), ports, size), np.complex64)
    explained, total = np.zeros(len(modes)), 0.0
    for tap in range(len(powers)):
        total += powers[tap]
    for mode in range(len(modes)):
        for tap in range(len(powers)):
            gain = (best_fit >= least_fit) * powers[tap] / (powers[tap] * strengths[best, mode] + noise_var)
            shrunk[tap] = complex(gain * modes[mode, tap].real, gain * modes[mode, tap].imag)
            explained[mode] += gain * powers[tap]
        for port in range(ports):
            from_taps(shrunk[port * len(basis) : (port + 1) * len(basis)], basis, shapes[mode, port])

    mean_power = 0.0
    for row in range(rows):
        left = total
        for mode in range(len(modes)):
            left -= synthesis[best, row, mode] ** 2 * explained[mode]
        error[row] = max(left, 0.0) / size
        for port in range(ports):
            parts = response[port, row].view(np.float32)
            for n in range(2 * size):
                parts[n] = 0
            for mode in range(len(modes)):
                share, shape = np.float32(synthesis[best, row, mode]), shapes[mode, port].view(np.float32)
                for n in range(2 * size):
                    parts[n] += share * shape[n]
            mean_power += energy(response[port, row]) / (rows * size)
    return mean_power


@subkernel
def _fit(
    taps: ComplexArray, noise_var: float, strengths: Table, analysis: Table, modes: NDArray[np.complex128], sums: Table
) -> tuple[float, int]:
    """Under one Doppler spread: the log-likelihood against noise alone, and the count of modes.

    Fills `modes` with the taps by mode, and `sums[1]` with each tap's power.
    """
    count, width = 0, taps.shape[1]
    while count < len(strengths) and strengths[count] > 0:
        count += 1
    excess, powers, expected = sums[0], sums[1], 1e-30
    for tap in range(width + 2):
        excess[tap] = 0
    for mode in range(count):
        into = modes[mode].view(np.float64)
        for row in range(len(taps)):
            parts, share = taps[row].view(np.float32), analysis[mode, row]
            for n in range(2 * width):
                into[n] = share * parts[n] + (into[n] if row else 0.0)
        say = strengths[mode] / (strengths[mode] + _FAINT_MODE * strengths[0])
        expected += say * strengths[mode]
        for tap in range(width):
            excess[tap + 1] += say * (power(modes[mode, tap]) - noise_var)
    for tap in range(width):
        powers[tap] = max(_OWN * excess[tap + 1] + _NEIGHBOUR * (excess[tap] + excess[tap + 2]), 0.0) / expected

    fit = 0.0
    for mode in range(count):
        scale = strengths[mode] / noise_var
        for first in range(0, width, 16):  # so many factors cannot overflow, and share one logarithm
            volume = 1.0
            for tap in range(first, min(first + 16, width)):
                ratio = powers[tap] * scale
                fit += power(modes[mode, tap]) * ratio / (noise_var * (1 + ratio))
                volume *= 1 + ratio
            fit -= np.log(volume)
    return fit, count
